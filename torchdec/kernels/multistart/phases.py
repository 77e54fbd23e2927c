"""The phases of a lane, and every move between them. No other file sets one.

    START -> BEGIN_SOLVE -> SOLVE -> SOLVED -> END -> START        an ordinary search of `auto`
        START -> TRADE ... -> BEGIN_SOLVE or START                 a trade's survey, a line at a time
        SOLVED -> BEGIN_SOLVE                                      a dive's next node, or a neighbour's polish
        SOLVED -> SURVEY -> READ_SURVEY -> COMPARE -> SOLVED       a descent over the integers
        SOLVED -> BEGIN_SOLVE ... JUDGE -> READ_PROBES -> END      refinement
    START -> SOLVE -> JUDGE -> START or END                        a try of `sqp`

A phase that asks for points is left at once, and the next one finds their answers.
"""

from enum import IntEnum, auto
from math import inf

from ..compiler.jit import call, helper, linked
from ..integers.neighbours import Next, ask_survey
from ..nlp.contract import Command, Need, send
from ..statuses import MAX_EVALUATIONS
from . import refinement, single
from .exchange import pay
from .integer_searches import choose_neighbours, continue_descent, continue_dive, end_descent, take_best_neighbour
from .lane import Lane, Origin
from .probes import ask_probes, read_probes
from .racing import SolveStatus, begin_solve, continue_solve
from .searches import begin_search, end_search
from .survey import continue_survey
from .trades import ask_best_trade


class Phase(IntEnum):
    """What a lane does when it is next resumed. Checkpoints hold these numbers."""

    START = 0
    BEGIN_SOLVE = auto()
    SOLVE = auto()
    SOLVED = auto()
    READ_PROBES = auto()
    END = auto()
    SURVEY = auto()
    READ_SURVEY = auto()
    COMPARE = auto()
    JUDGE = auto()
    TRADE = auto()


@helper
def advance(lane: Lane) -> None:
    """Go from phase to phase, until the lane asks for something or has to wait for the next round."""
    while not lane.solver.report.asked:
        if not _move(lane):
            return
        lane.solver.report.answers = 0
    if not pay(lane):  # the run is about to end
        lane.findings.known.is_measuring_noise &= not lane.solver.options.measures_noise
        lane.refinement.is_under_way &= lane.search.origin != Origin.REFINE
        lane.search.starts = 0
        abandon_search(lane)


@helper
def abandon_search(lane: Lane) -> None:
    lane.search.phase = Phase.START


@helper
def _move(lane: Lane) -> bool:
    """Do the work of one phase. Returns False if the lane has to wait."""
    search, phase = lane.search, lane.search.phase
    may_start = search.starts > 0 and not (lane.refinement.is_under_way and refinement.has_priority(lane))
    if (phase == Phase.START and not may_start) or (phase == Phase.SURVEY and not search.has_turn):
        return False
    if phase == Phase.START:
        begin_search(lane)
        search.phase = Phase.TRADE if search.origin == Origin.TRADE else Phase.BEGIN_SOLVE
    elif phase == Phase.TRADE:
        search.phase = _survey_for_trade(lane)
    elif phase == Phase.BEGIN_SOLVE:
        begin_solve(lane)
        search.phase = Phase.SOLVE
    elif phase == Phase.SOLVE:
        status = continue_solve(lane)
        search.phase = Phase.SOLVED if status == SolveStatus.ENDED else Phase.SOLVE
        return status != SolveStatus.WAITING
    elif phase == Phase.END:
        end_search(lane)
        search.phase = Phase.START
    elif search.origin == Origin.REFINE:
        search.phase = _refine(lane)
    elif lane.plan.integer_entry:
        call(lane.plan.integer_entry, (lane,))
    else:
        has_optimum = search.has_converged or not lane.solver.report.violation
        search.phase, search.value = Phase.END, search.value if has_optimum else inf
    return True


@helper
def _survey_for_trade(lane: Lane) -> Phase:
    """Returns the next phase."""
    if continue_survey(lane.survey, lane.space, lane.solver, lane.multipliers):
        return Phase.TRADE
    return Phase.BEGIN_SOLVE if ask_best_trade(lane.survey, lane.solver) else Phase.START


