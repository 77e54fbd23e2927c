"""The solver's tuned numbers. Kernels get them as data, so trying another value compiles nothing."""

from ..compiler.views import Struct


class SqpTuning(Struct):
    # The subproblem. Lengths are in units, and f and each constraint are scaled to a slope of 1.
    elastic_penalty: float = 1e5  # for breaking a linearised constraint
    cusp_penalty: float = 1e18
    on_bound: float = 1e-7
    snap: float = 1e-11  # a step that ends this near to a bound goes all the way
    least_curvature: float = 1e-11
    stiffening: float = 3.0  # the curvature that stands in for a trust region, times its radius
    # BFGS.
    damping: float = 0.2  # Powell's: the least share of the assumed curvature that an update leaves
    early_updates: int = 4  # in which the whole matrix is still being scaled
    least_scaling: float = 0.3
    concave_scaling: float = 0.1  # where f curves downwards, long steps are right
    runaway_curvature: float = 1e10  # far from the constraints, it and the multipliers can drive each other up
    softening: float = 0.01
    # The line search.
    armijo: float = 1e-4
    backtracks: int = 3
    radius_growth: float = 4.0
    penalty_factor: float = 1.5  # over a multiplier, as its weight in the merit function
    least_penalty: float = 1e-3
    repairs: int = 3
    landings: int = 6  # after the last of those, if a stricter search is still outside by a rounding error
    # Termination.
    nearly_feasible: float = 1e-3
    least_restoration: float = 1e-3  # the share of its violation that a restoring step must be predicted to remove
    idle_iterations: int = 3  # in a row, each of which predicts no more than `idle_noises`
    patient_iterations: int = 8  # the same where exact slopes may yet lead to a KKT point that f is too coarse to show
    idle_noises: float = 4.0
    gross_residual: float = 1e-2  # that no want of digits explains
    # Derivatives.
    derivative_inset: float = 1e-10  # exact ones are taken this far off the bounds, where roots have none
    longest_difference: float = 1e-3  # of a unit
    disagreement: float = 0.05  # between autograd and differences, beyond which autograd is given up
    noisy_difference: float = 1e3  # one this many times the exact slope comes from noise, and is the worse of the two
    # Noise. The first line must cross many steps of a float32 term: within one, a smooth term makes the sum look exact.
    first_line: float = 1e-5
    longest_line: float = 0.05
    line_growth: float = 100.0
    line_shrink: float = 8.0  # and a bend of third order then falls 512 times, but noise does not
    bend_fall: float = 20.0
    step_fall: float = 1e6
    fine_roundings: float = 30.0  # beyond which noise may only be a bend
    clear_signal: float = 30.0  # times the noise
    coarsest_resolution: float = 1e-3
