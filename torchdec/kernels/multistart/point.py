"""A point with its outputs and its keys, as a run keeps its best ones."""

from math import inf
from typing import NamedTuple

from ..compiler.jit import Array, helper
from ..compiler.vectors import Vector, copy
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, Nlp, move_to


class Keys(Struct):
    fun: float = inf  # infinite unless it is feasible
    violation: float = inf


class SearchPoint(NamedTuple):
    keys: Keys
    x: Vector
    outputs: Vector


POINT = ViewType(SearchPoint, {"run": "keys"})


@helper
def copy_point(target: SearchPoint, source: SearchPoint, nlp: Nlp) -> None:
    target.keys.fun, target.keys.violation = source.keys.fun, source.keys.violation
    copy(target.x, source.x, nlp.size)
    copy(target.outputs, source.outputs, nlp.outputs)


@helper
def unpack(point: SearchPoint, best: Array, run: int, nlp: Nlp) -> None:
    """From the packed points of a `Record`."""
    point.keys.fun, point.keys.violation = best[0, run, 0], best[1, run, 0]
    for i in range(nlp.size):
        point.x[i] = best[2 + i, run, 0]
    for output in range(nlp.outputs):
        point.outputs[output] = best[2 + nlp.size + output, run, 0]


@helper
def keep_feasible(point: SearchPoint, solver: LocalSolver) -> None:
    """Where the solver stands."""
    point.keys.fun, point.keys.violation = solver.outputs[0], 0.0
    copy(point.x, solver.x, solver.nlp.size)
    copy(point.outputs, solver.outputs, solver.nlp.outputs)


@helper
def move_to_point(solver: LocalSolver, point: SearchPoint) -> None:
    move_to(solver, point.x, point.outputs, point.keys.violation)
