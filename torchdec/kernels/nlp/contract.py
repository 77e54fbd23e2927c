"""How a local solver is used. It cannot call the problem, so it asks for what it needs, and is resumed.

1. Fill in the `Nlp`, the `SqpOptions` and the inputs of a `LocalSolver`, and `send` it `Command.START`.
2. Do what `report.request` says, and send a command, until the request is `DONE`.
3. Read the solution: x, its outputs, the multipliers, and the report's `termination` and `kkt_residual`.
4. For a verdict that rests on measurements, send `Command.JUDGE` and go on as in 2. The point stays where it is.

There are n variables and m outputs: f, K inequalities and the equalities. Steps are measured in each variable's *unit*.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import call, helper, inlined
from ..compiler.vectors import Vector, copy, row
from ..compiler.views import Struct, ViewType
from ..judge import ALL_NOISE
from .qp import QP, Qp
from .tuning import SqpTuning

NOISE_POINTS = 5
MOST_DIRECTIONS = 48  # on which a valley is looked for
UNIT_OVER_VALUE = 10.0
_LEAST_RELIEF = 1e-6  # the share of a violation by which another must be less, to be better


class Command(IntEnum):
    START = 0
    CONTINUE = auto()
    REPAIR = auto()  # at a pause: first move a point that is just outside the constraints inside
    JUDGE = auto()  # once it is done


class Need(IntEnum):
    DONE = 0
    VALUES = auto()  # put the outputs at the `asked` points into `asked_outputs`, with their `violations`
    JACOBIAN = auto()  # at the first of them
    PAUSE = auto()  # before each iteration. The caller may look, change the options, or just stop here
    SOLUTION = auto()  # of a `delegate` alone: have one of `solvers` solve from x, and fill in the solution


class Termination(IntEnum):
    NONE = 0
    KKT_POINT = auto()  # if its own curvatures are right
    NO_DECREASE = auto()  # the model predicts none that would show. The KKT residual says whether to believe it
    STALLED = auto()  # line searches or subproblems keep failing
    INFEASIBLE = auto()  # the violation has a local minimum, or the start has no value
    ITERATION_LIMIT = auto()


class Derivatives(IntEnum):
    EXACT = 0
    UNCHECKED = auto()  # exact, but to be held against differences once; then the option becomes one of the others
    DIFFERENCES = auto()


class Nlp(Struct):
    size: int
    outputs: int
    inequalities: int
    tolerance: float  # within which an equality is met
    band: float  # how much of that a solution may use
    eps: float  # of the dtype in which points are evaluated
    entry: int  # the address of the solver's native function (solver, command): `sqp` or `delegate`


class SqpOptions(Struct):
    """The defaults suit one search among many."""

    derivatives: int
    central_power: float  # differences are central, with steps of the resolution to this power; or if zero, forward
    measures_noise: bool
    keeps_hessian: bool  # the one that it has, as a warm start
    repairs: bool = True  # a last point that is just infeasible
    first_step: float = 0.02  # in units, while the curvature is unknown
    penalty_start: float  # if not zero, Ipopt first minimises this multiple of f plus the squares of what is broken
    least_iterations: int  # before it stops at a KKT point
    max_iterations: int
    max_setbacks: int = 3  # failed line searches
    max_corrections: int = 1  # second-order ones, of one step
    corrects_always: bool = True  # even a step that is acceptable as it is, so that more points are feasible
    softenings: int  # times that it lowers its curvature before it believes that there is no decrease
    forgives_setbacks: bool  # the Hessian survives every other one
    inset: float = 1e-12  # how far inside an inequality it aims, in units, besides the rounding error
    kkt_tolerance: float  # the residual that a verdict is to vouch for
    unseen_share: float  # the judge's, for exact slopes
    stops_at_kkt_point: bool  # or else it goes on for as long as there is a decrease
    least_reduction: float = 1e-11  # that is worth an iteration, as a share of f's slope across a unit
    least_noises: float = 1.0  # and in multiples of f's noise
    least_step: float = 1e-10


KKT_TOLERANCE = 1e-8
STRICT = SqpOptions.make(
    central_power=0.4,
    first_step=1e-3,
    max_setbacks=8,
    max_corrections=5,
    softenings=2,
    unseen_share=ALL_NOISE,
    forgives_setbacks=True,
    inset=0.0,
    least_reduction=0.0,
    least_noises=0.1,
    least_step=1e-15,
)
"""For a last search from a best point, whose verdict is to vouch for that tolerance."""


class SqpReport(Struct):
    request: int
    asked: int
    answers: int  # for the caller: how many of its own points have just been evaluated
    termination: int
    iterations: int
    hessian_updates: int  # -1 while there is no Hessian
    violation: float  # at x. An input too
    kkt_residual: float  # the judge's, at the last Jacobian's point
    predicted_reduction: float  # of the merit function, by the last step
    first_reduction: float  # and by the first
    slope: float  # the change of f across a unit, to first order
    curvature: float  # and to second order
    noise: float  # in f
    margins_cost: float  # what f would gain if the point kept no margin to the rows
    variation: float  # the most that f has been seen to change. An input too: zero, unless a search goes on
    is_restoring: bool  # the linearised constraints cannot all be met, so only the violation counts
    is_nearly_feasible: bool
    is_refuted: bool  # by the last verdict: the functions are smooth there, and the Lagrangian was seen to fall


class SqpPhase(IntEnum):
    """What the SQP is waiting for."""

    NOISE = 0
    NEXT_ITERATION = auto()
    DERIVATIVES = auto()
    TRIAL = auto()
    REPAIR = auto()
    LAST_REPAIR = auto()
    LAST_DERIVATIVES = auto()
    PROBES = auto()
    VALLEY = auto()
    DESCENT = auto()
    JUDGED = auto()


class SqpProgress(Struct):
    phase: int
    attempt: int  # counts the tries within a phase
    setbacks: int
    idle: int
    corrections: int
    softenings: int
    radius: float  # bounds the next step
    first_step: float
    step_length: float  # of the full step
    step_size: float  # the share of it that is being tried
    line_length: float  # along which noise is measured
    merit: float  # at x
    trial_merit: float
    trial_violation: float
    has_exact_slopes: bool  # in the last Jacobian
    is_smooth: bool  # for all that the probes have shown
    is_obstructed: bool  # one of them has broken a row that binds, but has no multiplier
    has_fallen: bool  # the Lagrangian, along some probe
    direction_count: int  # on which a valley is being looked for
    answered: int  # of their probes
    descent_gain: float  # that Newton's step promises
    has_lower_point: bool  # as its `trial`


class LocalSolver(NamedTuple):
    qp: Qp
    nlp: Nlp
    tuning: SqpTuning
    rooms: Vector  # (m - 1,), how far each inequality has been moved outwards. That is not to be spent
    # Inputs, and kept between iterations.
    options: SqpOptions
    report: SqpReport
    x: Vector
    outputs: Vector
    lower: Vector  # equal bounds hold a variable
    upper: Vector
    widths: Vector  # the largest unit of each variable
    floors: Vector  # and the least, where the width allows
    resolution: Vector  # of each output, relative to its size. Measured if the options say so
    hessian: Vector  # of the Lagrangian, by BFGS
    # Results.
    multipliers: Vector  # (m - 1,), in the sign of L = f + sum(multiplier * constraint)
    bound_multipliers: Vector
    reaches: Vector  # as the judge's
    fitted_units: Vector  # that suit the point, after `JUDGE`. An input too: zero, unless a search goes on
    lagrangian_gradient: Vector
    scales: Vector  # each constraint's change across a unit
    last_step: Vector
    # The SQP's own.
    state: SqpProgress
    penalties: Vector  # the constraints' weights in the merit function
    # Requests and answers. From here on, nothing is kept between iterations.
    asked: Vector  # (points, n)
    asked_outputs: Vector  # (points, m)
    violations: Vector  # (points,)
    jacobian: Vector  # (m, n)
    # The SQP's own.
    unchecked: Vector  # an exact Jacobian, while differences are taken
    offsets: Vector  # (n, 2) of the points for differences or for curvatures
    unit: Vector  # zero for a variable that is held
    below: Vector  # the steps to the bounds
    above: Vector
    low: Vector  # the range in which each constraint is to lie
    high: Vector
    margins: Vector  # how far that is inside what is allowed
    predicted: Vector  # the constraints after the full step, if they were linear
    direction: Vector
    correction: Vector
    trial: Vector
    trial_outputs: Vector
    gradient_change: Vector  # of the Lagrangian, over the last step
    predicted_change: Vector  # what the Hessian made of that step
    measured_resolution: Vector  # (m,), zero for an output until it is known
    left_over: Vector  # (m,), the noise on the last line, of each output that it made seem coarse
    # The rest of the judge's `Case`, and what is kept while its curvatures are measured.
    limits: Vector
    curvatures: Vector
    gradient: Vector
    terms: Vector
    probe_lengths: Vector  # zero for a variable that needs no more
    too_short: Vector  # the longest length so far that settled nothing
    bent_at: Vector  # the last length, if a curvature showed
    bends: Vector  # that curvature
    # And while a valley is looked for, on k directions.
    axis_lengths: Vector  # of the first probes, and zero for a variable that is held
    directions: Vector  # (k, n)
    probed_changes: Vector  # of the Lagrangian
    reduced_gradient: Vector  # (k,)
    reduced_hessian: Vector  # (k, k)
    own_curvatures: Vector  # (k,), before the directions were made conjugate
    newton_step: Vector
    descent: Vector  # that step, as far as the box allows


SOLVER = ViewType(LocalSolver, {"constants": "nlp", "kept": "options", "work": "asked"}, qp=QP)


def solver_lengths(n: int, m: int, points: int, is_dense: bool = True) -> dict[str, int]:
    """Of each vector of a `LocalSolver`, with room for a caller that asks for that many `points` of its own.

    One that is not dense can only delegate.
    """
    points, directions = max(points, 2 * n * is_dense, NOISE_POINTS), min(n, MOST_DIRECTIONS) * is_dense
    return dict.fromkeys(LocalSolver._fields, n) | {
        **dict.fromkeys(("outputs", "resolution", "trial_outputs", "measured_resolution", "left_over"), m),
        **dict.fromkeys(("multipliers", "scales", "penalties", "low", "high", "margins", "predicted"), m - 1),
        **dict.fromkeys(("rooms", "reaches", "limits"), m - 1),
        **dict.fromkeys(("jacobian", "unchecked"), m * n * is_dense),
        **dict.fromkeys(("hessian", "directions"), n * n * is_dense),
        **dict.fromkeys(("reduced_gradient", "own_curvatures"), directions),
        "reduced_hessian": directions**2,
        "probed_changes": directions * (directions + 3) // 2,
        "offsets": 2 * n,
        "asked": points * n,
        "asked_outputs": points * m,
        "violations": points,
    }


@helper
def send(solver: LocalSolver, command: int) -> None:
    call(solver.nlp.entry, (solver, np.int64(command)))


@inlined
def unit_at(width: float, value: float, floor: float) -> float:
    return lesser(width, greater(UNIT_OVER_VALUE * abs(value), floor))


@helper
def representable(eps: float, value: float, lower: float, upper: float) -> float:
    """The nearest value within these bounds that a dtype with this `eps` holds."""
    value = clip(value, lower, upper)
    return value if eps < 1e-10 else float(np.float32(value))


@helper
def ask(solver: LocalSolver, point: Vector) -> Vector:
    """Ask for the values at one more point. Returns the copy, which may still be changed."""
    asked = row(solver.asked, solver.report.asked, solver.nlp.size)
    copy(asked, point, solver.nlp.size)
    solver.report.asked += 1
    solver.report.request = Need.VALUES
    return asked


@helper
def move_to(solver: LocalSolver, x: Vector, outputs: Vector, violation: float) -> None:
    copy(solver.x, x, solver.nlp.size)
    copy(solver.outputs, outputs, solver.nlp.outputs)
    solver.report.violation = violation


@helper
def move_to_answer(solver: LocalSolver, index: int) -> None:
    x, outputs = row(solver.asked, index, solver.nlp.size), row(solver.asked_outputs, index, solver.nlp.outputs)
    move_to(solver, x, outputs, solver.violations[index])


@helper
def is_better(fun: float, violation: float, rival: float, rival_violation: float, by: float) -> bool:
    is_less_violated = violation < rival_violation * (1 - _LEAST_RELIEF)
    return is_less_violated or (violation == 0 and rival_violation == 0 and fun < rival - by)


@helper
def move_to_best_answer(solver: LocalSolver) -> None:
    """Or stay, if none is better."""
    for answer in range(solver.report.answers):
        fun = solver.asked_outputs[answer * solver.nlp.outputs]
        if is_better(fun, solver.violations[answer], solver.outputs[0], solver.report.violation, 0.0):
            move_to_answer(solver, answer)


@helper
def plan_solve(solver: LocalSolver, first_step: float, keeps_hessian: bool) -> None:
    solver.options.first_step, solver.options.keeps_hessian = first_step, keeps_hessian


@helper
def has_finished(solver: LocalSolver) -> bool:
    """It has ended where it sees no more to gain."""
    return solver.report.termination == Termination.KKT_POINT or solver.report.termination == Termination.NO_DECREASE


@helper
def excess(solver: LocalSolver, outputs: Vector, constraint: int) -> float:
    """By how much these outputs break a constraint. It is negative inside."""
    value = outputs[1 + constraint]
    return value if constraint < solver.nlp.inequalities else abs(value) - solver.nlp.tolerance
