"""Which solver takes a formula. Each is built once, since a large one takes seconds."""

import functools
import importlib.util
from collections.abc import Callable

from ..support.pausing import without_collecting
from ..tape.graph import Formula
from ..tape.lifting import Lifted, lifted
from .job import FormulaModel, Solve
from .objective_variable import WithoutCarrier, find_carrier
from .smoothing import Smoothed

_DENSE_SIZE, _LARGEST_DENSE_SIZE = 120, 400  # with the lifted variables; the second is for want of Ipopt


def has_ipopt() -> bool:
    return importlib.util.find_spec("casadi") is not None


@functools.lru_cache(maxsize=16)
def _lifted(formula: Formula, inequalities: int) -> Lifted | None:
    return lifted(formula, inequalities)


def can_lift(model: FormulaModel) -> bool:
    smooth = _lifted(model.formula, model.inequalities)
    return smooth is not None and (smooth.formula.size <= _LARGEST_DENSE_SIZE or has_ipopt())


@functools.lru_cache(maxsize=4)
def solver_of(model: FormulaModel, name: str) -> Solve:
    """`name` is a `local_solver` of `Auto`."""
    smooth = _lifted(model.formula, model.inequalities)
    size = (smooth or model).formula.size
    make: Callable[[FormulaModel], Solve]
    if name == "ipopt" or (size > (_LARGEST_DENSE_SIZE if name == "dense" else _DENSE_SIZE) and has_ipopt()):
        from .ipopt import Ipopt as make
    else:
        from .dense import DenseSqp as make
    with without_collecting():
        if smooth:
            return Smoothed(model, smooth, make)
        carrier = find_carrier(model)
        return WithoutCarrier(model, carrier, make) if carrier else make(model)
