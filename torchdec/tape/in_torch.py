"""A formula as a batched torch function, for a GPU and for autograd."""

from collections.abc import Callable, Mapping
from functools import partial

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


def evaluate(
    formula: Formula, x: Tensor, params: Tensor | None = None, meanings: Mapping[Op, Callable[..., Tensor]] = MEANINGS
) -> Tensor:
    """The outputs (..., m) at x (..., n), with the `params` (..., p) if the formula has any."""
    nodes, order = formula.nodes, formula.order
    constants = [place for place in order if nodes[place].op == Op.CONSTANT]
    values = dict(zip(constants, x.new_tensor([nodes[place].value for place in constants]).unbind(), strict=True))
    last_use = {operand: place for place in order for operand in nodes[place].operands}
    leaves, kept = {Op.INPUT: x.unbind(-1), Op.PARAM: () if params is None else params.unbind(-1)}, set(formula.outputs)
    for place in order:
        op, operands, index = nodes[place]
        if op != Op.CONSTANT:
            values[place] = meanings[op](*(values[each] for each in operands)) if operands else leaves[op][int(index)]
        for operand in operands:
            if last_use[operand] == place and operand not in kept:
                values.pop(operand, None)
    return torch.stack([values[place].expand(x.shape[:-1]) for place in formula.outputs], -1)


def rounding_errors(formula: Formula, x: Tensor, params: Tensor, eps: float) -> Tensor:
    """About how far rounding moves the outputs (k, m) at float64 points x (k, n) with their params (k, p).

    Copies of each point go through the formula with every result disturbed by about `eps`. All copies follow the
    first at a step, such as a comparison, since falling on its other side is no small error.
    """
    generator, shape = torch.Generator("cpu").manual_seed(0), (len(formula.order), 1 + _PERTURBED_COPIES, 1)
    noise = torch.randn(shape, generator=generator, dtype=x.dtype, device="cpu")  # which all the points share
    noise[:, 0] = 0
    factors = iter(1 + eps * noise)

    def disturbed(op: Op, *operands: Tensor) -> Tensor:
        exact = MEANINGS[op](*operands).expand(1 + _PERTURBED_COPIES, len(x))
        return exact[:1] if OPERATIONS[op].is_step else exact * next(factors)

    meanings = {op: partial(disturbed, op) for op in MEANINGS}
    outputs = evaluate(formula, x.expand(1 + _PERTURBED_COPIES, -1, -1), params, meanings)
    return (outputs[1:] - outputs[0]).abs().nan_to_num(0, 0).amax(0)
