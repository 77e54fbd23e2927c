"""What a lane holds: its solver, its own search, its run's findings and the plan that all runs share."""

from enum import IntEnum
from math import inf
from typing import NamedTuple

import numba
import numpy as np

from ..compiler.jit import Array, allocating, helper
from ..compiler.vectors import Vector
from ..compiler.views import Struct, ViewType
from ..integers.diving import DIVE, Dive
from ..integers.neighbours import DESCENT, Descent
from ..nlp.contract import SOLVER, LocalSolver, SqpOptions
from ..nlp.qp import Qp
from ..space import SPACE, Space
from .archive import ARCHIVE, Archive
from .derivatives import FINDINGS, Findings
from .point import POINT, SearchPoint
from .probes import PROBES, Probes
from .survey import SURVEY, Survey
from .verdict import VERDICT, KeptVerdict

_LAST_OF_SCRATCH = len(Qp._fields) - 1


class Origin(IntEnum):
    """Where a search starts. Checkpoints hold these numbers."""

    FRESH = 0  # a random point
    LEADER = 2  # DE's best member
    HOP = 3  # a random move from the best point
    GIVEN = 4  # the user's start. For `sqp`, also the random one that a single search would have
    BEST = 5  # a best point that no search has ended at
    REFINE = 6  # the best point, for a last, strict search
    TRADE = 7  # a move of a few variables from the best point, against each other


class LanePlan(Struct):
    size: int
    lanes: int  # in each run
    side_by_side: int  # for `sqp`: how many of those may search at once
    budget: int  # the evaluations that are planned for
    allowance: int  # how many of those local search may use while the planned cycles of DE last
    generation: int
    population: int  # DE's, in this generation
    integer_entry: int  # the address of `phases.advance_integers`, or zero if every variable is real
    target: float
    is_limited: bool  # the budget is a limit too
    is_budget_small: bool  # so small that DE can do next to nothing
    is_past_plan: bool  # DE's planned cycles are over
    is_autograd_slow: bool  # it takes longer than differences, whose points join a call that is made anyway
    overlaps: bool  # its rounds do, and come together every few generations
    holds_autograd: bool  # for now, so that the lanes that need it share one pass
    delegates: bool  # each solve is made whole by one of `solvers`
    may_trade: bool  # it has a few equalities, and room for a survey
    is_sparse: bool  # Ipopt solves, and there is no room for anything of n x n. Nor is there DE
    aims_at_zero: bool  # there are equalities or rooms, whose tolerance is not to be spent


class Run(Struct):
    status: int  # the code that it should end with
    evaluations: int
    spent: int  # the evaluations of local search
    spent_diving: int
    spent_at_gain: int  # when a search last brought a better point
    leaders: int  # lanes that stand at the best point
    settled: float = inf  # the best point's f when a search last ended there
    settled_violation: float = inf
    tolerance: float  # values of f this close to the best are the same
    spread: float  # of f over the first population
    has_given_start: bool


class Refinement(Struct):
    """Of the best point. One lane at a time does it."""

    count: int  # that have ended
    spent_at_end: int  # of the last one
    fun: float = inf  # the best f when one last found nothing to gain
    solves: int  # of this one, that have ended
    repeats_due: int  # a recent one gained, so this many more follow at once
    is_under_way: bool


class LocalSearch(Struct):
    phase: int
    origin: int
    first_answer: int  # the place of its request in the batch
    starts: int  # how many searches it may still start in this round
    reviewed: int  # the solver's iterations so far that racing has seen
    tries: int  # for `sqp`: solves that followed a verdict against it
    fruitless_tries: int  # and those in a row that gained nothing
    start_fun: float  # the best f when it started, or for `sqp` the f that its last try started with
    start_violation: float
    value: float  # the f that the search has to show
    tolerance: float  # values of f this close to that are the same
    has_turn: bool  # it may still begin an iteration in this round
    is_leader: bool
    is_checking: bool  # its solver is to hold autograd against differences
    has_converged: bool
    is_precise: bool  # and was not ended early
    is_polishing: bool  # the end of a descent, for the table of optima


class Lane(NamedTuple):
    solver: LocalSolver  # whose x is where the lane stands
    descent: Descent
    dive: Dive
    survey: Survey
    # Its run's.
    space: Space
    archive: Archive
    findings: Findings
    recorded: SearchPoint  # the best on record
    solution: SearchPoint  # the best at which a solve has ended
    best: SearchPoint  # whichever of those two is the answer
    verdict: KeptVerdict
    probes: Probes
    plan: LanePlan
    ordinary: SqpOptions
    strict: SqpOptions
    run: Run
    refinement: Refinement
    given: Vector  # the user's start
    leader: Vector  # DE's best member
    multipliers: Vector  # of the solution
    # Its own.
    search: LocalSearch
    drawn: Vector  # a fresh point, from which a hop may take coordinates


LANE = ViewType(
    Lane,
    {"constants": "plan", "run": "run", "kept": "search", "work": "drawn"},
    **{"solver": SOLVER, "descent": DESCENT, "dive": DIVE, "survey": SURVEY},
    **{"space": SPACE, "archive": ARCHIVE, "findings": FINDINGS},
    **{"recorded": POINT, "solution": POINT, "best": POINT, "verdict": VERDICT, "probes": PROBES},
)
_carve_lane = LANE.carver()


class Tables(NamedTuple):
    """The rows that lanes are cut from, and a `Layout`'s spans. Python passes them as a plain tuple."""

    constants: Array  # (-,)
    runs: Array  # (runs, -)
    kept: Array  # (runs, lanes, -)
    work: Array
    spans: Array


@allocating
def make_scratch(tables: Tables) -> Array:
    """For the subproblems of one thread."""
    return np.empty(tables.spans[_LAST_OF_SCRATCH, 1])


@numba.njit(inline="always")  # a view lives in its caller's frame
def lane_at(tables: Tables, run: int, index: int, scratch: Array) -> Lane:
    rows = scratch, tables.constants, tables.runs[run], tables.kept[run, index], tables.work[run, index]
    return _carve_lane(rows, tables.spans)


@numba.njit(inline="always")
def idle_lane_at(tables: Tables, run: int, index: int) -> Lane:
    """One that has no scratch, and so cannot solve."""
    return lane_at(tables, run, index, tables.constants[:0])


@helper
def leads(lane: Lane) -> bool:
    """Whether the lane stands at a point as good as its run's best."""
    is_as_low = lane.solver.outputs[0] <= lane.best.outputs[0] + lane.search.tolerance
    return is_as_low and lane.solver.report.violation <= lane.best.keys.violation


@helper
def is_beaten(lane: Lane) -> bool:
    """Whether the best point is clearly better than anything that a search has ended at."""
    run, keys = lane.run, lane.best.keys
    return keys.fun < run.settled - run.tolerance or keys.violation < run.settled_violation / 2


@helper
def has_other_leader(lane: Lane) -> bool:
    return lane.run.leaders > lane.search.is_leader
