"""A refusal to record names the function as the user wrote it, and the user's line."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from torchdec.tape.graph import Unrecordable
from torchdec.tape.recorder import record

NETWORK = nn.Sequential(nn.Linear(3, 3), nn.GroupNorm(1, 3)).double()
NAMED = {
    "no torch.linalg.solve (": lambda x: torch.linalg.solve(x, x),
    "no torch.linalg.det (": lambda x: torch.linalg.det(x),
    "no torch.det (": lambda x: torch.det(x),
    "no Tensor.det (": lambda x: x.det(),
    "no torch.linalg.inv (": lambda x: torch.linalg.inv(x),
    "no torch.linalg.eigvalsh (": lambda x: torch.linalg.eigvalsh(x),
    "no torch.linalg.matrix_norm (": lambda x: torch.linalg.matrix_norm(x),
    "no matrix norm (torch.linalg.norm, ": lambda x: torch.linalg.norm(x, 2, (-1, -2)),
    "no torch.fft.rfft (": lambda x: torch.fft.rfft(x),
    "no torch.special.gammaln (": lambda x: torch.special.gammaln(x),
    "no Tensor.sort (": lambda x: x.sort(),
    "no torch.sort (": lambda x: torch.sort(x),
    "no torch.unique (": lambda x: torch.unique(x),
    "no Tensor.lgamma_ (": lambda x: x.lgamma_(),
    "no Tensor.mH (": lambda x: x.mH,
    "no bitwise Tensor.__and__ (": lambda x: x.long() & 1,
    "no torch.nn.functional.max_pool1d (": lambda x: functional.max_pool1d(x, 2),
    "no torch.nn.functional.avg_pool1d (": lambda x: functional.avg_pool1d(x, 2),
    "no torch.nn.functional.group_norm (in torch.nn.GroupNorm, at ": lambda x: NETWORK(x),
    "no torch.distributions.Normal (": lambda x: torch.distributions.Normal(x, 1.0, validate_args=True),
    "no torch.ops.aten.sin (": lambda x: torch.ops.aten.sin(x),
    "no such form of torch.vmap or torch.func (": lambda x: torch.func.grad(lambda y: y.sin().sum())(x),
    "no such form of torch.cdist (": lambda x: torch.cdist(x, x, 0),
    "leaves torch (Tensor.__array__, ": lambda x: np.asarray(x),
    "random numbers (torch.rand_like, ": lambda x: torch.rand_like(x),
    "Python numbers (Tensor.__bool__, ": lambda x: x if x.sum() > 0 else -x,
    "within a float64 solve (Tensor.float, ": lambda x: x.float(),
    "ZeroDivisionError on a single point (": lambda x: 1 / 0,
}


@pytest.mark.parametrize("words", NAMED)
def test_a_refusal_names_the_function_and_the_line(words):
    x, function = torch.eye(3, dtype=torch.float64) + 1, NAMED[words]
    with pytest.raises(Unrecordable) as refusal:
        record(lambda: function(x), x, [])
    assert str(refusal.value).endswith(f"{words}{__file__}, line {function.__code__.co_firstlineno})")
