"""A formula as a batched torch function, for a GPU and for autograd."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..kernels.tape.opcodes import Op
from .graph import Formula
from .meanings import OPERATIONS


def _exp(a: Tensor) -> Tensor:
    """Where it overflows it has no slope, so that of 1 / (1 + exp) is zero and not NaN."""
    if not a.requires_grad:
        return a.exp()
    overflows = a.detach().exp().isinf()
    return a.masked_fill(overflows, 0).exp().masked_fill(overflows, torch.inf)


MEANINGS: dict[Op, Callable[..., Tensor]] = {
    Op.EXP: _exp,
    Op.LESS: lambda a, b: (a < b).to(a.dtype),
    Op.LESS_EQUAL: lambda a, b: (a <= b).to(a.dtype),
    Op.EQUAL: lambda a, b: (a == b).to(a.dtype),
    Op.WHERE: lambda a, b, c: torch.where(a != 0, b, c),
}
MEANINGS |= {op: getattr(torch, meaning.torch) for op, meaning in OPERATIONS.items() if meaning.torch}
_PERTURBED_COPIES = 8
# Most of a long formula is these, and a call of NumPy takes a third as long as one of torch.
_ARITHMETIC = {Op.ADD: np.add, Op.SUB: np.subtract, Op.MUL: np.multiply, Op.DIV: np.divide}


def evaluate(formula: Formula, x: Tensor, params: Tensor | None = None) -> Tensor:
    """The outputs (..., m) at x (..., n), with the `params` (..., p) if the formula has any."""
    leaves = {Op.INPUT: x.unbind(-1), Op.PARAM: () if params is None else params.unbind(-1)}
    outputs = _outputs(formula, leaves, lambda constants: x.new_tensor(constants).unbind(), MEANINGS)
    return torch.stack([each.expand(x.shape[:-1]) for each in outputs], -1)


def _outputs(
    formula: Formula,
    leaves: Mapping[Op, Any],
    as_values: Callable[[list[float]], Iterable[Any]],
    meanings: Mapping[Op, Callable[..., Any]],
) -> list[Any]:
    nodes, order, kept = formula.nodes, formula.order, set(formula.outputs)
    constants = [place for place in order if nodes[place].op == Op.CONSTANT]
    values = dict(zip(constants, as_values([nodes[place].value for place in constants]), strict=True))
    last_use = {operand: place for place in order for operand in nodes[place].operands}
    for place in order:
        op, operands, index = nodes[place]
        if operands:
            values[place] = meanings[op](*[values[each] for each in operands])
        elif place not in values:
            values[place] = leaves[op][int(index)]
        for operand in operands:
            if last_use[operand] == place and operand not in kept:
                values.pop(operand, None)
    return [values[place] for place in formula.outputs]


def rounding_errors(formula: Formula, x: Tensor, params: Tensor, eps: float) -> Tensor:
    """About how far rounding moves the outputs (k, m) at float64 points x (k, n) with their params (k, p).

    Copies of each point go through the formula with every result disturbed by about `eps`. All copies follow the
    first at a step, such as a comparison, since falling on its other side is no small error.
    """
    shape = 1 + _PERTURBED_COPIES, len(x)
    noise = np.random.default_rng(0).standard_normal((len(formula.order), shape[0], 1))  # which all the points share
    noise[:, 0] = 0
    factors = iter(1 + eps * noise)

    def disturbed(op: Op, *operands: Any) -> Any:
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*operands) * next(factors)
        exact = MEANINGS[op](*(torch.from_numpy(np.asarray(each)) for each in operands)).expand(shape).numpy()
        return exact[:1] if OPERATIONS[op].is_step else exact * next(factors)

    leaves = {Op.INPUT: x.numpy(force=True).T, Op.PARAM: params.numpy().T}
    with np.errstate(all="ignore"):
        outputs = _outputs(
            formula, leaves, partial(np.array, dtype=float), {op: partial(disturbed, op) for op in MEANINGS}
        )
    copies = torch.from_numpy(np.stack([np.broadcast_to(each, shape) for each in outputs], -1))
    return (copies[1:] - copies[0]).abs().nan_to_num(0, 0).amax(0)
