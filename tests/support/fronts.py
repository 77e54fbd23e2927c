"""Problems of two objectives, each as a problem, its second objective and a reference point for the hypervolume."""

import torch

from torchdec import Problem


def _osy_limits(x):
    a, b, c, d, e, f = x.unbind(-1)
    return [2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f]


def _osy(x):
    a, b, c, d, e, _ = x.unbind(-1)
    return -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2)


def _weld_limits(x):
    h, length, t, b = x.unbind(-1)
    radius, direct = (0.25 * (length**2 + (h + t) ** 2)).sqrt(), 6000 / (2**0.5 * h * length)
    twist = 6000 * (14 + length / 2) * radius / (2**0.5 * h * length * (length**2 / 12 + 0.25 * (h + t) ** 2))
    shear, buckling = (
        (direct**2 + twist**2 + direct * twist * length / radius).sqrt(),
        64746.022 * (1 - 0.0282346 * t) * t * b**3,
    )
    return [shear / 13600 - 1, 504000 / (b * t**2) / 30000 - 1, (h - b) / 4.875, 1 - buckling / 6000]


def _weld_cost(x):
    h, length, t, b = x.unbind(-1)
    return 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length)


def _tnk_limits(x):
    a, b = x.unbind(-1)
    return [1 + 0.1 * (16 * torch.atan2(a, b)).cos() - a**2 - b**2, (a - 0.5) ** 2 + (b - 0.5) ** 2 - 0.5]


def _zdt3(x):
    g = 1 + 9 * x[..., 1:].mean(-1)
    return g - (x[..., 0] * g).sqrt() - x[..., 0] * (10 * torch.pi * x[..., 0]).sin()


FRONTS = {
    "bnh": (
        Problem(
            lambda x: 4 * (x**2).sum(-1),
            [(0, 5), (0, 3)],
            inequalities=lambda x: [
                (x[..., 0] - 5) ** 2 + x[..., 1] ** 2 - 25,
                7.7 - (x[..., 0] - 8) ** 2 - (x[..., 1] + 3) ** 2,
            ],
        ),
        lambda x: ((x - 5) ** 2).sum(-1),
        (150, 55),
    ),
    "osy": (
        Problem(_osy, [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)], inequalities=_osy_limits),
        lambda x: (x**2).sum(-1),
        (-20, 83),
    ),
    "welded_beam": (
        Problem(_weld_cost, [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)], inequalities=_weld_limits),
        lambda x: 2.1952 / (x[..., 3] * x[..., 2] ** 3),
        (40, 0.017),
    ),
    "tnk": (
        Problem(lambda x: x[..., 0], [(0, torch.pi), (1e-30, torch.pi)], inequalities=_tnk_limits),
        lambda x: x[..., 1],
        (1.15, 1.15),
    ),
    "zdt3": (Problem(lambda x: x[..., 0], [(0, 1)] * 30), _zdt3, (0.95, 1.2)),
}


def hypervolume(objectives, reference):
    area, ceiling = 0.0, reference[1]
    for first, second in sorted(map(tuple, objectives.tolist())):
        if first < reference[0] and second < ceiling:
            area, ceiling = area + (reference[0] - first) * (ceiling - second), second
    return area


def _spring_parts(x):
    """Its stiffness, stress and index."""
    wire, coil, turns = x.unbind(-1)
    index = coil / wire
    stress = ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 8 * 400 * coil / (torch.pi * wire**3)
    return 79.3e3 * wire**4 / (8 * coil**3 * turns), stress, index


def _spring_limits(x):
    (wire, coil, turns), (stiffness, stress, index) = x.unbind(-1), _spring_parts(x)
    limits = {"stress": stress - 700, "soft": stiffness - 12, "stiff": 8 - stiffness}
    limits |= {"index_lo": 4 - index, "index_hi": index - 12, "OD": wire + coil - 60}
    return limits | {"length": (turns + 2) * wire + 1.15 * 400 / stiffness - 130}


SPRING = Problem(
    lambda x: 1e3 * 7.85e-6 * torch.pi**2 / 4 * x[..., 0] ** 2 * x[..., 1] * (x[..., 2] + 2),
    {"d": (1, 8), "D": (8, 60), "N": (3, 25)},
    inequalities=_spring_limits,
    name="spring",
)
