"""Problems of kinds that the suites lack, each with an answer that is known by construction."""

import math

import torch

from torchdec import Problem, from_callable

SIZE = 10


def _random(seed, *shape):
    return torch.rand(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)) * 2 - 1


def rastrigin(z):
    return (z**2 - 10 * torch.cos(2 * math.pi * z) + 10).sum(-1)


def ackley(z):
    ripples = torch.cos(2 * math.pi * z).mean(-1).exp()
    return 20 + math.e - 20 * torch.exp(-0.2 * (z**2).mean(-1).sqrt()) - ripples


def schwefel(z):
    """Its minimum is moved from 420.97 to zero."""
    y = z + 420.9687463599820
    return (418.9828872724338 - y * torch.sin(y.abs().sqrt())).sum(-1)


RUGGED = {"rastrigin": (rastrigin, 5.12), "ackley": (ackley, 32.768), "schwefel": (schwefel, 500.0)}


def rugged(name, constraint, seed=0):
    """A shifted function of 10 variables whose minimum, 0, lies on the constraint."""
    function, half = RUGGED[name]
    shift = 0.5 * half * _random(seed, SIZE)
    centre = shift - 420.9687463599820 if name == "schwefel" else torch.zeros(SIZE, dtype=torch.float64)
    normal, hub = _random(seed + 1, SIZE), shift + 0.4 * half * _random(seed + 2, SIZE)
    constraints = {
        "inequality": {"inequalities": lambda x: ((x - shift) * normal).sum(-1)},
        "plane": {"equalities": lambda x: ((x - shift) * normal).sum(-1)},
        "sphere": {"equalities": lambda x: (((x - hub) ** 2).sum(-1) - ((shift - hub) ** 2).sum()) / half},
    }
    bounds = torch.stack([centre - half, centre + half], -1)
    return Problem(
        lambda x: function(x - shift), bounds, **constraints[constraint], name=f"{name}-{constraint}", best_known=0
    )


def strained_rastrigin(kind, total=2.6, seed=0):
    """sum(z) = total, or >= total, cuts the free minimum off. The answer comes from trying each count of ones."""
    from scipy.optimize import minimize_scalar

    shift, goals = 2 * _random(seed, SIZE), [total - 1e-4, total + 1e-4] if kind == "equalities" else [total]

    def best_with(ones, goal):
        def value(high):
            low = (goal - ones * high) / (SIZE - ones)
            return float(rastrigin(torch.tensor([high] * ones + [low] * (SIZE - ones), dtype=torch.float64)))

        return minimize_scalar(value, bounds=(0.75, 1.25), options={"xatol": 1e-10}).fun

    best = min(best_with(ones, goal) for ones in range(1, SIZE) for goal in goals)
    if kind == "inequalities":  # or the constraint is slack, with each one at the bottom of its own basin
        best = min(best, math.ceil(total / 0.99495864) * 0.9949590570932898)
    return Problem(
        lambda x: rastrigin(x - shift),
        [(-5.12, 5.12)] * SIZE,
        **{kind: lambda x: total - (x - shift).sum(-1)},
        name=f"strained-{kind}",
        best_known=best,
    )


def minimax():
    """Not smooth at its answer, where all eight deviations are equal."""
    shift = _random(3, 8)
    return Problem(
        lambda x: (x - shift).abs().amax(-1),
        [(-5, 5)] * 8,
        inequalities=lambda x: 4 - (x - shift).sum(-1),
        name="minimax",
        best_known=0.5,
    )


def least_absolute():
    shift, weights = _random(4, 6), torch.arange(1, 7)
    return Problem(
        lambda x: ((x - shift).abs() * weights).sum(-1),
        [(-4, 4)] * 6,
        equalities=lambda x: (x - shift).sum(-1) - 2,
        name="least-absolute",
        best_known=2 - 1e-4,
    )


def staircase():
    return Problem(
        lambda x: ((x - 1.3).floor() ** 2).sum(-1),
        [(-20, 20)] * 6,
        inequalities=lambda x: 3.5 - x[..., 0],
        name="staircase",
        best_known=4,
    )


def mixed_integer():
    """Yuan et al. (1988), a process synthesis problem with four binaries."""

    def objective(x):
        x1, x2, x3, y1, y2, y3, y4 = x.unbind(-1)
        choices = (y1 - 1) ** 2 + (y2 - 2) ** 2 + (y3 - 1) ** 2 - (y4 + 1).log()
        return choices + (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2

    def inequalities(x):
        x1, x2, x3, y1, y2, y3, y4 = x.unbind(-1)
        linear = [y1 + y2 + y3 + x1 + x2 + x3 - 5, y1 + x1 - 1.2, y2 + x2 - 1.8, y3 + x3 - 2.5, y4 + x1 - 1.2]
        return [*linear, y3 + x1**2 + x2**2 + x3**2 - 5.5, y2 + x2**2 - 1.64, y3 + x3**2 - 4.25, y2 + x3**2 - 4.64]

    bounds = [(0, 1.2), (0, 1.8), (0, 2.5)] + [(0, 1)] * 4
    integrality = [False] * 3 + [True] * 4
    return Problem(
        objective, bounds, inequalities=inequalities, integrality=integrality, name="mixed", best_known=4.579582
    )


def rosenbrock_box():
    def fn(x):
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(), (x**2).sum() - len(x)

    return from_callable(fn, [(-5, 10)] * 8, name="rosenbrock-box", best_known=0)


def ill_conditioned():
    rotation, shift = torch.linalg.qr(_random(5, 20, 20)).Q, _random(6, 20)
    weights = torch.logspace(0, 6, 20, dtype=torch.float64)
    return Problem(
        lambda x: (((x - shift) @ rotation) ** 2 * weights).sum(-1),
        [(-5, 5)] * 20,
        inequalities=lambda x: 1 - ((x - shift) @ rotation)[..., 0],
        name="ill-conditioned",
        best_known=1,
    )


RUGGED_PROBLEMS = {
    f"{name}-{constraint}": lambda name=name, constraint=constraint: rugged(name, constraint)
    for name in RUGGED
    for constraint in ("inequality", "plane", "sphere")
} | {f"strained-{kind}": lambda kind=kind: strained_rastrigin(kind) for kind in ("inequalities", "equalities")}
OTHER_PROBLEMS = {
    each.__name__: each for each in (minimax, least_absolute, staircase, mixed_integer, rosenbrock_box, ill_conditioned)
}
PROBLEMS = RUGGED_PROBLEMS | OTHER_PROBLEMS
