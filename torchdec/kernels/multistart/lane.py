"""What a lane sees: its solver, its own search, its run's findings and the plan that all runs share."""

from enum import IntEnum, auto
from math import cos, log, pi, sqrt
from typing import NamedTuple

import numba
import numpy as np

from ..compiler.jit import Array, helper, inlined
from ..compiler.vectors import Vector, part
from ..compiler.views import Struct, ViewType
from ..integers.tuning import BRANCHES_PER_INTEGER, LONGEST_COMBINATION, NEIGHBOURS, IntegerTuning
from ..nlp.contract import (
    SOLVER,
    LocalSolver,
    SqpOptions,
    carve_solver,
    move_to,
    move_to_answer,
    representable,
    unit_at,
)
from ..nlp.qp import carve_qp
from .tuning import Tuning

CENSUS = 16
"""Distinct optima that a run remembers. One that finds more is rugged."""
PROBE_LEVELS, TREND_LEVELS = 6, 3
SCREENED_STARTS = 6
BRANCH_FIELDS = 5
FEASIBLE_FUN, VIOLATION, X = range(3)
"""The places in a packed point, as in a `Record`. The outputs follow x."""


class Phase(IntEnum):
    """What a lane does when it is next resumed."""

    START = 0
    BEGIN_SOLVE = auto()
    SOLVE = auto()
    SOLVED = auto()
    READ_PROBES = auto()
    END = auto()
    SURVEY = auto()
    READ_SURVEY = auto()
    READ_NEIGHBOURS = auto()
    JUDGE = auto()


class Origin(IntEnum):
    """Where a search starts. `GIVEN` is the user's start, and `REFINE` a last, strict search from the best point."""

    FRESH = 0
    LEADER = 2
    HOP = auto()
    GIVEN = auto()
    BEST = auto()
    REFINE = auto()


class Kind(IntEnum):
    """Of a variable. A `RELAXABLE` integer may be evaluated at fractions, and a `LABEL` has no order."""

    REAL = 0
    ORDERED = auto()
    RELAXABLE = auto()
    LABEL = auto()


class LanePlan(Struct):
    size: int
    outputs: int
    lanes: int  # in each run
    moves: int  # room for single integer moves; zero if every variable is real
    relaxable: int  # how many integers may take fractions
    budget: int  # the evaluations that are planned for
    allowance: int  # how many of those local search may use while the planned cycles of DE last
    generation: int
    population: int  # DE's, in this generation
    integer_entry: int  # the address of `integers.descent.advance_integers`, if it is needed
    target: float
    is_discrete: bool  # no variable is real
    is_limited: bool  # the budget is a limit too
    is_recorded: bool  # the problem is a tape, so its precision is known
    is_autograd_slow: bool  # it takes longer than differences, whose points join a call that is made anyway
    overlaps: bool  # its rounds do, and come together every few generations
    is_sparse: bool  # Ipopt solves, and there is no room for anything of n x n. Nor is there DE
    is_past_plan: bool
    aims_at_zero: bool  # there are equalities or rooms, whose tolerance is not to be spent


class Run(Struct):
    random: int  # the state of its generator
    status: int  # the code that it should end with
    evaluations: int
    spent: int  # the evaluations of local search
    spent_diving: int
    spent_at_gain: int  # when a search last brought a better point
    spent_at_refinement: int
    ended: int  # searches of any kind
    searches: int  # from fresh points, that ended at an optimum
    hits: int  # those of them that ended at the best point
    derivatives: int  # see `Derivatives`
    checks: int  # searches that have held autograd against differences
    leaders: int  # lanes that stand at the best point
    refinements: int
    refinements_due: int  # a recent one gained, so this many more follow at once, and the other lanes wait
    settled: float = np.inf  # the best point's f when a search last ended there
    settled_violation: float = np.inf
    refined: float = np.inf  # its f when refinement last found nothing to gain
    explained: float = np.inf  # an f on record that is lower than the solution's only through the tolerance
    kkt_residual: float = np.inf  # of the verdict
    judged_fun: float = np.inf  # f at the point that it is on
    judged_within: float  # and by how much f may differ at a point that it also serves for
    tolerance: float  # values of f this close are the same
    spread: float  # of f over the first population
    has_given_start: bool
    has_optimum: bool
    knows_noise: bool
    is_measuring_noise: bool
    is_refining: bool
    seems_unbounded: bool
    is_verdict_measured: bool  # or else it rests on the slopes that a search happened to have
    is_refuted: bool  # the judge has found that the best point is no optimum


