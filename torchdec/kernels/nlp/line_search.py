"""Backtracking on an l1 merit function, along a curve once the step has a second-order correction; and repairs."""

from math import inf

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, fill, largest, row
from .contract import LocalSolver, ask, excess, move_to_answer
from .scaling import placed
from .subproblem import pose_row, pose_variables, project

_FULL_STEP, _CORRECTED = range(2)  # the first attempts; the later ones backtrack
# What a backtrack leaves of a step. Exactly half would land on the hump between two symmetric points.
_LEAST_CUT, _MOST_CUT, _BLIND_CUT = 0.1, 0.49, 0.4


@helper
def _penalty_term(solver: LocalSolver, constraints: Vector, first: int) -> float:
    total = 0.0
    for j in range(solver.nlp.outputs - 1):
        value = constraints[first + j]
        total += solver.penalties[j] * greater(0.0, greater(value - solver.high[j], solver.low[j] - value))
    return total


@helper
def _linear_change(solver: LocalSolver, output: int) -> float:
    slopes, change = row(solver.jacobian, output, solver.nlp.size), 0.0
    for i in range(solver.nlp.size):
        change += slopes[i] * solver.unit[i] * solver.direction[i]
    return change


@helper
def begin_line_search(solver: LocalSolver) -> None:
    """Ask for the full step. In the merit, f counts from its value at x, so that its offset costs no digits."""
    state, report = solver.state, solver.report
    for j in range(solver.nlp.outputs - 1):
        solver.predicted[j] = solver.outputs[1 + j] + _linear_change(solver, 1 + j)
    state.merit, state.step_size = _penalty_term(solver, solver.outputs, 1), 1.0
    predicted = _penalty_term(solver, solver.predicted, 0) + (0.0 if report.is_restoring else _linear_change(solver, 0))
    report.predicted_reduction = greater(0.0, state.merit - predicted)
    fill(solver.correction, 0.0, solver.nlp.size)
    _ask_trial(solver, _FULL_STEP)


@helper
def _ask_trial(solver: LocalSolver, attempt: int) -> None:
    asked, size = ask(solver, solver.x), solver.state.step_size
    for i in range(solver.nlp.size):
        move = size * (solver.direction[i] + size * solver.correction[i])
        if move != 0:
            bound = solver.lower[i] if move == solver.below[i] else solver.upper[i] if move == solver.above[i] else inf
            asked[i] = placed(solver, i, bound if bound < inf else solver.x[i] + move * solver.unit[i])
    solver.state.attempt = attempt


@helper
def read_trial(solver: LocalSolver) -> bool:
    """Whether `trial` is acceptable so far. The line search is over unless it has asked for another."""
    state, report, merit = solver.state, solver.report, inf
    if solver.violations[0] < inf:
        change = solver.asked_outputs[0] - solver.outputs[0]
        merit = _penalty_term(solver, solver.asked_outputs, 1) + (0.0 if report.is_restoring else change)
        report.variation = greater(report.variation, abs(change))
    if state.attempt != _CORRECTED or merit < state.trial_merit:
        state.trial_merit, state.trial_violation = merit, solver.violations[0]
        copy(solver.trial, solver.asked, solver.nlp.size)
        copy(solver.trial_outputs, solver.asked_outputs, solver.nlp.outputs)
    noise = 0.0 if report.is_restoring else report.noise + report.margins_cost
    fall = state.step_size * report.predicted_reduction
    is_accepted = state.trial_merit <= state.merit - solver.tuning.armijo * fall + noise
    state.corrections = state.corrections + 1 if state.attempt == _CORRECTED else 0
    # Along a sharply curved constraint one correction is not enough.
    needs_another = state.attempt == _CORRECTED and not is_accepted and merit == state.trial_merit
    may_correct = (state.attempt == _FULL_STEP or needs_another) and state.corrections < solver.options.max_corrections
    backtracks = state.attempt - _CORRECTED if state.attempt > _CORRECTED else 0
    if may_correct and (solver.options.corrects_always or not is_accepted) and merit < inf and _correct(solver):
        _ask_trial(solver, _CORRECTED)
    elif not is_accepted and report.predicted_reduction > noise and backtracks < solver.tuning.backtracks:
        parabola = 0.5 * fall / (state.trial_merit - state.merit + fall)
        state.step_size *= clip(parabola, _LEAST_CUT, _MOST_CUT) if state.trial_merit < inf else _BLIND_CUT
        _ask_trial(solver, _CORRECTED + backtracks + 1)
    return is_accepted


@helper
def _correct(solver: LocalSolver) -> bool:
    """Find the shortest move back to the active constraints, if they have curved away under the full step."""
    qp, is_curved = solver.qp, False
    pose_variables(solver, solver.trial, 1.0, solver.tuning.on_bound)
    for j in range(solver.nlp.outputs - 1):
        predicted, margin = solver.predicted[j], solver.margins[j]
        is_on_limit = lesser(abs(predicted - solver.high[j]), abs(predicted - solver.low[j])) <= 1e-9 * solver.scales[j]
        if solver.multipliers[j] != 0 or (is_on_limit and (solver.report.is_restoring or solver.low[j] == 0)):
            shortfall = clip(predicted, solver.low[j], solver.high[j]) - solver.trial_outputs[1 + j]
            miss = abs(predicted - solver.trial_outputs[1 + j])
            is_curved |= miss > margin / 2 + 1e-14 * solver.scales[j] * solver.state.step_length
            pose_row(solver, j, shortfall, shortfall, margin / 2)
    if not (is_curved and project(solver) and largest(qp.step, qp.size.variables) < solver.state.step_length):
        return False
    for place in range(qp.size.variables):
        solver.correction[int(qp.origins[place])] += qp.step[place]
    return True


@helper
def ask_repair(solver: LocalSolver, attempt: int) -> None:
    """Step past the constraints that x is just outside, by more at each attempt, and keep to the other active ones."""
    qp, nlp, overshoot = solver.qp, solver.nlp, 0.25 * 4**attempt
    is_last = attempt == solver.tuning.repairs - 1  # until then, variables stay on their bounds
    pose_variables(solver, solver.x, 1.0, 0.0 if is_last else solver.tuning.on_bound)
    for j in range(nlp.outputs - 1):
        value, outside = solver.outputs[1 + j], excess(solver, solver.outputs, j)
        depth = overshoot * (greater(outside, 0.0) + 4 * solver.margins[j])
        high = lesser(-depth, solver.high[j]) if j < nlp.inequalities else greater(0.0, nlp.band - depth)
        high = high if outside > 0 or solver.multipliers[j] != 0 or j >= nlp.inequalities else greater(high, value)
        pose_row(solver, j, -inf if j < nlp.inequalities else -high - value, high - value, 0.0)
    if project(solver):
        asked = ask(solver, solver.x)
        for place in range(qp.size.variables):
            i = int(qp.origins[place])
            asked[i] = placed(solver, i, solver.x[i] + qp.step[place] * solver.unit[i])


@helper
def read_repair(solver: LocalSolver) -> None:
    if solver.violations[0] < solver.report.violation:
        for i in range(solver.nlp.size):
            solver.last_step[i] += solver.asked[i] - solver.x[i]
        move_to_answer(solver, 0)
