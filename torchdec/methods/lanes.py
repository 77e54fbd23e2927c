"""Running the lanes of `kernels.multistart`, which are native code on the host whatever the device."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from ..kernels.compiler.jit import address_of
from ..kernels.compiler.tasks import NativeTask, has_team
from ..kernels.compiler.views import Layout
from ..kernels.integers.diving import dive_lengths
from ..kernels.integers.neighbours import MOST_LABELS, descent_lengths
from ..kernels.integers.orderings import MOST_NEIGHBOURS
from ..kernels.multistart import exchange, probes
from ..kernels.multistart.archive import MOST_OPTIMA
from ..kernels.multistart.exchange import Answers, Turn
from ..kernels.multistart.lane import LANE, LanePlan, Origin, Refinement, Run, Tables
from ..kernels.multistart.phases import advance_integers
from ..kernels.multistart.point import Keys
from ..kernels.multistart.survey import LONGEST_LINE, survey_lengths
from ..kernels.multistart.teamwork import open_resuming
from ..kernels.multistart.verdict import Claim
from ..kernels.nlp.contract import STRICT, Derivatives, Nlp, solver_lengths
from ..kernels.nlp.delegate import delegate
from ..kernels.nlp.qp import qp_lengths
from ..kernels.nlp.sqp import sqp
from ..kernels.nlp.standalone import entry_of
from ..kernels.nlp.tuning import SqpTuning
from ..kernels.space import Kind, Space
from ..search.evaluator import Unfinished
from ..search.host import Array, HostSearch
from ..search.ledger import answer_width
from ..search.search import Rules, Steps
from ..support.clock import working_time
from .cheap_steps import answer_lanes, pull_steps_inside
from .delegation import answer_whole_solves
from .local_state import Local

_QP_PASSES = 20  # an iteration takes about as long as that many passes over its Jacobian and its BFGS matrix
_REQUESTS_IN_AN_ITERATION = 3  # mostly derivatives, a step and its correction
_VALUES_IN_AN_ITERATION = 2
_RUNS_FOR_A_TEAM = 8
_MOST_TEAM_NUMBERS = 1e8  # a tenth of a second's work; more is cut up, so that the clock and Ctrl-C are noticed
_NO_ANSWERS = np.empty((0, 0)), np.empty(0), np.empty((0, 0, 0))


class Dimensions(NamedTuple):
    size: int
    outputs: int
    moves: int
    relaxable: int
    is_sparse: bool
    traded: int = 0  # the equalities that trades keep. They take no room in what is stored

    @classmethod
    def of(cls, rules: Rules) -> "Dimensions":
        variables = rules.variables
        ordered = len(variables.integers) - len(variables.labels)
        label_moves = sum(min(len(labels) - 1, MOST_LABELS) for labels in variables.labels.values())
        moves = 2 * (ordered + len(variables.catalogues)) + label_moves
        return cls(variables.size, rules.output_count, moves, ordered * rules.relaxes_integers, rules.is_sparse)


@functools.lru_cache(maxsize=64)
def layout_of(dimensions: Dimensions) -> Layout:
    n, m, moves, relaxable, is_sparse, traded = dimensions
    dense_size = 0 if is_sparse else n
    points = max(moves, LONGEST_LINE * (traded > 0), MOST_NEIGHBOURS if moves else 0)
    lengths = {
        "qp": qp_lengths(dense_size, m - 1),
        "solver": solver_lengths(n, m, points, not is_sparse),
        "descent": descent_lengths(n, m, moves),
        "dive": dive_lengths(n, relaxable),
        "survey": survey_lengths(traded),
        "space": dict.fromkeys(Space._fields, n),
        "archive": {"values": MOST_OPTIMA, "optima": MOST_OPTIMA * (2 + n)},
        "findings": {"resolution": m},
        **{name: {"x": n, "outputs": m} for name in ("recorded", "solution", "best")},
        "verdict": {"x": n, "multipliers": m - 1, "bound_multipliers": n, "reaches": m - 1},
        "probes": {"highest": probes.LEVELS},
        "lane": {"given": n, "leader": n, "multipliers": m - 1, "drawn": n},
    }
    return Layout("lane", LANE, lengths)


def _kinds(rules: Rules) -> Array:
    variables, kinds = rules.variables, np.full(rules.variables.size, Kind.REAL)
    kinds[list(variables.integers)] = Kind.RELAXABLE if rules.relaxes_integers else Kind.ORDERED
    kinds[list(variables.catalogues)] = Kind.ORDERED
    kinds[list(variables.labels)] = Kind.LABEL
    return kinds


def open_lanes(search: HostSearch, lanes: int) -> Local:
    """Nothing searched yet."""
    rules, box, runs, dimensions = search.rules, search.box, search.runs, Dimensions.of(search.rules)
    layout, eps = layout_of(dimensions), np.finfo(box.lower.dtype).eps
    local = Local(
        np.zeros((runs, layout.lengths["run"]), np.int64),
        np.zeros((runs, lanes * layout.lengths["kept"]), np.int64),
        np.zeros((runs, 1), np.int64),
        np.full((runs, answer_width(dimensions.size, dimensions.outputs)), math.nan),
    )
    shared, own = layout.named("run", local.run)[:, 0], layout.named("kept", local.kept)
    is_real = (_kinds(rules) == Kind.REAL)[:, None, None]
    least, most = np.where(is_real, box.lower, np.ceil(box.lower)), np.where(is_real, box.upper, np.floor(box.upper))
    for name, values in (
        {"least": least, "most": most} | (box.asinh_scale._asdict() if box.asinh_scale else {})
    ).items():
        shared[f"space.{name}"] = values[..., 0].T
    shared["space.generator"]["word"] = np.ascontiguousarray(search.rng_keys[..., 0].T).view(np.int64)[:, 0]
    shared["lane.run"], shared["lane.refinement"] = Run.make(), Refinement.make()
    shared["solution.keys"], shared["verdict.claim"] = Keys.make(), Claim.make()
    derivatives = Derivatives.UNCHECKED if rules.can_differentiate else Derivatives.DIFFERENCES
    shared["findings.known"]["derivatives"] = Derivatives.EXACT if rules.is_recorded else derivatives
    shared["findings.known"]["knows_noise"] = rules.is_recorded
    shared["findings.resolution"] = own["solver.resolution"] = eps
    shared["archive.values"] = shared["archive.optima"][:, :: 2 + box.size] = math.inf
    own["solver.widths"] = (shared["space.most"] - shared["space.least"])[:, None]
    return local


def place_lanes(local: Local, search: HostSearch, given: int, points: Array, outputs: Array, violations: Array) -> None:
    """Put them at points (n, runs, lanes), which have those outputs (m, runs, lanes) and violations (runs, lanes).

    The first so many are `given`.
    """
    own = layout_of(Dimensions.of(search.rules)).named("kept", local.kept)
    own["solver.x"], own["solver.outputs"] = points.transpose(1, 2, 0), outputs.transpose(1, 2, 0)
    own["solver.report"]["violation"] = violations
    own["lane.search"]["origin"][:, :given] = Origin.GIVEN


def _constants(search: HostSearch, layout: Layout, options: tuple[Any, ...], plan: dict[str, Any]) -> Array:
    rules, dimensions, row = search.rules, Dimensions.of(search.rules), np.zeros(layout.lengths["constants"])
    named, tolerance = layout.named("constants", row), rules.equality_tolerance
    size, eps = dimensions.size, np.finfo(search.box.lower.dtype).eps
    named["solver.nlp"] = Nlp.make(
        size=size,
        outputs=dimensions.outputs,
        inequalities=rules.inequalities,
        tolerance=tolerance,
        band=tolerance * rules.may_spend_tolerance,
        eps=eps,
        entry=entry_of(delegate if plan["delegates"] else sqp),
    )
    named["solver.rooms"] = rules.rooms
    named["lane.plan"] = LanePlan.make(
        **plan,
        size=size,
        integer_entry=address_of(advance_integers, LANE.type) if dimensions.moves else 0,
        target=-math.inf if rules.stop.target is None else rules.stop.target,
        is_limited=rules.budget is not None,
        is_sparse=rules.is_sparse,
        aims_at_zero=(rules.equalities > 0 and not rules.may_spend_tolerance) or rules.rooms.any(),
    )
    named["space.nlp"], named["space.kinds"] = named["solver.nlp"], _kinds(rules)
    named["solver.tuning"], named["lane.ordinary"], named["lane.strict"] = SqpTuning.make(), options, STRICT
    return row


class Lanes:
    """The tables of one `HostSearch`, which its generations share. `resume` is the kernel of a method's policy.

    With a `local_solver` of `Auto`, each solve is made whole by one of `solvers`.
    """

    def __init__(
        self,
        local: Local,
        search: HostSearch,
        resume: Callable[..., None],
        options: tuple[Any, ...],
        local_solver: str | None = None,
        **plan: Any,
    ) -> None:
        traded = search.rules.equalities if plan.get("may_trade") else 0
        dimensions = Dimensions.of(search.rules)._replace(traded=traded)
        layout, self._resume, size = layout_of(dimensions), resume, dimensions.size
        kept = local.kept.view(np.float64).reshape(search.runs, -1, layout.lengths["kept"])
        plan |= {"lanes": kept.shape[1], "delegates": bool(local_solver)}
        constants = _constants(search, layout, options, plan)
        self._local_solver, self._overlaps = local_solver, plan.get("overlaps", False)
        work = np.empty((*kept.shape[:2], layout.lengths["work"]))
        self.tables: Any = tuple(Tables(constants, local.run.view(np.float64), kept, work, layout.spans))
        self.plan, self.shared = layout.named("constants", constants)["lane.plan"], layout.named("run", local.run)[:, 0]
        self._holds_autograd = self.plan["holds_autograd"]
        self.own, self._work = layout.named("kept", local.kept), layout.named("work", work.reshape(search.runs, -1))
        self._numbers = kept.shape[1] * _QP_PASSES * (size + 4) * (size + dimensions.outputs) * (1 + size // 30)
        self._numbers *= local_solver is None

    def take_round(self, rows: Array, search: HostSearch) -> Steps[None]:
        """For the runs at `rows`."""
        if search.tape and search.record.best.dtype == np.float64 and not self._local_solver:
            iterations = len(rows) * self.own.shape[1]
            callee = search.tape.as_callee(search.record.best.dtype, _VALUES_IN_AN_ITERATION * iterations, iterations)
            tape = callee, search.params, search.status, search.box.size
            arguments = _policy_address(self._resume), self.tables, rows, tape, search.bookkeeping
            self._share_out(exchange.round_on_tape, search, len(rows), True, *arguments)
        else:
            yield from self._exchange(rows, np.ones(search.runs, np.int64), search)

    def take_rounds(self, due: Array, search: HostSearch) -> Steps[None]:
        """That many (runs,) for each run; or about that many, if they overlap."""
        if self._overlaps:
            yield from self._exchange(due.nonzero()[0], 1 + _REQUESTS_IN_AN_ITERATION * (due - 1), search)
            return
        for turn in range(due.max()):
            yield from self.take_round((due > turn).nonzero()[0], search)

    def _exchange(self, rows: Array, open_calls: Array, search: HostSearch) -> Steps[None]:
        """Answer the lanes until none asks. They may begin iterations before each run's first `open_calls` (runs,)."""
        answers, turns, is_long = _NO_ANSWERS, np.full(search.runs, Turn.FIRST.value, np.int64), False
        evaluator = search.rules.evaluator
        has_cheap_inequalities = evaluator.has_cheap_inequalities
        for call in itertools.count():
            self._holds_autograd[0] = self._overlaps and call % _REQUESTS_IN_AN_ITERATION > 0
            self._resume_rows(rows, turns, answers, is_long, search)
            if has_cheap_inequalities:
                pull_steps_inside(self.own, self._work, rows, evaluator)
            points, owners, centres, centre_owners, busy = exchange.gather(self.tables, rows, search.box.size)
            has_solved = self._local_solver and (
                yield from answer_whole_solves(self.own, self.shared, rows, search, self._local_solver)
            )
            if not (len(busy) or has_solved):
                return
            outputs, violations, jacobians = _NO_ANSWERS
            if len(centres):
                jacobians = search.jacobians(centres, centre_owners)
            if len(owners) and has_cheap_inequalities:
                outputs, violations = yield from answer_lanes(self.own, self._work, rows, points, owners, search)
            elif len(owners):
                outputs, violations = yield from search.evaluate_each(points, owners)
            answers = np.ascontiguousarray(outputs, float), violations.astype(float, copy=False), jacobians
            rows = rows if self._local_solver else busy
            turns = (open_calls > call + 1) * np.int64(Turn.OVERLAPPING)
            is_long = len(centres) > 0 or len(owners) > len(rows) * self.own.shape[1]

    def _resume_rows(self, rows: Array, turns: Array, answers: Answers, is_long: bool, search: HostSearch) -> None:
        """On this thread if the runs are few, and else on OpenMP's if the work is brief."""
        arguments = self.tables, rows, turns, standing(search), answers
        is_brief = len(rows) * self._numbers < _MOST_TEAM_NUMBERS and not self._local_solver
        if not is_brief or (len(rows) >= _RUNS_FOR_A_TEAM and not has_team()):
            self._share_out(self._resume, search, len(rows), is_long, *arguments)
            return
        if is_long:
            _watch_clock(search)
        if len(rows) >= _RUNS_FOR_A_TEAM and search.threads > 1:
            NativeTask(open_resuming, (_policy_address(self._resume), *arguments)).run(search.threads)
        else:
            self._resume(0, len(rows), *arguments)

    def _share_out(self, kernel: Any, search: HostSearch, rows: int, is_long: bool, *arguments: Any) -> None:
        """It `is_long` if lanes are to solve their subproblems. A large one takes seconds, so the clock is watched."""

        def in_time(*own: Any) -> None:
            _watch_clock(search)
            kernel(*own)

        search.over_rows(in_time if is_long else kernel, rows, rows * self._numbers * is_long, *arguments)


