"""Problems whose requirements conflict."""

import math

import pytest
import torch

from torchdec import Problem

CUBE = [(0, 10)] * 3
GIVES = {"x": 2, "y": 2, "sum": 2000}


def total(x):
    return x.sum(-1)


def four(x):
    """Of torch's points or NumPy's. The first three conflict, and must give `GIVES`."""
    return {"x": 4 - x[..., 0], "y": 3 - x[..., 1], "sum": 1000 * (x[..., 0] + x[..., 1] - 5), "z": 1 - x[..., 2]}


def assert_groups(found, *expected, rel=1e-5):
    """Each is a dict of relaxations, in order."""
    assert [group.names for group in found] == [tuple(each) for each in expected]
    assert [group.relaxations for group in found] == [pytest.approx(each, rel=rel, abs=0) for each in expected]


def light_truss():
    """The ten-bar truss in aluminium tubes, under three load cases, with areas in cm^2. It may weigh 2,500 kg."""
    modulus, density, strength = 6.895e10, 2767.99, 172e6
    nodes = 9.144 * torch.tensor([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]], dtype=torch.float64)
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    heads, tails = (torch.eye(6, 4, dtype=torch.float64)[list(ends)] for ends in zip(*bars, strict=True))
    spans = torch.stack([nodes[tail] - nodes[head] for head, tail in bars])
    lengths = spans.norm(dim=1)
    stretch = ((tails - heads)[..., None] * (spans / lengths[:, None])[:, None]).flatten(1)
    stiffnesses = torch.einsum("k,ki,kj->kij", modulus / lengths, stretch, stretch)
    shares = torch.einsum("ki,kj->kij", heads + tails, heads + tails) + torch.diag_embed(heads + tails)
    masses = torch.kron(shares.contiguous(), torch.eye(2)[None]) * (density * lengths / 6)[:, None, None]
    loads = torch.zeros(8, 3, dtype=torch.float64)
    loads[[3, 7], 0], loads[[3, 7], 1], loads[[1, 5], 1], loads[0, 2], loads[1, 2] = -444.8e3, -667e3, 222e3, -4e5, 2e5

    def weight(x):
        return density * (1e-4 * x * lengths).sum(-1)

    def limits(x):
        stiffness, mass = (torch.einsum("...k,kij->...ij", 1e-4 * x, each) for each in (stiffnesses, masses))
        moves = torch.linalg.solve(stiffness, loads.expand(*x.shape[:-1], 8, 3))
        stress, euler = (modulus / lengths)[:, None] * (stretch @ moves), (4e-4 * modulus * x / lengths**2)[..., None]
        inverse = torch.linalg.inv(torch.linalg.cholesky(mass + 454 * torch.eye(8)))
        frequency = torch.linalg.eigvalsh(inverse @ stiffness @ inverse.mT)[..., 0].sqrt() / (2 * math.pi)
        return {
            "stress": stress.abs() / strength - 1,
            "buckling": -stress / euler - 1,
            "sag": moves.abs() / 0.0508 - 1,
            "f1": 1 - frequency / 15,
            "weight": weight(x) - 2500,
        }

    return Problem(weight, [(0.645, 300)] * 10, inequalities=limits, name="truss")