class LocalSearch(Struct):
    phase: int
    origin: int
    answers: int  # where those to its request are in the batch
    told: int  # how many points it was told of
    starts: int  # how many searches it may still start in this round
    judged: int  # the solver's iterations so far that racing has seen
    stage: int  # of refinement
    retries: int  # solves that followed a verdict against it; for `sqp`, those in a row that gained nothing
    depth: int  # of its stack of branches
    nodes: int  # relaxations that it has solved
    moves: int  # single integer moves from the incumbent
    candidates: int  # combinations of them to try
    tried: int
    pair: int  # of variables, the last that was exchanged or reversed
    pairs_left: int
    start_fun: float  # the best f when it started
    incumbent_violation: float
    stride: float  # of integer moves, as a share of each range
    found: float  # the lowest f of a dive's whole points
    value: float  # the f that the search has to show
    tolerance: float  # values of f this close are the same
    has_turn: bool  # it may still begin an iteration in this round
    is_leader: bool
    is_checking: bool  # its solver is to hold autograd against differences
    has_converged: bool
    is_precise: bool  # and was not ended early
    is_listing: bool  # it gives the end of a descent a last polish, for the table of optima
    is_diving: bool
    is_relaxed: bool  # integers may move in this solve
    has_incumbent: bool
    is_running_off: bool


class Lane(NamedTuple):
    solver: LocalSolver  # whose x is where the lane stands
    plan: LanePlan
    tuning: Tuning
    integer_tuning: IntegerTuning
    ordinary: SqpOptions
    strict: SqpOptions
    kinds: Vector
    # Its run's.
    run: Run
    least: Vector  # the stated bounds
    most: Vector
    centre: Vector  # see `AsinhScale`
    scale: Vector
    open_below: Vector
    open_above: Vector
    given: Vector  # the user's start
    leader: Vector  # DE's best member
    recorded: Vector  # the best point on record, packed
    solution: Vector  # the best at which a solve has ended
    best: Vector  # whichever of those two is the answer
    multipliers: Vector  # of the solution
    judged: Vector  # the point of the verdict
    judged_multipliers: Vector
    bound_multipliers: Vector
    reaches: Vector
    resolution: Vector
    census: Vector  # the distinct f at which fresh searches ended
    optima: Vector  # (CENSUS, 2 + n) of f, count and x
    # Its own, kept between rounds.
    search: LocalSearch
    lower: Vector  # the bounds, which branching narrows
    upper: Vector
    incumbent: Vector  # the point whose neighbours or branches are being tried
    incumbent_outputs: Vector
    incumbent_multipliers: Vector  # NaN for a constraint that no real variable changes
    moved: Vector  # the variable of each single move
    moved_to: Vector
    combinations: Vector  # (NEIGHBOURS, LONGEST_COMBINATION) of moves, padded with -1
    branches: Vector  # (depth, BRANCH_FIELDS)
    # Its own, within a round.
    drawn: Vector
    scores: Vector  # of the combinations, or the highest f at each level of probes


LANE = ViewType("lane", Lane, {"constants": "plan", "run": "run", "kept": "search", "work": "drawn"}, SOLVER)
_carve_lane = LANE.carver()

Tables = tuple[Array, Array, Array, Array, tuple[Array, Array, Array]]
"""The rows of constants (-,), of runs (runs, -), and kept and working ones (runs, lanes, -); and a `Layout`'s spans."""


