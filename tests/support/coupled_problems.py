"""Problems with many coupled constraints, whose optima are known."""

import torch

from torchdec import Problem

CHAIN_ENERGY, TRAJECTORY_EFFORT = -0.911079, 0.120133


def _squared_stretches(z, links):
    x, y = z[..., : links - 1], z[..., links - 1 :]
    zero = torch.zeros_like(x[..., :1])
    return (
        torch.cat([zero, x, zero + 1], -1).diff() ** 2 + torch.cat([zero, y, zero], -1).diff() ** 2 - (2 / links) ** 2
    )


def chain(kind="equalities", links=50):
    """Of length 2, hung between (0, 0) and (1, 0). With `kind` "inequalities" it is convex."""
    return Problem(
        lambda z: 2 / links * z[..., links - 1 :].sum(-1),
        [(-1, 2)] * (links - 1) + [(-2, 1)] * (links - 1),
        name=f"chain of {kind}",
        **{kind: lambda z: _squared_stretches(z, links)},
    )


def parabola(links=50):
    x = torch.linspace(0, 1, links + 1, dtype=torch.float64)[1:-1]
    return torch.cat([x, -3 * x * (1 - x)])


def trajectory(steps=30, **options):
    """A unit mass is moved by 0.1, from rest to rest, with the least effort."""

    def dynamics(z):
        zero, u = torch.zeros_like(z[..., :1]), z[..., 2 * (steps - 1) :]
        p = torch.cat([zero, z[..., : steps - 1], zero + 0.1], -1)
        v = torch.cat([zero, z[..., steps - 1 : 2 * (steps - 1)], zero], -1)
        return [p.diff() - (v[..., 1:] + v[..., :-1]) / (2 * steps), v.diff() - u / steps]

    bounds = [(-2, 2)] * (2 * (steps - 1)) + [(-5, 5)] * steps
    return Problem(lambda z: (z[..., -steps:] ** 2).sum(-1) / steps, bounds, equalities=dynamics, **options)


def many_limits(count):
    limits = torch.linspace(1, 2, count, dtype=torch.float64)
    return Problem(lambda x: ((x - 1) ** 2).sum(-1), [(-5, 5)] * 5, inequalities=lambda x: x[..., :1] - limits)


def projections(centres):
    """Onto sum(x) <= 1, one for each of the `centres` (runs, n)."""
    bounds = [(-5, 5)] * centres.shape[1]
    return Problem(
        lambda x, c: ((x - c) ** 2).sum(-1), bounds, inequalities=lambda x: x.sum(-1) - 1, params={"c": centres}
    )
