"""The CEC 2006 problems whose statements are long: g16, g19, g20 and g22 (Liang et al., 2006)."""

import torch
from torch import Tensor, log

from .algebra import Constant, power, total, variables
from .definition import Definition


def _g16_terms(x: Tensor) -> tuple[Tensor, list[Tensor], Tensor]:
    """f, the four constraints of its own, and the 17 bounded quantities y as (..., 17)."""
    x1, x2, x3, x4, x5 = x.unbind(-1)
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = (0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1) / (0.052 * x1 + 78 + 0.002377 * y2 * x1)
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    y5 = (x1 - y3 - y4) * (0.95 - c4 / (100 * x2))
    y6 = x1 - y5 - y4 - y3
    c8 = 0.995 * (y5 + y4)
    y7, y8 = c8 / y1, c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12 = 12.3 / 752.3 * x1 + 1.75 * y2 * 0.995 * x1 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    fun = 0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12 + 0.004324 * y5
    fun = fun + 0.0001 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12 - 0.0000005843 * y17
    own = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / (y9 + x5)]
    y = torch.stack([y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17])
    return fun, own, y.movedim(0, -1)


_Y_RANGES = Constant(
    [
        *[(213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463)],
        *[(0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105)],
        *[(926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086), (0.063, 0.386)],
        *[(71084.33, 140000), (2802713, 12146108)],
    ]
)


def _g16_inequalities(x: Tensor) -> list[Tensor]:
    _, own, y = _g16_terms(x)
    least, most = _Y_RANGES.like(x).unbind(-1)
    return [*own, torch.stack([least - y, y - most], -1).flatten(-2)]


G16 = Definition(
    bounds=[(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)],
    objective=lambda x: _g16_terms(x)[0],
    inequalities=_g16_inequalities,
)

_A19 = Constant(
    [
        [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
        [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
        [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
        [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
        [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
    ]
)
_B19 = Constant([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
_C19 = Constant(
    [
        [30, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
)
_D19, _E19 = Constant([4, 8, 10, 6, 2]), Constant([-15, -27, -36, -18, -12])


def _g19_objective(x: Tensor) -> Tensor:
    y, z = x[..., :10], x[..., 10:]
    return total(_C19.dot(z) * z) + 2 * _D19.dot(z**3) - _B19.dot(y)


def _g19_inequalities(x: Tensor) -> Tensor:
    y, z = x[..., :10], x[..., 10:]
    return _A19.dot(y) - 2 * _C19.dot(z) - 3 * _D19.like(x) * z**2 - _E19.like(x)


G19 = Definition(bounds=[(0, 10)] * 15, objective=_g19_objective, inequalities=_g19_inequalities)

_A20 = Constant([0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09] * 2)
_B20 = Constant([44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097])
_C20 = Constant([123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64])
_D20 = Constant([31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1])


def _g20_inequalities(x: Tensor) -> list[Tensor]:
    amount, offsets = total(x), {0: 0.1, 1: 0.3, 2: 0.4, 6: 0.3, 7: 0.6, 8: 0.3}
    return [(x[..., index] + x[..., index + 12]) / (amount + offset) for index, offset in offsets.items()]


def _g20_equalities(x: Tensor) -> list[Tensor]:
    first, second = x[..., :12] / _B20.like(x), x[..., 12:] / _B20.like(x)
    return [
        second / total(second)[..., None] - _C20.like(x) * first / (40 * total(first)[..., None]),
        total(x) - 1,
        total(x[..., :12] / _D20.like(x)) + 0.7302 * 530 * 14.7 / 40 * total(second) - 1.671,
    ]


G20 = Definition(
    bounds=[(0, 10)] * 24,
    objective=lambda x: _A20.dot(x),
    inequalities=_g20_inequalities,
    equalities=_g20_equalities,
    notes="No feasible point is known.",
)


def _g22_equalities(x: Tensor) -> list[Tensor]:
    _, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = x.unbind(-1)
    return [
        x5 - 100000 * x8 + 1e7,
        x6 + 100000 * x8 - 100000 * x9,
        x7 + 100000 * x9 - 5e7,
        x5 + 100000 * x10 - 3.3e7,
        x6 + 100000 * x11 - 4.4e7,
        x7 + 100000 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        -x18 + log(x10 - 100),
        -x19 + log(300 - x8),
        -x20 + log(x16),
        -x21 + log(400 - x9),
        -x22 + log(x17),
        -x8 - x10 + x13 * x18 - x13 * x19 + 400,
        x8 - x9 - x11 + x14 * x20 - x14 * x21 + 400,
        x9 - x12 - 4.60517 * x15 + x15 * x22 + 100,
    ]


G22 = Definition(
    bounds=[
        *[(0, 20000)] + [(0, 1e6)] * 3 + [(0, 4e7)] * 3,
        *[(100, 299.99), (100, 399.99), (100.01, 300), (100, 400), (100, 600)],
        *[(0.0, 500)] * 3 + [(0.01, 300), (0.01, 400)] + [(-4.7, 6.25)] * 5,
    ],
    objective=lambda x: x[..., 0],
    inequalities=variables(lambda x1, x2, x3, x4, *_: -x1 + power(x2, 0.6) + power(x3, 0.6) + power(x4, 0.6)),
    equalities=_g22_equalities,
    notes="The best known value is that of 2006; lower ones have been reported since.",
)
