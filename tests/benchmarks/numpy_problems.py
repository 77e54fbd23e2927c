"""thesis/20, 21 and 10 in NumPy, for the peers. Each takes x as (n, points) and gives f and the rows of g."""

import numpy as np


def f20(x):
    return (x[0] - 10) ** 3 + (x[1] - 20) ** 3


def g20(x):
    return np.array([100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81])


_CENTRES, _WEIGHTS = np.array([7, 8, 10, 5, 3, 1, 0, 11, 10, 7]), np.array([1, 1, 1, 4, 1, 2, 5, 7, 2, 1])


def f21(x):
    return (x.T - _CENTRES) ** 2 @ _WEIGHTS + x[0] * x[1] - 68


def g21(x):
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    return np.array(
        [
            -105 + 4 * x1 + 5 * x2 - 3 * x7 + 9 * x8,
            -120 + 3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            -12 - 8 * x1 + 2 * x2 + 5 * x9 - 2 * x10,
            -40 + 5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
            -30 + 0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6,
        ]
    )


def f10(x):
    squares = np.cos(x) ** 2
    return -np.abs(((squares**2).sum(0) - 2 * squares.prod(0)) / np.sqrt(np.arange(1, 51) @ x**2))


def g10(x):
    return np.array([0.75 - x.prod(0), x.sum(0) - 375])


PROBLEMS = {"thesis/20": (f20, g20), "thesis/21": (f21, g21), "thesis/10": (f10, g10)}
