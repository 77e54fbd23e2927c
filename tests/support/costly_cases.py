"""Twelve black boxes for very small budgets: smooth, with several optima, rough, failing, and with integers.

Each returns f, g and perhaps h. A failed simulation gives NaN. Each best value was checked by a long solve.
"""

from collections.abc import Callable
from math import exp, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

import torchdec

CASES = {}


class Case(NamedTuple):
    """A variable with a positive entry in `steps` takes only its multiples. `goal` is within 1% of the best f."""

    function: Callable
    lower: np.ndarray
    upper: np.ndarray
    steps: np.ndarray
    goal: float

    def problem(self, **options):
        bounds = [
            torchdec.Choice(np.arange(low, high + step / 2, step)) if step else (low, high)
            for low, high, step in zip(self.lower, self.upper, self.steps, strict=True)
        ]
        return torchdec.from_callable(self.function, bounds, **options)


def case(bounds, best, steps=None):
    def add(function):
        lower, upper = np.array(bounds, float).T
        CASES[function.__name__] = Case(function, lower, upper, np.array(steps or 0 * lower), best + 0.01 * abs(best))
        return function

    return add


def digits(values, count):
    return np.array([float(f"{v:.{count - 1}e}") for v in values])


def ripple(x, count, frequency):
    """One value in [-1, 1] for each output: deterministic and fast, as remeshing gives."""
    j, i = np.arange(1, count + 1)[:, None], np.arange(1, len(x) + 1)
    return np.sin(frequency * (1 + 0.5 * np.sin(i * j * 1.7)) @ x + j[:, 0]) * np.cos(
        0.37 * frequency * np.cos(i + j) @ x
    )


