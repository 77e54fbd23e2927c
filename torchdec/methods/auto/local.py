"""Running the local search, which is native code on the host whatever the device. It is in `kernels.local`."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.local import exchange, rounds
from ...kernels.local.neighbours import MOST_LABELS
from ...kernels.local.state import PLAN, ROWS, RUN, SEARCH, Kind, lengths
from ...kernels.novelty import REMEMBERED
from ...search.native import Array, NativeSearch
from ...search.search import Steps
from .schedule import Moment, budget_of, is_past_plan, lane_count, local_allowance
from .state import Local

_QP_PASSES = 60  # an iteration takes about as long as that many passes over its Jacobian and its BFGS matrix
_NO_ANSWERS = exchange.Answers(np.empty((0, 0)), np.empty(0), np.empty((0, 0, 0)))
_NO_COUNTS = np.empty((0, 0), np.int64)
_NO_TAPE = tuple(
    exchange.Recorded(
        program=(np.empty((0, 0), np.uint32), np.empty((0, 0)), 0),
        params=np.empty((0, 0)),
        status=_NO_COUNTS,
        relaxed=np.empty(0, np.int64),
        tally=(np.empty((0, 0, 0)), _NO_COUNTS, _NO_COUNTS, _NO_COUNTS),
        rules=(0, 0.0, 0.0),
    )
)
"""It has the types of a real one, so that one compiled kernel serves both."""


class _Layout(NamedTuple):
    """Where each vector of a lane and of a program lies in its row, and the lengths of a lane's three rows."""

    places: dict[str, slice]
    lane_spans: Array
    program_spans: Array
    row_lengths: list[int]


@functools.lru_cache(maxsize=64)
def _layout(dimensions: tuple[tuple[str, int], ...]) -> _Layout:
    of_lane, of_program = lengths(dict(dimensions))
    places, row_lengths = {}, []
    for name, length in of_lane.items():
        row_lengths += [0] * (name in ROWS)
        places[name] = slice(row_lengths[-1], row_lengths[-1] + length)
        row_lengths[-1] += length
    ends = np.cumsum(list(of_program.values()))
    program_spans = np.stack([ends - list(of_program.values()), ends], 1)
    return _Layout(
        places, np.array([(place.start, place.stop) for place in places.values()]), program_spans, row_lengths
    )


def _kinds(search: NativeSearch) -> Array:
    variables, kinds = search.rules.variables, np.full(search.box.size, Kind.REAL)
    kinds[list(variables.integers)] = Kind.RELAXABLE if search.rules.relaxes_integers else Kind.ORDERED
    kinds[list(variables.catalogues)] = Kind.ORDERED
    kinds[list(variables.labels)] = Kind.LABEL
    return kinds


def _plan(search: NativeSearch) -> tuple[Array, _Layout]:
    """What all runs share, but for what changes with the generation."""
    rules, size, variables = search.rules, search.box.size, search.rules.variables
    outputs, budget = len(search.record.best) - 2 - size, budget_of(rules, size)
    ordered = len(variables.integers) - len(variables.labels)
    label_moves = sum(min(len(labels) - 1, MOST_LABELS) for labels in variables.labels.values())
    dimensions = {
        "size": size,
        "outputs": outputs,
        "sides": 2 * (outputs - 1) - rules.inequalities,
        "moves": 2 * (ordered + len(variables.catalogues)) + label_moves,
        "relaxable": ordered * rules.relaxes_integers,
    }
    fields = dimensions | {
        "inequalities": rules.inequalities,
        "lanes": lane_count(size, budget),
        "is_discrete": len(variables.integers) + len(variables.catalogues) == size,
        "budget": budget,
        "allowance": local_allowance(size, budget),
        "is_limited": rules.budget is not None,
        "is_recorded": rules.is_recorded,
        "can_differentiate": rules.can_differentiate,
        "tolerance": rules.equality_tolerance,
        "eps": np.finfo(search.box.lower.dtype).eps,
        "target": -math.inf if rules.stop.target is None else rules.stop.target,
    }
    return np.array([tuple(fields.get(name, 0) for name in PLAN.names or ())], PLAN), _layout(tuple(dimensions.items()))


