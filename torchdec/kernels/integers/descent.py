"""The entry to the searches over integers, which is compiled only for problems that have some."""

from ..compiler.jit import linked
from ..multistart.lane import Lane, Phase
from .diving import after_node
from .neighbours import after_solve, read_neighbours, read_survey, survey


@linked
def advance_integers(lane: Lane) -> None:
    search = lane.search
    if search.phase == Phase.SOLVED and search.is_diving:
        after_node(lane)
    elif search.phase == Phase.SOLVED:
        after_solve(lane)
    elif search.phase == Phase.SURVEY:
        search.has_turn = False
        survey(lane)
    elif search.phase == Phase.READ_SURVEY:
        read_survey(lane)
    else:
        read_neighbours(lane)