def lane_lengths(n: int, m: int, moves: int, relaxable: int, is_sparse: bool) -> dict[str, int]:
    return dict.fromkeys(Lane._fields, n) | {
        **dict.fromkeys(("recorded", "solution", "best"), X + n + m),
        **dict.fromkeys(("resolution", "incumbent_outputs"), m),
        **dict.fromkeys(("multipliers", "incumbent_multipliers", "judged_multipliers", "reaches"), m - 1),
        **dict.fromkeys(("moved", "moved_to"), moves),
        "census": CENSUS,
        "optima": CENSUS * (2 + n),
        "combinations": NEIGHBOURS * LONGEST_COMBINATION * (moves > 0),
        "branches": BRANCH_FIELDS * BRANCHES_PER_INTEGER * relaxable,
        "scores": PROBE_LEVELS + TREND_LEVELS,
    }


@numba.njit(inline="always")  # a view lives in its caller's frame
def lane_at(tables: Tables, scratch: Array, run: int, index: int) -> Lane:
    constants, kept, work, spans = tables[0], tables[2][run, index], tables[3][run, index], tables[4]
    solver = carve_solver(carve_qp(None, (scratch,), spans[0]), (constants, kept, work), spans[1])
    return _carve_lane(solver, (constants, tables[1][run], kept, work), spans[2])


@helper
def uniform(lane: Lane) -> float:
    """The run's next random number on (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = np.uint64(lane.run.random) + np.uint64(0x9E3779B97F4A7C15)
    lane.run.random = np.int64(word)  # type: ignore[assignment]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def normal(lane: Lane) -> float:
    return sqrt(-2 * log(uniform(lane))) * cos(2 * pi * uniform(lane))


@helper
def is_budget_small(lane: Lane) -> bool:
    is_small = lane.plan.budget <= lane.tuning.small_budget * (lane.plan.size + 2)
    return is_small and lane.plan.is_limited and not lane.plan.is_sparse


@inlined
def kind_of(lane: Lane, variable: int) -> int:
    return int(lane.kinds[variable])


@inlined
def x_of(lane: Lane, packed: Vector) -> Vector:
    return part(packed, X, X + lane.plan.size)


@inlined
def outputs_of(lane: Lane, packed: Vector) -> Vector:
    return part(packed, X + lane.plan.size, X + lane.plan.size + lane.plan.outputs)


@helper
def unit_of(lane: Lane, variable: int, value: float) -> float:
    """As an ordinary search would have it."""
    return unit_at(lane.most[variable] - lane.least[variable], value, lane.tuning.floor)


@helper
def placed(lane: Lane, variable: int, value: float) -> float:
    return representable(lane.solver, value, lane.lower[variable], lane.upper[variable])


@helper
def move_to_best(lane: Lane) -> None:
    move_to(lane.solver, x_of(lane, lane.best), outputs_of(lane, lane.best), lane.best[VIOLATION])


@helper
def is_better(fun: float, violation: float, rival: float, rival_violation: float, by: float) -> bool:
    return violation < rival_violation * (1 - 1e-6) or (violation == 0 and rival_violation == 0 and fun < rival - by)


@helper
def move_to_best_answer(lane: Lane) -> None:
    """Or stay, if none is better."""
    solver = lane.solver
    for answer in range(lane.search.told):
        fun = solver.asked_outputs[answer * lane.plan.outputs]
        if is_better(fun, solver.violations[answer], solver.outputs[0], solver.report.violation, 0.0):
            move_to_answer(solver, answer)


@helper
def leads(lane: Lane) -> bool:
    """Whether the lane stands at a point as good as its run's best."""
    is_as_low = lane.solver.outputs[0] <= outputs_of(lane, lane.best)[0] + lane.search.tolerance
    return is_as_low and lane.solver.report.violation <= lane.best[VIOLATION]


@helper
def solve_next(lane: Lane, first_step: float, keeps_hessian: bool) -> None:
    """Solve from the best of the points that the lane has asked for, or else from where it stands."""
    lane.search.phase, lane.search.told = Phase.BEGIN_SOLVE, 0
    lane.solver.options.first_step, lane.solver.options.keeps_hessian = first_step, keeps_hessian