def open_local(search: NativeSearch, scores: Array) -> Local:
    """Nothing searched yet. `scores` (2, runs, N) are f and the violation in the first population."""
    (plan, layout), box, runs = _plan(search), search.box, search.runs
    lanes, kinds = int(plan["lanes"][0]), _kinds(search)
    shared = np.zeros((runs, layout.row_lengths[2]))
    is_real = (kinds == Kind.REAL)[:, None, None]
    sides = {
        "least": np.where(is_real, box.lower, np.ceil(box.lower)),
        "most": np.where(is_real, box.upper, np.floor(box.upper)),
    }
    for name, values in (sides | (box.warp._asdict() if box.warp else {})).items():
        shared[:, layout.places[name]] = values[..., 0].T
    constants: dict[str, Any] = {"kinds": kinds, "resolution": plan["eps"], "census": math.inf}
    for name, value in constants.items():
        shared[:, layout.places[name]] = value
    shared[:, layout.places["optima"]][:, :: 2 + box.size] = math.inf

    records = np.zeros(runs, RUN)
    records["random"] = np.ascontiguousarray(search.keys[..., 0].T).view(np.int64)[:, 0]
    records["polished"] = records["polished_violation"] = records["finished"] = math.inf
    records["spread"] = _spread(np.where(scores[1] < math.inf, scores[0], math.inf).astype(float))
    return Local(
        runs=records.view(np.int64).reshape(runs, -1),
        searches=np.zeros((runs, lanes), SEARCH).view(np.int64),
        kept=np.zeros((runs, lanes * layout.row_lengths[0])),
        shared=shared,
        optima=shared[:, layout.places["optima"]].copy(),
        verdict=np.zeros((runs, 1), np.int64),
        seen=np.zeros((runs, REMEMBERED * int(plan["is_discrete"][0])), np.uint8),
    )


def _spread(fun: Array) -> Array:
    """The median distance from the median, (runs,), over the values (runs, N) that are not infinite."""
    middle = (np.maximum((fun < math.inf).sum(-1, keepdims=True), 1) - 1) // 2
    with np.errstate(all="ignore"):
        gaps = np.abs(fun - np.take_along_axis(np.sort(fun), middle, -1))
    spread: Array = np.nan_to_num(np.take_along_axis(np.sort(gaps), middle, -1)[:, 0], posinf=0)
    return spread


class _Rounds:
    """The tables of one `NativeSearch`, which its generations share."""

    def __init__(self, local: Any, search: NativeSearch) -> None:
        self.plan, self.layout = _plan(search)
        runs, lanes, size = search.runs, int(self.plan["lanes"][0]), search.box.size
        self.tables = exchange.Tables(
            self.plan,
            local.runs.view(RUN)[:, 0],
            local.searches.view(SEARCH),
            local.kept.reshape(runs, lanes, -1),
            np.empty((runs, lanes, self.layout.row_lengths[1])),
            local.shared,
            self.layout.lane_spans,
            self.layout.program_spans,
        )
        self.integers = True if self.plan["moves"][0] else None
        self.numbers_per_run = lanes * _QP_PASSES * (size + 4) * (size + int(self.plan["sides"][0])) * (1 + size // 30)

    def take(self, rows: Array, search: NativeSearch) -> Steps[None]:
        """One round for the runs at `rows`."""
        if search.tape and search.record.best.dtype == np.float64:
            recorded = search.tape.program, search.params, search.status, *search.bookkeeping
            self._resume(rows, search, None, recorded, is_long=True)
            return
        self._resume(rows, search, None, _NO_TAPE, is_long=False)
        while True:
            points, owners, centres, centre_owners = exchange.gather(self.tables, rows)
            if not len(owners) and not len(centres):
                return
            outputs, violations, jacobians = _NO_ANSWERS
            if len(centres):
                jacobians = search.jacobians(centres, centre_owners)
            if len(owners):
                outputs, violations = yield from search.evaluate_each(points, owners)
            answers = exchange.Answers(np.ascontiguousarray(outputs, float), violations.astype(float), jacobians)
            brings_slopes = len(centres) > 0 or len(owners) > len(rows) * self.tables.searches.shape[1]
            self._resume(rows, search, answers, _NO_TAPE, is_long=brings_slopes)

    def _resume(
        self, rows: Array, search: NativeSearch, answers: exchange.Answers | None, recorded: Any, is_long: bool
    ) -> None:
        """With no `answers` it begins a round. It `is_long` if lanes are to solve their quadratic programs."""
        standing = search.record.best.astype(np.float64, copy=False), search.record.evaluations
        arguments = self.tables, rows, answers is None, standing, answers or _NO_ANSWERS, recorded, self.integers
        search.over_rows(rounds.resume, len(rows), len(rows) * self.numbers_per_run * is_long, *arguments)


def advance(local: Any, leaders: Array, search: NativeSearch, moment: Moment) -> Steps[None]:
    """This generation's rounds, in place. `leaders` (n, runs, 2) are DE's best member and another."""
    if not isinstance(search.workspace, _Rounds):
        search.workspace = _Rounds(local, search)
    own, size, record = search.workspace, search.box.size, search.record
    own.plan["generation"], own.plan["population"] = search.generation, moment.population
    own.plan["is_past_plan"] = is_past_plan(moment, size, budget_of(search.rules, size))
    due = np.empty(search.runs, np.int64)
    rounds.assess(own.tables, record.best.astype(np.float64, copy=False), record.evaluations, due, local.verdict)
    due[search.status[:, 0] != 0] = 0
    if not (most := due.max()):
        return
    local.shared[:, own.layout.places["members"]] = leaders.transpose(1, 2, 0).reshape(search.runs, -1)
    for turn in range(most):
        yield from own.take((due > turn).nonzero()[0], search)
    rounds.assess(own.tables, record.best.astype(np.float64, copy=False), record.evaluations, due, local.verdict)
    local.optima[:] = local.shared[:, own.layout.places["optima"]]