def _watch_clock(search: HostSearch) -> None:
    if working_time() > search.rules.evaluator.deadline:
        raise Unfinished.between_calls(by_deadline=True)


def standing(search: HostSearch) -> tuple[Array, Array]:
    """The runs' best points and evaluations, as the lanes read them."""
    return search.record.best.astype(np.float64, copy=False), search.record.evaluations


@functools.cache
def _policy_address(resume: Callable[..., None]) -> int:
    rows, counts = np.empty(0, np.int64), np.empty((0, 0), np.int64)
    tables = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0)), counts
    examples = 0, 0, tables, rows, rows, (np.empty((0, 0, 0)), counts), _NO_ANSWERS
    return address_of(resume, *map(numba.typeof, examples))


def held_points(local: Local, rules: Rules) -> list[Array]:
    """As `Method.candidates`: all that the lanes keep with their outputs, from one iteration to the next."""
    fields = named_fields(local.run.numpy(), local.kept.numpy(), rules)
    pairs = [(f"{name}.x", f"{name}.outputs") for name in ("solver", "recorded", "solution", "best")]
    return [
        np.concatenate([fields[x], fields[own]], -1) for x, own in [*pairs, ("descent.incumbent", "descent.outputs")]
    ]


def named_fields(run: Array, kept: Array, rules: Rules) -> dict[str, Array]:
    """Views of all that the lanes keep, each (runs, lanes or 1, ...), by names such as "solver.report.iterations"."""
    layout, fields = layout_of(Dimensions.of(rules)), dict[str, Array]()
    for table in (layout.named("run", run), layout.named("kept", kept)):
        for name in table.dtype.names or ():
            column = table[name]
            fields |= {f"{name}.{each}": column[each] for each in column.dtype.names or ()} or {name: column}
    return fields
