"""Probes along each axis from the best point, at lengths from a hundredth of a unit down.

They find what a solver cannot see at a kink or a jump. Where f seems to fall without limit, at a pole or towards a
missing bound, a few more levels follow that trend, from far off towards the point, and test whether it levels off.
"""

from math import floor, inf, sqrt
from typing import NamedTuple

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, ask
from ..space import Kind, Space, is_kind, placed, unit_of
from .point import SearchPoint

_AXIS_LEVELS, _TREND_LEVELS = 6, 3
LEVELS = _AXIS_LEVELS + _TREND_LEVELS
_PROBE_SHRINK, _OUTWARD_SHRINK = 0.01, 1e-4  # from one level to the next
FAR_OUT = 1e9  # the remoteness at which a search that is held back by something other than f is running off
_AT_END = 0.01  # of what stands for a missing bound
_STEADY_FALL = 0.9  # a logarithm falls as much over each hundredfold stretch as over the one before
_CLEAR_FALL = 1e3  # times the noise


class ProbeProgress(Struct):
    level: int
    is_running_off: bool  # the best point, towards a missing bound
    seems_unbounded: bool


class Probes(NamedTuple):
    progress: ProbeProgress
    highest: Vector  # f at each level


PROBES = ViewType(Probes, {"run": "progress", "work": "highest"})


@helper
def _remoteness_of(space: Space, i: int, x: float) -> float:
    is_above = x > space.centre[i]
    if not (space.open_above[i] if is_above else space.open_below[i]):
        return 0.0
    is_at_end = x > space.most[i] - _AT_END * abs(space.most[i]) if is_above else x < (1 - _AT_END) * space.least[i]
    return inf if is_at_end else abs(x - space.centre[i]) / greater(1.0, abs(space.centre[i]))


@helper
def remoteness(space: Space, point: SearchPoint) -> float:
    """How far a feasible point lies towards a missing bound. At what stands for that bound it is infinite."""
    farthest = 0.0
    if point.keys.fun < inf:
        for i in range(space.nlp.size):
            farthest = greater(farthest, _remoteness_of(space, i, point.x[i]))
    return farthest


@helper
def ask_probes(probes: Probes, space: Space, solver: LocalSolver, best: SearchPoint) -> None:
    """Those of the present level, around the solver's point."""
    level, x = probes.progress.level, solver.x
    is_trend, levels_left = level >= _AXIS_LEVELS, LEVELS - 1.0 - level
    if is_trend and probes.progress.is_running_off:
        point = ask(solver, x)
        for i in range(space.nlp.size):
            if _remoteness_of(space, i, best.x[i]) > sqrt(FAR_OUT):
                moved = space.centre[i] + (x[i] - space.centre[i]) * _OUTWARD_SHRINK**levels_left
                point[i] = placed(space, i, moved if is_kind(space, i, Kind.REAL) else float(floor(moved)))
        return
    for i in range(space.nlp.size):
        length = _PROBE_SHRINK ** (1.0 + lesser(level, _AXIS_LEVELS - 1)) * unit_of(space, i, x[i])
        if is_trend:  # a pole at zero is nearer than x is large
            length = lesser(length, abs(x[i]) / _PROBE_SHRINK) * _PROBE_SHRINK**-levels_left
        could_be_pole = space.least[i] < x[i] < space.most[i]  # a value on a bound is an answer
        if is_kind(space, i, Kind.REAL) and (could_be_pole or not is_trend):
            for moved in (placed(space, i, x[i] - length), placed(space, i, x[i] + length)):
                if moved != x[i]:
                    ask(solver, x)[i] = moved


@helper
def read_probes(probes: Probes, solver: LocalSolver) -> bool:
    """Returns whether another level follows."""
    progress, highest = probes.progress, -inf
    for probe in range(solver.report.answers):
        if solver.violations[probe] < inf:
            highest = greater(highest, solver.asked_outputs[probe * solver.nlp.outputs])
    probes.highest[progress.level] = highest
    progress.level += 1
    if progress.level == _AXIS_LEVELS:
        last = _AXIS_LEVELS - 1
        is_at_pole = _falls_steadily(probes, solver, last - 1) and _falls_steadily(probes, solver, last)
        return progress.is_running_off or is_at_pole
    if progress.level == LEVELS:
        progress.seems_unbounded |= _falls_steadily(probes, solver, LEVELS - 1)
    return progress.level < LEVELS


@helper
def _falls_steadily(probes: Probes, solver: LocalSolver, last: int) -> bool:
    """Over the three levels up to that one."""
    first, second, third = probes.highest[last - 2], probes.highest[last - 1], probes.highest[last]
    is_clear = _CLEAR_FALL * solver.resolution[0] * abs(first) < first - second
    return is_clear and _STEADY_FALL * (first - second) <= second - third < inf
