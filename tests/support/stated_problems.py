"""Problems as people state them: loosely bounded, coarsely computed, or with choices."""

import numpy as np
import torch

from torchdec import Choice, Integer, Problem, Real, from_callable

LOADS = np.array([90, 55, 30, 14, 5, 1.5])
BEAM_X = LOADS**0.25 * (LOADS**0.25).sum() ** (1 / 3)
BEAM_F = BEAM_X.sum()


def beam(form="{!r}", **options):
    """A black box whose two sums are printed in this form and read back."""

    def simulate(x):
        weight, deflection = (float(form.format(float(each))) for each in (x.sum(), (LOADS / x**3).sum()))
        return weight, deflection - 1

    return from_callable(simulate, [(0.5, 20)] * 6, **options)


def loosely_bounded(upper, black_box=False):
    if black_box:
        return from_callable(lambda x: (((x - 3) ** 2).sum(), x.sum() - 6), [(0, upper)] * 3)
    return Problem(lambda x: ((x - 3) ** 2).sum(-1), [(0, upper)] * 3, inequalities=lambda x: x.sum(-1) - 6)


KINETICS = torch.tensor([2e7, 5.5e4, 4e4, 4e4], dtype=torch.float64)


def kinetics(log):
    """Two reactions in a row, to be fitted to exact data."""
    time, temperature = torch.arange(0, 61, 5).double(), torch.tensor([[320], [340], [360]]).double()

    def curves(x):
        a1, e1, a2, e2 = x[..., None, None].unbind(-3)
        k1, k2 = a1 * torch.exp(-e1 / (8.314 * temperature)), a2 * torch.exp(-e2 / (8.314 * temperature))
        first = torch.exp(-k1 * time)
        return torch.cat([first, k1 * (first - torch.exp(-k2 * time)) / (k2 - k1)], -1)

    data = curves(KINETICS)
    bounds = [Real(1e2, 1e12, log=log), (2e4, 1e5)] * 2
    return Problem(lambda x: ((curves(x) - data) ** 2).sum((-1, -2)), bounds)


def vertex():
    def fn(x):
        return 1000 * (x @ [1, 2, 3]), [2 - x[0] - x[1], 2 - x[0] - x[2], 2 - x[1] - x[2], 3 - x.sum()]

    return from_callable(fn, [(-5, 5)] * 3)


def portfolio(**options):
    """Hold at most 4 of 20."""
    index = torch.arange(1, 21).double()
    market, own = 0.5 + 0.5 * (index**2).sin(), 0.6 + 1.4 * (0.618 * index).frac()
    return Problem(
        lambda x: (x[..., :20] @ market) ** 2 + ((x[..., :20] * own) ** 2).sum(-1),
        [(0, 1)] * 20 + [Integer(0, 1)] * 20,
        inequalities=lambda x: [x[..., :20] - x[..., 20:], x[..., 20:].sum(-1) - 4],
        equalities=lambda x: x[..., :20].sum(-1) - 1,
        **options,
    )


PRICES = {0.08: 21, 0.1: 26, 0.125: 37, 0.15: 44, 0.2: 71, 0.25: 98, 0.3: 140, 0.4: 215}


def pipes(**options):
    lengths, flows = np.array([310, 120, 540, 260, 430, 180]), np.array([0.09, 0.075, 0.05, 0.04, 0.022, 0.01])

    def fn(diameters):
        loss = (0.0017 * lengths * flows**2 / diameters**5).sum()
        return lengths @ [PRICES[each] for each in diameters], loss - 25

    return from_callable(fn, {f"pipe {number}": Choice(PRICES) for number in range(1, 7)}, **options)


def four_wells():
    return Problem(lambda x: ((x**2 - 1) ** 2).sum(-1) + 0.01 * (x[..., 0] + 2 * x[..., 1]), [(-2, 2)] * 2)
