"""What one solver learns of the outputs' noise and of autograd, which then serves its whole run."""

from typing import NamedTuple

from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, largest
from ..compiler.views import Struct, ViewType
from ..nlp.contract import Derivatives, LocalSolver, Need
from ..space import Space

_FINE_ROUNDINGS = 100.0  # an output whose noise is at most so many rounding errors has all its digits
_GREATEST_OFFSET = 1e3  # of f, over its spread, at which differences still have enough of them
_STEEPEST = 1e3  # change of f across a unit, over its spread, that a difference is believed for


class Knowledge(Struct):
    derivatives: int  # see `Derivatives`
    is_checking: bool  # some solver is holding autograd against differences
    knows_noise: bool  # as a tape does from the start
    is_measuring_noise: bool


class Findings(NamedTuple):
    known: Knowledge
    resolution: Vector  # as a solver's


FINDINGS = ViewType(Findings, {"run": "known"})


@helper
def assign_measurements(findings: Findings, solver: LocalSolver) -> bool:
    """Have a new solve measure what no other has or is about to. Returns whether it is to check autograd."""
    known, options = findings.known, solver.options
    options.measures_noise = not (known.knows_noise or known.is_measuring_noise)
    known.is_measuring_noise |= options.measures_noise
    is_checking = known.derivatives == Derivatives.UNCHECKED and not known.is_checking
    known.is_checking |= is_checking
    options.derivatives = Derivatives.UNCHECKED if is_checking else Derivatives.EXACT
    return is_checking


@helper
def pool_findings(findings: Findings, solver: LocalSolver, is_checking: bool) -> bool:
    """At a pause or an end. Returns whether the solver has yet to check autograd."""
    known, options, is_done = findings.known, solver.options, solver.report.request == Need.DONE
    if options.measures_noise:
        known.is_measuring_noise = options.measures_noise = False
        if not is_done:
            known.knows_noise = True
            copy(findings.resolution, solver.resolution, solver.nlp.outputs)
    copy(solver.resolution, findings.resolution, solver.nlp.outputs)
    if is_checking and (is_done or options.derivatives != Derivatives.UNCHECKED):
        known.derivatives, known.is_checking, is_checking = options.derivatives, False, False
    if known.derivatives == Derivatives.DIFFERENCES:
        options.derivatives = Derivatives.DIFFERENCES
    return is_checking


@helper
def is_too_steep(solver: LocalSolver, spread: float) -> bool:
    """As a difference across a jump is. A tolerance taken from that slope would make all optima seem the same."""
    return 0 < _STEEPEST * spread < solver.report.slope


@helper
def do_differences_suffice(space: Space, solver: LocalSolver, spread: float) -> bool:
    """They do for finding an optimum, if the outputs have all their digits. Refinement then finishes it exactly."""
    for i in range(space.nlp.size):
        if space.least[i] == space.most[i]:  # only autograd has the multiplier of its bound
            return False
    is_fine = largest(solver.resolution, solver.nlp.outputs) <= _FINE_ROUNDINGS * solver.nlp.eps
    return is_fine and not is_too_steep(solver, spread) and abs(solver.outputs[0]) <= _GREATEST_OFFSET * spread
