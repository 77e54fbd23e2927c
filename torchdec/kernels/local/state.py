"""What a lane sees: its own search, its run's findings and the plan that all runs share.

There are n variables and m outputs (f, g and h). A *side* is a constraint of the form c(x) <= 0: each inequality is
one, and each equality is the two sides of its band. Steps are measured in each variable's `unit`.

The records and the kept vectors are stored in checkpoints as they are laid out here, so a change needs a migration.
"""

from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from ..vectors import Vector
from ..views import carver

CENSUS = 16
"""Distinct optima that a run remembers. One that finds more is rugged."""
CANDIDATES = 96
"""The most combinations of integer moves that are tried from one point."""
LONGEST_COMBINATION = 3
PROBE_LEVELS = 6
NOISE_POINTS = 5
SCREENED_STARTS = 6
"""With a small budget, a fresh search starts from the best of this many points."""
BRANCH_FIELDS = 5


class Phase(IntEnum):
    """What a lane does when it is next resumed. `rounds.py` has the function for each."""

    START = 0
    ARRIVE = auto()
    READ_NOISE = auto()
    ASK_SLOPES = auto()
    READ_EXACT_SLOPES = auto()
    READ_DIFFERENCES = auto()
    TAKE_STEP = auto()
    READ_TRIAL = auto()
    REVIEW = auto()
    READ_REPAIR = auto()
    POLISHED = auto()
    SURVEY = auto()
    READ_SURVEY = auto()
    READ_NEIGHBOURS = auto()
    READ_PROBES = auto()
    END = auto()


class Origin(IntEnum):
    """Where a search starts. `FINISH` is the last, exacting one from the best point."""

    FRESH = 0
    MEMBER = auto()
    LEADER = auto()
    HOP = auto()
    BEST = auto()
    FINISH = auto()


class Kind(IntEnum):
    """Of a variable. A `RELAXABLE` integer may be evaluated at fractions, and a `LABEL` has no order."""

    REAL = 0
    ORDERED = auto()
    RELAXABLE = auto()
    LABEL = auto()


class Slopes(IntEnum):
    """How a run gets its Jacobians."""

    UNTESTED = 0
    EXACT = auto()
    DIFFERENCES = auto()


class Verdict(IntEnum):
    NONE = 0
    CONVERGED = auto()
    UNBOUNDED = auto()


def _record(counts: dict[str, str], numbers: dict[str, str]) -> np.dtype[Any]:
    """From fields with their meanings. All take eight bytes, so that a table of records is a tensor of int64 too."""
    return np.dtype([(name, np.int64) for name in counts] + [(name, np.float64) for name in numbers], align=True)


PLAN = _record(
    {
        "size": "n",
        "outputs": "m",
        "inequalities": "K",
        "sides": "K + 2 L",
        "lanes": "in each run",
        "moves": "room for single integer moves; zero if every variable is real",
        "relaxable": "how many integers may take fractions",
        "is_discrete": "no variable is real",
        "budget": "the evaluations that are planned for",
        "allowance": "how many of those local search may use while the planned cycles of DE last",
        "is_limited": "the budget is a limit too",
        "is_recorded": "the problem is a tape, so its slopes and its precision are known",
        "can_differentiate": "there is a tape, or autograd to try",
        "generation": "the one under way",
        "population": "DE's, in this generation",
        "is_past_plan": "the planned cycles are over",
    },
    {"tolerance": "of an equality", "eps": "of the solve's dtype", "target": "the f at which a run ends"},
)

