"""Composite functions of torch, recorded and held against torch itself."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from torchdec.tape.decompositions import DECOMPOSITIONS
from torchdec.tape.graph import Unrecordable
from torchdec.tape.recorder import record
from torchdec.tape.tape import Tape

TIMES, LABELS = torch.tensor([0, 0.3, 1.1], dtype=torch.float64), torch.tensor([[0, 3, 1], [2, 2, 1]])
ACTIVATIONS = "gelu elu celu selu leaky_relu hardtanh relu6 hardsigmoid hardswish softsign tanhshrink mish logsigmoid"
LOSSES = "mse_loss l1_loss huber_loss smooth_l1_loss binary_cross_entropy_with_logits cross_entropy"
CALLS = {  # of two tensors (2, 4, 3)
    **{name: lambda a, b, name=name: getattr(functional, name)(a) for name in ACTIVATIONS.split()},
    **{
        f"{name} {how}": lambda a, b, name=name, how=how: getattr(functional, name)(a, b, reduction=how)
        for name in LOSSES.split()
        for how in ("none", "mean", "sum")
    },
    **{
        f"pad {mode}": lambda a, b, mode=mode: functional.pad(a, (2, 1), mode)
        for mode in ("reflect", "replicate", "circular")
    },
    "pad": lambda a, b: functional.pad(a, (1, -1, 0, 2), value=7),
    "roll": lambda a, b: a.roll(shifts=(1, -1), dims=(1, 2)),
    "cdist": lambda a, b: torch.cdist(a, b) + torch.cdist(a, b, p=1) + torch.cdist(a, a),
    "cdist of many": lambda a, b: torch.cdist(a.repeat(1, 7, 1), b),
    "pdist": lambda a, b: functional.pdist(a[0]),
    "cross": lambda a, b: torch.cross(a, b, dim=-1) + torch.linalg.cross(b[:1], a) * 3,
    "trapezoid": lambda a, b: torch.cat(
        [torch.trapezoid(a, TIMES), torch.trapezoid(a, b, dim=1), torch.trapz(a, dx=0.2)], -1
    ),
    "cumulative_trapezoid": lambda a, b: torch.cumulative_trapezoid(a, dx=0.5, dim=1),
    "tensordot": lambda a, b: torch.tensordot(a, b, ([1, 0], [1, 0])) + torch.tensordot(a[0, :3], b[0].T, 1)[:, :3],
    "triu tril": lambda a, b: a.triu(1) + torch.tril(b, diagonal=-1) + a.clone().triu_(),
    "diag_embed": lambda a, b: torch.diag_embed(a, 1) + torch.diag_embed(b, -1, -1, -2),
    "outer trace vecdot": lambda a, b: torch.outer(a[0, 0], b[0, 0]).trace() + torch.linalg.vecdot(a, b),
    "normalize": lambda a, b: functional.normalize(a, dim=-1),
    "einsum": lambda a, b: torch.einsum("...kj,...ij", a, b) + torch.einsum("ij,ij", a[0], b[0]),
    "diff": lambda a, b: a.diff(prepend=b, append=b[..., :1] * 0),
    "xlogy": lambda a, b: torch.xlogy(a.relu(), b.relu()) + torch.xlogy(2.0, b.abs()) + torch.xlogy(a, 3),
    "xlog1py": lambda a, b: torch.special.xlog1py(a.relu(), b),
    "logaddexp": lambda a, b: torch.logaddexp(300 * a, b[:1]),
    "log_softmax": lambda a, b: functional.log_softmax(a, 1) + b.log_softmax(-1),
    "log_sigmoid": lambda a, b: functional.logsigmoid(400 * a),
    "gelu by tanh": lambda a, b: functional.gelu(a, approximate="tanh"),
    "ndtr": lambda a, b: torch.special.ndtr(a),
    "elu in place": lambda a, b: (functional.elu(a[0], 0.3, inplace=True), a)[1],
    "binary_cross_entropy": lambda a, b: functional.binary_cross_entropy(a.sigmoid(), b.sigmoid()),
    "cross_entropy of labels": lambda a, b: functional.cross_entropy(a, LABELS),
}


def tape_of(call, x):
    return Tape(record(lambda: call(*x.clone()), x, []))


@pytest.mark.parametrize("name", CALLS)
def test_the_tape_gives_torch_s_values_at_other_points(name):
    first, *others = 3 * torch.randn(6, 2, 2, 4, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    tape = tape_of(CALLS[name], first.clone())
    for x in others:
        expected = CALLS[name](*x.clone()).flatten()
        np.testing.assert_allclose(tape.at(x.flatten().numpy(), np.empty(0)), expected, rtol=1e-9, atol=1e-12)


def test_each_decomposition_is_tried():
    assert set(DECOMPOSITIONS) - {word for name in CALLS for word in name.split()} == {"trapz"}


@pytest.mark.filterwarnings("ignore:Using torch.cross")
@pytest.mark.parametrize(
    "call",
    [
        lambda a, b: torch.cross(a, b),
        lambda a, b: functional.mse_loss(a, b, weight=b),
        lambda a, b: functional.cross_entropy(a, LABELS, label_smoothing=0.1),
        lambda a, b: functional.cross_entropy(a, LABELS, ignore_index=1),
    ],
)
def test_another_form_is_refused(call):
    with pytest.raises(Unrecordable):
        tape_of(call, torch.rand(2, 2, 4, 3, dtype=torch.float64))
