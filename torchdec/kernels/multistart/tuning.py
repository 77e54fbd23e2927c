"""The tuned numbers of `auto`'s use of local search. Kernels get them as data."""

from ..compiler.views import Struct
from ..judge import ALL_NOISE
from ..nlp.contract import SqpOptions

KKT_TOLERANCE = 1e-8
TRUSTED_RESIDUAL = 1e-4  # beyond it multipliers are not believed, unless the derivatives are too coarse for better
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
"""For a last search from the best point."""


class Tuning(Struct):
    small_budget: int = 100  # evaluations for each variable, with which DE can do next to nothing
    floor: float = 100.0  # the least unit of a wide variable
    fine_roundings: float = 100.0  # an output whose noise is at most so many rounding errors has all its digits
    greatest_offset: float = 1e3  # of f, over its spread, at which differences still have enough of them
    steepest: float = 1e3  # change of f across a unit, over its spread, that a difference is believed for
    # Starts, as shares of all. On a rugged problem, hops from the best point pay better than fresh ones.
    fresh: float = 0.7
    fresh_if_small_budget: float = 0.5
    fresh_if_counted: float = 0.15
    from_population: float = 0.1
    diving: float = 0.5  # of the evaluations, where integers are relaxable
    near_step: float = 0.02  # the first, from a point that is good already
    nearest_power: float = -0.5  # past a missing bound, a start lies 10 to a power between these from the centre
    modest_power: float = 2.0
    shortest_scout: float = 0.04  # in units
    longest_scout: float = 0.15
    scouted_step: float = 0.03  # shorter than any scout, so that it does not fall back into the old basin
    # Large models.
    sparse_iterations: int = 400
    sparse_fresh: float = 0.5  # of the starts, once the searches disagree
    central: float = 0.4  # of fresh starts, which are drawn in a tenth of the range around its middle
    penalised: float = 0.5  # of starts, from which a penalty is minimised first
    least_hop: float = 0.02  # as a share of the variables that it redraws, or of their sizes
    longest_hop: float = 0.5
    diverged: float = 1e15  # a variable with no bound, and f with it
    # Racing. Two values of f are the same within these shares of its slope and its curvature across a unit.
    slope_share: float = 1e-7
    curvature_share: float = 1e-11
    hopeless: float = 2e-4  # of how far behind a search is, which it must predict to gain in order to go on
    hasty: float = 0.01  # the same where searches are many or evaluations few
    # The archive.
    same_value: float = 5.0  # tolerances
    same_point: float = 3e-3  # in units, for two optima that are both precise
    near: float = 0.03  # and for a search that is still closing in on one
    searches: int = 24
    searches_per_optimum: int = 10
    most_searches: int = 120
    few_hits: int = 3
    many_hits: int = 16
    integer_hits: int = 12  # such problems have many optima, so only hits count
    shifts: float = 0.2  # of the hops, where there are enough variables for a profile
    shortest_profile: int = 16
    # Effort, which is the evaluations of local search for each one of DE.
    full_effort: float = 3.0
    steady_effort: float = 1.0
    overlapping_effort: float = 6.0  # for those two while the optima are few, since many rounds at once fill the calls
    low_effort: float = 0.08
    idle_effort: float = 0.02
    small_budget_effort: float = 24.0
    patience: float = 500.0  # evaluations for each variable without a gain, before the effort falls
    cheap_size: float = 20.0  # an iteration costs n^3 in time, so beyond this many variables it has to pay sooner
    overlap_interval: int = 16  # generations, whose rounds are taken together where they overlap
    whole_iterations: int = 8  # that a delegated solve is reckoned at
    first_searches: int = 4  # get the full effort whatever they cost, until one ends at an optimum
    ending: float = 0.97  # of the budget, after which the best point is polished whatever the effort
    # Refinement.
    refine_after: int = 300  # evaluations for each variable without a gain
    plain_share: float = 1e-13  # a gain is plain if it is more than these shares of f and of the run's tolerance
    plain_tolerances: float = 1e-7
    most_refining: float = 0.7  # of the budget
    most_rescalings: int = 2
    steady_fall: float = 0.9  # a logarithm falls as much over each hundredfold stretch as over the one before
    far_out: float = 1e9  # a variable without a bound, if the search is held back there by something other than f
    run_off: float = 1e25  # and in any case
