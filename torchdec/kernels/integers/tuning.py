"""The tuned numbers of the searches over integers. Kernels get them as data."""

from ..compiler.views import Struct

# These five set the sizes of arrays.
CANDIDATES = 96
"""The most reorderings that are asked for at once."""
NEIGHBOURS = 4
"""That a descent tries from each incumbent."""
LONGEST_COMBINATION = 2
MOST_LABELS = 12
"""Other labels of one variable that a survey tries."""
BRANCHES_PER_INTEGER = 4


class IntegerTuning(Struct):
    first_stride: float = 0.25  # of a range, for a descent from a fresh point
    stride_shrink: float = 0.25
    pairs_up_to: int = 400
    reordering_hops: float = 0.75  # of the hops from a point whose integers take up their whole range
    neighbour_step: float = 0.05
    whole: float = 1e-6  # an integer is rounded within this, and no longer branched on
    nodes: int = 20
    nodes_per_integer: int = 6
    nearer_side: float = 0.75  # of the branches, which first take the side that the value is nearer to
    node_step: float = 0.1
