"""Each operation's meaning in torch, and a formula as a batched torch function, for a GPU and for autograd."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..kernels.opcodes import Op
from .graph import Formula

MEANINGS: dict[Op, Callable[..., Tensor]] = {
    Op.MIN: torch.minimum,
    Op.MAX: torch.maximum,
    Op.LESS: lambda a, b: (a < b).to(a.dtype),
    Op.LESS_EQUAL: lambda a, b: (a <= b).to(a.dtype),
    Op.EQUAL: lambda a, b: (a == b).to(a.dtype),
    Op.WHERE: lambda a, b, c: torch.where(a != 0, b, c),
}
MEANINGS |= {op: getattr(torch, op.name.lower()) for op in Op if op >= Op.ADD and op not in MEANINGS}


def evaluate(formula: Formula, x: Tensor) -> Tensor:
    """The outputs (..., m) at x (..., n), of a formula that has no params."""
    nodes, order = formula.nodes, formula.order
    constants = [place for place in order if nodes[place].op == Op.CONSTANT]
    values = dict(zip(constants, x.new_tensor([nodes[place].value for place in constants]).unbind(), strict=True))
    last_use = {operand: place for place in order for operand in nodes[place].operands}
    inputs, kept = x.unbind(-1), set(formula.outputs)
    for place in order:
        op, operands, index = nodes[place]
        if op != Op.CONSTANT:
            values[place] = MEANINGS[op](*(values[each] for each in operands)) if operands else inputs[int(index)]
        for operand in operands:
            if last_use[operand] == place and operand not in kept:
                values.pop(operand, None)
    return torch.stack([values[place].expand(x.shape[:-1]) for place in formula.outputs], -1)
