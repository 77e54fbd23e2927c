"""The tuned numbers of the searches over integers. Kernels get them as data."""

from ..compiler.views import Struct

# These four set the sizes of arrays.
CANDIDATES = 96
"""The most combinations of moves that are tried from one point."""
LONGEST_COMBINATION = 3
MOST_LABELS = 12
"""Other labels of one variable that a survey tries."""
BRANCHES_PER_INTEGER = 4


class IntegerTuning(Struct):
    first_stride: float = 0.25  # of a range, for a descent from a fresh point
    stride_shrink: float = 0.25
    triples_up_to: int = 24  # single moves
    pairs_up_to: int = 400
    patience: int = 4  # neighbours that a descent tries from each incumbent, unless it leads
    reordering_hops: float = 0.75  # of the hops from a point whose integers take up their whole range
    neighbour_step: float = 0.05
    neighbour_iterations: int = 3  # until then, a neighbour's curvature is another point's
    nearly_whole: float = 1e-2  # a node is rounded within this
    whole: float = 1e-6  # and no longer branched on within this
    nodes: int = 20
    nodes_per_integer: int = 6
    up_if_nearer: float = 0.9  # rounding up switches things on, which more often stays feasible
    up_if_farther: float = 0.25
    node_step: float = 0.1