RUN = _record(
    {
        "random": "the state of its generator",
        "evaluations": "all that it has made",
        "spent": "those of local search",
        "spent_diving": "and of its dives",
        "spent_at_gain": "the same when a search last brought a better point",
        "spent_at_finish": "and when one last finished the best point",
        "searches": "from fresh points, that ended at an optimum",
        "hits": "those of them that ended at the best point",
        "slopes": "see `Slopes`",
        "votes": "searches that have compared autograd with differences",
        "dissent": "those of them that found it wrong",
        "noise_level": "0 before the resolution of the outputs is measured, 1 while it is, and 2 after",
        "has_leader": "another lane stands at the best point",
        "is_finishing": "a lane is finishing the best point",
        "finishes": "how many times one has",
        "finishing_pays": "a recent finishing gained, so this many more follow at once, and the other lanes wait",
        "seems_unbounded": "f seems to fall without limit",
    },
    {
        "polished": "the best point's f when a search last ended there",
        "polished_violation": "and its violation",
        "finished": "its f when finishing last found nothing to gain",
        "tolerance": "values of f this close are the same",
        "spread": "of f over the first population",
    },
)

SEARCH = _record(
    {
        "phase": "see `Phase`",
        "origin": "see `Origin`",
        "asked": "points whose values it waits for",
        "wants_jacobian": "it waits for the Jacobian at the first of them instead",
        "answers": "where they are in the batch",
        "has_turn": "it may still begin an iteration in this round",
        "starts": "how many searches it may still start in this round",
        "age": "iterations of this polish",
        "updates": "of the BFGS matrix; -1 while it is unformed",
        "setbacks": "line searches that failed",
        "idle": "iterations in a row that promised little more than the noise",
        "attempt": "counts the tries within a phase",
        "corrections": "of the present step",
        "softenings": "times that finishing has doubted its curvature",
        "is_restoring": "the linearised sides cannot all be met, so only the violation counts",
        "is_checking": "the differences are to be compared with autograd",
        "has_converged": "the polish ended at an optimum",
        "is_precise": "and not early",
        "is_over": "the polish ends after the repair",
        "stage": "of finishing",
        "is_listing": "it gives the end of a descent a last polish, for the table of optima",
        "is_diving": "it branches on relaxed integers",
        "is_relaxed": "integers may move in this polish",
        "has_anchor": "it has a point to fall back on",
        "depth": "of its stack of branches",
        "nodes": "relaxations that it has solved",
        "moves": "single integer moves from the anchor",
        "candidates": "combinations of them to try",
        "tried": "how many of those it has",
    },
    {
        "violation": "at x",
        "radius": "bounds the next step",
        "reach": "the length to give it while the BFGS matrix is unformed",
        "slope": "the change of f across a unit, to first order",
        "stiffness": "and to second order",
        "noise": "in f",
        "promise": "the fall in merit that the model predicts",
        "first_promise": "the same in the first iteration",
        "length": "of the full step",
        "share": "of it that is being tried",
        "start_merit": "at x",
        "trial_merit": "at the trial point",
        "trial_violation": "and the violation there",
        "anchor_violation": "at the anchor",
        "highest_price": "of an inequality there",
        "stride": "of integer moves, as a share of each range",
        "found": "the lowest f of a dive's whole points",
        "value": "the f that the search has to show",
        "tolerance": "values of f this close are the same",
    },
)


class Lane(NamedTuple):
    search: Any
    run: Any
    plan: Any

    # Its own, kept between rounds.
    x: Vector
    outputs: Vector
    lower: Vector  # the bounds, which branching narrows
    upper: Vector
    floor: Vector  # the least unit
    hessian: Vector  # BFGS's; like the next three it is in the units of x itself
    last_step: Vector
    last_gradient: Vector  # of the Lagrangian, before that step
    multipliers: Vector  # of the sides
    best_multipliers: Vector  # where the lane last led its run
    penalties: Vector  # their weights in the merit function
    anchor: Vector  # the point whose neighbours or branches are being tried
    anchor_outputs: Vector
    prices: Vector  # of each output at the anchor, or NaN for one that no real variable changes
    moved: Vector  # the variable of each single move
    move_to: Vector  # and its new value
    combinations: Vector  # (CANDIDATES, LONGEST_COMBINATION) of moves, padded with -1
    branches: Vector  # (depth, BRANCH_FIELDS)

    # Its own, within a round.
    asked: Vector  # (points, n)
    told: Vector  # (points, m)
    violations: Vector  # (points,)
    jacobian: Vector  # (m, n)
    exact: Vector  # autograd's, while it is checked
    offsets: Vector  # (n, 2) of the points for differences
    unit: Vector  # zero for a variable that does not move
    below: Vector  # the steps to the bounds
    above: Vector
    norms: Vector  # the size of each side's gradient
    margins: Vector  # how far inside each side the search aims
    active: Vector  # 1 for the sides that hold the step back
    predicted: Vector  # by how much the step would pass each side
    direction: Vector
    bend: Vector  # the second-order correction
    trial: Vector
    trial_outputs: Vector
    scores: Vector  # of the combinations, or the highest f at each level of probes

    # Its run's.
    least: Vector  # the stated bounds
    most: Vector
    centre: Vector  # see `Warp`
    scale: Vector
    open_below: Vector
    open_above: Vector
    kinds: Vector
    best: Vector  # as in a `Record`: f if feasible, the violation, x and the outputs
    members: Vector  # (2, n): DE's leader and another
    resolution: Vector  # of each output, relative to its size
    census: Vector  # the distinct f at which fresh searches ended
    optima: Vector  # (CENSUS, 2 + n) of f, count and x
    best_hessian: Vector  # of the search that last ended at the best point


