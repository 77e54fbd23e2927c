"""A local solver that only asks for the whole solution. `methods.delegation` gets that, as from Ipopt."""

from ..compiler.jit import linked
from .contract import Command, LocalSolver, Need
from .start import start


@linked
def delegate(solver: LocalSolver, command: int) -> None:
    solver.report.asked = 0
    if command == Command.START:
        start(solver, False)  # the formula's solver may find values where the start has none
    elif solver.report.request == Need.PAUSE:
        solver.report.request, solver.report.asked = Need.SOLUTION, 1
    else:
        solver.report.request = Need.DONE