@case([(-10, 10)] * 10, 24.3062091)
def g07(x):
    a, b, c, d, e, f, g, h, i, j = x.tolist()
    value = (
        a * a
        + b * b
        + a * b
        - 14 * a
        - 16 * b
        + (c - 10) ** 2
        + 4 * (d - 5) ** 2
        + (e - 3) ** 2
        + 2 * (f - 1) ** 2
        + 5 * g * g
        + 7 * (h - 11) ** 2
        + 2 * (i - 10) ** 2
        + (j - 7) ** 2
        + 45
    )
    return value, [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


@case([(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.7248523)
def welded_beam(x):
    h, length, t, b = x.tolist()
    r = sqrt(length * length / 4 + (h + t) ** 2 / 4)
    t1 = 6000 / (sqrt(2) * h * length)
    t2 = 6000 * (14 + length / 2) * r / (2 * sqrt(2) * h * length * (length * length / 12 + (h + t) ** 2 / 4))
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * sqrt(30 / 48))
    return 1.10471 * h * h * length + 0.04811 * t * b * (14 + length), [
        sqrt(t1 * t1 + t1 * t2 * length / r + t2 * t2) / 13600 - 1,
        504000 / (b * t * t) / 30000 - 1,
        h - b,
        2.1952 / (t**3 * b) / 0.25 - 1,
        1 - buckling / 6000,
    ]


@case([(1, 5)] * 10 + [(30, 65)] * 10, 62062.43)
def stepped_beam(x):
    b, h, arm = x[:10], x[10:], 50.0 * np.arange(10, 0, -1)
    tip = 5e4 / (3 * 2e7) * np.sum((arm**3 - (arm - 50) ** 3) / (b * h**3 / 12))
    return 50 * b @ h, np.r_[6 * 5e4 * arm / (b * h * h) / 14000 - 1, h / (20 * b) - 1, tip / 2.7 - 1]


@case([(-1, 1)] * 2, -0.9711041)
def gomez3(x):
    a, b = x.tolist()
    return (4 - 2.1 * a * a + a**4 / 3) * a * a + a * b + (4 * b * b - 4) * b * b, [
        2 * sin(2 * pi * b) ** 2 - sin(4 * pi * a)
    ]


_HA = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
_HP = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


@case([(0, 1)] * 6, -3.28328)
def hartmann6(x):
    return -np.array([1, 1.2, 3, 3.2]) @ np.exp(-(_HA * (x - _HP) ** 2).sum(1)), [sqrt(x @ x) - 0.9]


@case([(-5, 10)] * 5, 2.8488105)
def ackley5(x):
    return 20 + exp(1) - 20 * exp(-0.2 * sqrt(x @ x / 5)) - exp(np.cos(2 * pi * x).mean()), [
        3 - x.sum(),
        sqrt(x @ x) - 5,
    ]


@case([(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)], 2994.0)
def reducer_4_digits(x):
    a, b, c, d, e, f, g = x.tolist()
    out = digits(
        [
            0.7854 * a * b * b * (3.3333 * c * c + 14.9334 * c - 43.0934)
            - 1.508 * a * (f * f + g * g)
            + 7.4777 * (f**3 + g**3)
            + 0.7854 * (d * f * f + e * g * g),
            27 / (a * b * b * c),
            397.5 / (a * b * b * c * c),
            1.93 * d**3 / (b * c * f**4),
            1.93 * e**3 / (b * c * g**4),
            sqrt((745 * d / (b * c)) ** 2 + 16.9e6) / (110 * f**3),
            sqrt((745 * e / (b * c)) ** 2 + 157.5e6) / (85 * g**3),
            b * c / 40,
            5 * b / a,
            a / (12 * b),
            (1.5 * f + 1.9) / d,
            (1.1 * g + 1.9) / e,
        ],
        4,
    )
    return out[0], out[1:] - 1


@case([(-3, 3)] * 4, -44.03874)
def rosen_suzuki_ripple(x):
    a, b, c, d = x.tolist()
    out = np.array(
        [
            a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
            x @ x + a - b + c - d - 8,
            a * a + 2 * b * b + c * c + 2 * d * d - a - d - 10,
            2 * a * a + b * b + c * c + 2 * a - b - d - 5,
        ]
    )
    out += np.array([0.04, 0.008, 0.01, 0.005]) * ripple(x, 4, 150)
    return out[0], out[1:]


@case([(10, 80), (10, 50), (0.9, 5), (0.9, 5)], 13.0741)
def i_beam_nan(x):
    h, b, web, flange = x.tolist()
    inner = h - 2 * flange
    area = 2 * b * flange + web * inner
    if b / flange > 23 or area > 420:
        return np.nan, [np.nan] * 2
    strong = web * inner**3 + 2 * b * flange * (4 * flange**2 + 3 * h * inner)
    return 5e6 / (web * inner**3 / 12 + b * flange**3 / 6 + 2 * b * flange * ((h - flange) / 2) ** 2), [
        area / 300 - 1,
        (18e4 * h / strong + 15e3 * b / (inner * web**3 + 2 * flange * b**3)) / 6 - 1,
    ]


@case([(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 6059.714335, [0.0625, 0.0625, 0, 0])
def pressure_vessel(x):
    s, e, r, length = x.tolist()
    return 0.6224 * s * r * length + 1.7781 * e * r * r + 3.1661 * s * s * length + 19.84 * s * s * r, [
        0.0193 * r - s,
        0.00954 * r - e,
        1 - (pi * r * r * length + 4 / 3 * pi * r**3) / 1296000,
    ]


@case([(1, 5)] * 4, 17.0140173)
def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40]


@case([(-10, 10)] * 7, 680.6300574)
def g09(x):
    a, b, c, d, e, f, g = x.tolist()
    return (
        (a - 10) ** 2
        + 5 * (b - 12) ** 2
        + c**4
        + 3 * (d - 11) ** 2
        + 10 * e**6
        + 7 * f * f
        + g**4
        - 4 * f * g
        - 10 * f
        - 8 * g,
        [
            2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
            7 * a + 3 * b + 10 * c * c + d - e - 282,
            23 * a + b * b + 6 * f * f - 8 * g - 196,
            4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
        ],
    )
