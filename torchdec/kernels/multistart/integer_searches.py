"""What a descent or a dive over the integers means for its search. `kernels.integers` makes their moves."""

from math import inf

from ..compiler.jit import helper
from ..integers import neighbours
from ..integers.diving import Cutoff, ask_next_node, has_ruled_out_better
from ..integers.neighbours import NEIGHBOUR_STEP, ROUNDINGS, Next
from ..nlp.contract import ask, is_better, move_to_best_answer, plan_solve
from .archive import NEAR, SAME_VALUE, is_rugged, known_optimum
from .lane import Lane, leads


@helper
def continue_dive(lane: Lane) -> bool:
    """After one of its solves. Returns whether another follows."""
    search, best = lane.search, lane.best.keys.fun
    is_solved = search.has_converged or lane.solver.report.violation == 0
    if ask_next_node(lane.dive, lane.space, lane.solver, is_solved, Cutoff(best, lane.run.tolerance)):
        return True
    confirms_best = has_ruled_out_better(lane.dive, best + SAME_VALUE * search.tolerance)
    search.value = best if confirms_best else lane.dive.progress.found
    return False


@helper
def continue_descent(lane: Lane) -> int:
    """Make a better point the incumbent, or else try the next neighbour. Returns what comes `Next`."""
    search, descent, progress, fun = lane.search, lane.descent, lane.descent.progress, lane.solver.outputs[0]
    violation = 0.0 if search.has_converged else lane.solver.report.violation
    is_gain = is_better(fun, violation, descent.outputs[0], progress.violation, search.tolerance)
    if progress.has_incumbent and not is_gain:
        return neighbours.try_next(descent, lane.space, lane.solver)
    if violation == inf:
        return Next.END.value
    neighbours.make_incumbent(descent, lane.solver, violation)
    return Next.SURVEY.value


@helper
def choose_neighbours(lane: Lane) -> int:
    """From the answers to a survey. Returns what comes `Next`."""
    neighbours.return_to_incumbent(lane.descent, lane.solver)
    is_new_best = leads(lane) and lane.best.keys.fun < lane.run.settled - lane.run.tolerance
    return neighbours.read_survey(lane.descent, lane.space, lane.solver, is_new_best)


@helper
def take_best_neighbour(lane: Lane) -> None:
    """Of those that needed no solve."""
    move_to_best_answer(lane.solver)
    lane.search.has_converged = False
    lane.search.tolerance = ROUNDINGS * lane.solver.nlp.eps * abs(lane.solver.outputs[0])


@helper
def end_descent(lane: Lane) -> bool:
    """Its solves may have ended early, so an optimum that is not yet listed gets a precise one. Returns whether so."""
    search, descent, solver = lane.search, lane.descent, lane.solver
    if not descent.progress.has_incumbent:  # its start had no value
        search.value = inf
        return False
    neighbours.return_to_incumbent(descent, solver)
    is_feasible, can_polish = descent.progress.violation == 0, neighbours.has_reals(lane.space)
    search.has_converged, search.is_precise = is_feasible, is_feasible and not can_polish
    search.value = descent.outputs[0] if is_feasible else inf
    is_worth_listing = leads(lane) or not is_rugged(lane.archive)
    is_new = is_worth_listing and known_optimum(lane.archive, lane.space, solver.x, NEAR) < 0
    search.is_polishing = can_polish and is_feasible and is_new
    if search.is_polishing:
        ask(solver, descent.incumbent)
        plan_solve(solver, NEIGHBOUR_STEP, False)
    return search.is_polishing
