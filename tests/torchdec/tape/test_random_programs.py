"""The recorder against torch, on seeded random programs with views, writes in place, `out=` and mixed dtypes."""

import random

import numpy as np
import pytest
import torch

from torchdec.tape.graph import Unrecordable
from torchdec.tape.in_torch import evaluate
from torchdec.tape.recorder import record

TABLE = torch.tensor([3.0, -1.5, 0.25, 7.0], dtype=torch.float64)
PICK = torch.tensor([[1.0, 0, 0], [0, 0, 2], [0, 0, 0]], dtype=torch.float64)
# Every value has the shape (runs, points, 3). `a` and `b` are earlier ones, and `new` is the next.
NEW_VALUES = [
    *("a + b", "a - b", "a * b", "a * 0.3", "1.0 * a", "a + 1", "-a", "a.abs()", "a // 0.1", "1 // (a + 3)", "a % 0.7"),
    *("a > b", "a <= 0.5", "a == b", "a & b", "a | b", "a ^ b", "~a", "torch.where(a > 0, a, b)", "a.maximum(b)"),
    *("a.clamp(-2, 2).nan_to_num().long()", "a.double()", "a.float()", "a.bool()", "a.to(torch.uint8)", "a.clone()"),
    *("a.flip(-1)", "a[:]", "a.detach()", "a.view_as(b)", "a.contiguous()", "a.mT.mT", "a.cumsum(-1)", "a.sqrt()"),
    *("torch.zeros_like(a)", "torch.ones_like(x)", "a.new_tensor(b)", "torch.full_like(a, 2)", "a @ PICK"),
    *(
        "TABLE[(a > 0).long() - 2 * (b > 0).long()]",
        "a.sum(-1, keepdim=True).expand_as(b)",
        "a.diff(prepend=b)[..., :3]",
    ),
    *("torch.cat([a[..., :1], b[..., 1:]], -1)", "a.sum(-1, True, dtype=torch.bool) * b", "a.softmax(-1)"),
    *("a.masked_fill(b > 0, 1.5)", "a.logsumexp(-1, keepdim=True) + b", "(a > 0).long() ** ((b > 0).long() - 1)"),
]
WRITES = [
    *("a += b", "a *= b", "a -= 1", "a ^= b", "a |= b", "a //= 0.25", "a %= 2", "a.clamp_(max=0.5)", "a.cumsum_(-1)"),
    *("a[..., 0] = b[..., 1].clamp(-9, 9).nan_to_num()", "a[..., 1] += b[..., 2]", "a[..., 2] = 2.5", "a[a > 1] = 0"),
    *("a.unbind(-1)[1].mul_(b[..., 0])", "a.select(-1, 0).zero_()", "a.copy_(b.clamp(-9, 9).nan_to_num())", "a.lt_(b)"),
    *("torch.add(a, b, out=a)", "torch.clamp(b, max=0.4, out=a)", "torch.sum(b, -1, out=a[..., 0])", "a.neg_()"),
    *("torch.nn.functional.relu(a, inplace=True)", "a[..., 1:] += a[..., :2]", "a.reshape(a.shape).add_(1)"),
]


def outputs_of(lines, x):
    names = {"torch": torch, "TABLE": TABLE, "PICK": PICK, "x": x, "values": [x.clone()]}
    exec("\n".join(lines), names)
    return torch.cat([value.double() for value in names["values"]], -1)


def random_program(seed, x):
    """Lines that torch refuses, or whose result for a point depends on the batch, are left out."""
    rng, lines, count = random.Random(seed), [], 1
    while len(lines) < 8:
        is_write = rng.random() < 0.4
        line = f"a, b = values[{rng.randrange(count)}], values[{rng.randrange(count)}]; "
        line += rng.choice(WRITES) if is_write else f"values.append({rng.choice(NEW_VALUES)})"
        try:
            outputs_of([*lines, line], x)
        except (RuntimeError, TypeError, NotImplementedError):
            continue
        lines.append(line)
        count += not is_write
    return lines


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_random_program_is_recorded_truly_or_refused():
    numbers = np.random.default_rng(0).uniform(-2, 2, (3, 2, 40))
    x = torch.from_numpy(np.where(numbers > 1, numbers.round(1), numbers)).permute(
        1, 2, 0
    )  # with ties, as we lay it out
    recorded = 0
    for seed in range(400):
        lines, point = random_program(seed, x), x[:1, :1].clone()
        try:
            formula = record(lambda lines=lines, point=point: outputs_of(lines, point), point, [])
        except Unrecordable:
            continue
        recorded += 1
        agrees = torch.isclose(evaluate(formula, x), outputs_of(lines, x), rtol=1e-12, atol=1e-12, equal_nan=True)
        assert (~agrees.all(-1)).sum() <= 2, "\n".join(lines)  # of 80 points: a rounding may tip a comparison
    assert recorded > 100, "refusing everything would pass too"


@pytest.mark.parametrize(
    "function",
    [
        lambda x: torch.full_like(x, x[0, 0, 0]),
        lambda x: x.new_tensor(x),
        lambda x: x.view(torch.int64) * 1.0,
        lambda x: torch.linalg.norm(x.view(1, 1, 2, 2), 2, (-2, -1)),
        lambda x: x.max(-1).indices + x[..., 0],
        lambda x: torch.from_numpy(np.zeros((1, 1, 4))).add_(x),
        lambda x: torch.ops.aten.add(x, x),
        lambda x: x.round(decimals=1),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_has_no_rule_is_refused(function):
    point = torch.tensor([[[0.1, 0.2, 0.3, 0.4]]], dtype=torch.float64)
    with pytest.raises(Unrecordable):
        record(lambda: function(point), point, [])