@helper
def _refine(lane: Lane) -> Phase:
    """Returns the next phase."""
    phase, solver = lane.search.phase, lane.solver
    if phase == Phase.SOLVED:
        return _after_refining_solve(lane)
    if phase == Phase.JUDGE:
        if solver.report.request != Need.DONE:
            send(solver, Command.CONTINUE.value)
            return Phase.JUDGE
        if refinement.read_verdict(lane):
            refinement.solve_in_measured_units(lane)
            return Phase.BEGIN_SOLVE
        refinement.begin_probes(lane)
        return Phase.READ_PROBES
    if read_probes(lane.probes, solver):
        ask_probes(lane.probes, lane.space, solver, lane.best)
        return Phase.READ_PROBES
    refinement.end_refinement(lane, lane.search.start_fun)
    return Phase.END


@helper
def _after_refining_solve(lane: Lane) -> Phase:
    if lane.plan.is_sparse:  # that solve was judged, and nothing as long as n may be probed
        refinement.end_refinement(lane, lane.best.keys.fun)
        return Phase.END
    lane.refinement.solves += 1
    if lane.refinement.solves == 1:
        refinement.solve_in_own_units(lane)
        return Phase.BEGIN_SOLVE
    if lane.refinement.solves == 2:
        refinement.note_running_off(lane)
    if lane.plan.delegates:  # that solve was judged too
        refinement.begin_probes(lane)
        return Phase.READ_PROBES
    refinement.ask_verdict(lane)
    return Phase.JUDGE


@linked
def advance_integers(lane: Lane) -> None:
    """The moves over integers. They are called by their address, so that other problems do not compile them."""
    search, phase = lane.search, lane.search.phase
    if phase == Phase.SURVEY:
        ask_survey(lane.descent, lane.space, lane.solver)
        search.phase, search.has_turn = Phase.READ_SURVEY, False
    elif phase == Phase.READ_SURVEY:
        search.phase = _phase_for(lane, choose_neighbours(lane))
    elif phase == Phase.COMPARE:
        take_best_neighbour(lane)
        search.phase = Phase.SOLVED
    elif lane.dive.progress.is_diving:
        search.phase = Phase.BEGIN_SOLVE if continue_dive(lane) else Phase.END
    else:
        search.phase = Phase.END if search.is_polishing else _phase_for(lane, continue_descent(lane))


@helper
def _phase_for(lane: Lane, need: int) -> Phase:
    if need == Next.END:
        return Phase.BEGIN_SOLVE if end_descent(lane) else Phase.END
    return Phase.SURVEY if need == Next.SURVEY else Phase.BEGIN_SOLVE if need == Next.SOLVE else Phase.COMPARE


@helper
def advance_single(lane: Lane) -> None:
    """`advance` for the method `sqp`."""
    search, report = lane.search, lane.solver.report
    while not report.asked and not lane.run.status and search.phase != Phase.END:
        if search.phase == Phase.START:
            single.begin_try(lane)
            search.phase = Phase.SOLVE
        elif report.request != Need.DONE:
            if single.is_lost(lane):
                _end_single(lane)
            elif not single.continue_try(lane):
                return
        elif search.phase == Phase.SOLVE:
            single.ask_verdict_on_try(lane)
            search.phase = Phase.JUDGE
        elif single.end_try(lane):
            _end_single(lane)
        else:
            search.phase = Phase.START
    if report.asked and not pay(lane):
        lane.run.status = MAX_EVALUATIONS


@helper
def _end_single(lane: Lane) -> None:
    lane.search.phase = Phase.END
    lane.archive.counts.ended += 1


@helper
def has_ended(lane: Lane) -> bool:
    """A search of `sqp`."""
    return lane.search.phase == Phase.END


@helper
def search_again(lane: Lane) -> None:
    """Have a lane of `sqp` start anew, from its run's best point."""
    single.forget_search(lane)
    lane.search.phase, lane.search.origin = Phase.START, Origin.BEST
