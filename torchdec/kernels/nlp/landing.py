"""Landing on constraints that leave no room to aim inside them, as a <= 0 and -a <= 0 do.

Only a few floats then are feasible. A move that is spread over all variables is lost in rounding each of them, so it
is given to those that round most finely, and to another one first at each attempt.
"""

from math import inf

from ..compiler.branchless import greater
from ..compiler.jit import helper
from ..compiler.vectors import fill
from .contract import LocalSolver, ask, excess
from .qp import QpStatus, solve_qp
from .scaling import placed
from .subproblem import pose_row, pose_variables

_MOST_MARGINS = 1e3  # by which a point is outside, for rounding to be the cause
_FINEST, _FAVOUR = 1e-4, 1e-6  # a variable's least coarseness, and what is left of the favourite's weight


@helper
def is_outside_by_rounding(solver: LocalSolver) -> bool:
    for j in range(solver.nlp.outputs - 1):
        if excess(solver, solver.outputs, j) > _MOST_MARGINS * solver.margins[j]:
            return False
    return True


@helper
def ask_landing(solver: LocalSolver, attempt: int) -> None:
    qp, nlp = solver.qp, solver.nlp
    pose_variables(solver, solver.x, 1.0, solver.tuning.on_bound)
    size = qp.size.variables
    for j in range(nlp.outputs - 1):
        value, is_broken = solver.outputs[1 + j], excess(solver, solver.outputs, j) > 0
        room = 0.0 if is_broken or j < nlp.inequalities else nlp.tolerance
        pose_row(solver, j, -inf if j < nlp.inequalities else -room - value, room - value, 0.0)
    fill(qp.gradient, 0.0, size)
    fill(qp.hessian, 0.0, size * size)
    for place in range(size):
        i = int(qp.origins[place])
        coarseness = greater(abs(solver.x[i]) / solver.unit[i], _FINEST)
        is_favourite = attempt > 0 and place == (attempt - 1) % size
        qp.hessian[place * size + place] = coarseness * coarseness * (_FAVOUR if is_favourite else 1.0)
    if size and solve_qp(qp) != QpStatus.FAILED.value:
        asked = ask(solver, solver.x)
        for place in range(size):
            i = int(qp.origins[place])
            asked[i] = placed(solver, i, solver.x[i] + qp.step[place] * solver.unit[i])