class Program(NamedTuple):
    """A quadratic program in the free variables and the sides that matter, with room to solve it. See `qp.py`."""

    hessian: Vector
    gradient: Vector
    rows: Vector
    offsets: Vector
    lower: Vector
    upper: Vector
    variables: Vector  # the place in x of each of its variables
    sides: Vector  # and the side of each row
    step: Vector
    move: Vector
    curved: Vector
    factors: Vector
    weights: Vector
    overshoot: Vector
    pull: Vector
    slacks: Vector  # these pair up with the duals: for the rows, the elastics, the lower and the upper bounds
    duals: Vector
    per_slack: Vector  # reciprocals, since dividing would take most of the time
    per_dual: Vector
    ratios: Vector
    wanted: Vector
    slack_changes: Vector
    dual_changes: Vector


ROWS = ("x", "asked", "least")
"""The first field of each of the three rows that a lane is cut from."""
carve_lane, carve_program = carver(Lane, ROWS), carver(Program, ["hessian"])


def lengths(plan: Any) -> tuple[dict[str, int], dict[str, int]]:
    """Of each vector of a `Lane` and of a `Program`, in order."""
    n, m, sides, moves, relaxable = (int(plan[name]) for name in ("size", "outputs", "sides", "moves", "relaxable"))
    points = max(2 * n, moves, NOISE_POINTS, n + SCREENED_STARTS, CANDIDATES * (moves > 0))
    lane = {
        **dict.fromkeys(("outputs", "anchor_outputs", "prices", "trial_outputs", "resolution"), m),
        **dict.fromkeys(("multipliers", "penalties", "norms", "margins", "active", "predicted"), sides),
        "best_multipliers": sides,
        **dict.fromkeys(("hessian", "best_hessian"), n * n),
        **dict.fromkeys(("jacobian", "exact"), m * n),
        **dict.fromkeys(("moved", "move_to"), moves),
        **dict.fromkeys(("offsets", "members"), 2 * n),
        "combinations": CANDIDATES * LONGEST_COMBINATION * (moves > 0),
        "branches": BRANCH_FIELDS * 4 * relaxable,
        "asked": points * n,
        "told": points * m,
        "violations": points,
        "scores": CANDIDATES if moves else 2 * PROBE_LEVELS,
        "best": 2 + n + m,
        "census": CENSUS,
        "optima": CENSUS * (2 + n),
    }
    program = {
        **dict.fromkeys(("hessian", "factors"), n * n),
        **dict.fromkeys(("offsets", "sides", "weights", "overshoot", "pull"), sides),
        **dict.fromkeys(Program._fields[Program._fields.index("slacks") :], 2 * (sides + n)),
        "rows": sides * n,
    }
    vectors = Lane._fields[Lane._fields.index(ROWS[0]) :]
    return {name: lane.get(name, n) for name in vectors}, {name: program.get(name, n) for name in Program._fields}
