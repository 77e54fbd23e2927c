"""The 24 problems of the CEC 2006 special session (Liang et al., 2006). Half are also problems of the thesis."""

from dataclasses import replace
from math import cos, sin

import torch
from torch import Tensor, log

from torchdec import Suite

from .algebra import power, total, variables
from .cec2006_large import G16, G19, G20, G22
from .definition import Definition, benchmark
from .families import keane_bump, product_on_sphere
from .thesis_a import A

_IN_THESIS = {1: 19, 4: 2, 5: 9, 6: 20, 7: 21, 8: 13, 9: 18, 10: 1, 13: 11, 24: 7}
G = {number: replace(A[twin], notes=f"The same as thesis/{twin}.") for number, twin in _IN_THESIS.items()}
_SAME = _IN_THESIS | {14: 15}
G |= {2: keane_bump(20), 3: product_on_sphere(10), 16: G16, 19: G19, 20: G20, 22: G22}
G[14] = replace(A[15], bounds=[(0, 10)] * 10, notes="thesis/15 in a larger box.")

G[11] = Definition(
    bounds=[(-1, 1)] * 2,
    objective=variables(lambda x1, x2: x1**2 + (x2 - 1) ** 2),
    equalities=variables(lambda x1, x2: x2 - x1**2),
)

G[12] = Definition(
    bounds=[(0, 10)] * 3,
    objective=lambda x: -(100 - total((x - 5) ** 2)) / 100,
    # A point must be in one of 729 balls with whole centres from 1 to 9, so the nearest decides.
    inequalities=lambda x: total((x - x.round().clamp(1, 9)) ** 2) - 0.0625,
)

G[15] = Definition(
    bounds=[(0, 10)] * 3,
    objective=variables(lambda x1, x2, x3: 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3),
    equalities=variables(lambda x1, x2, x3: [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]),
)


def _g17_powers(x: Tensor) -> list[Tensor]:
    """What the network makes x1, x2 and x5, and its remaining balance."""
    _, _, x3, x4, _, x6 = x.unbind(-1)
    flow, real, reactive = x3 * x4 / 131.078, 0.90798 * cos(1.47588) / 131.078, 0.90798 * sin(1.47588) / 131.078
    return [
        300 - flow * (1.48477 - x6).cos() + real * x3**2,
        -flow * (1.48477 + x6).cos() + real * x4**2,
        -flow * (1.48477 + x6).sin() + reactive * x4**2,
        200 - flow * (1.48477 - x6).sin() + reactive * x3**2,
    ]


def _g17_objective(x: Tensor) -> Tensor:
    first, second, _, _ = _g17_powers(x)
    x1, x2 = x[..., 0], x[..., 1]
    return torch.where(x1 < 300, 30, 31) * first + torch.where(x2 < 100, 28, torch.where(x2 < 200, 29, 30)) * second


def _g17_equalities(x: Tensor) -> list[Tensor]:
    first, second, fifth, balance = _g17_powers(x)
    return [first - x[..., 0], second - x[..., 1], fifth - x[..., 4], balance]


G[17] = Definition(
    bounds=[(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)],
    objective=_g17_objective,
    equalities=_g17_equalities,
    notes="The form that has the competition's best value: the rates multiply the powers that h1 and h2 imply. "
    "With x1 and x2 themselves the minimum is 8853.5338748.",
)

G[18] = Definition(
    bounds=[(-10, 10)] * 8 + [(0, 20)],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9: -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9: [
            x3**2 + x4**2 - 1,
            x9**2 - 1,
            x5**2 + x6**2 - 1,
            x1**2 + (x2 - x9) ** 2 - 1,
            (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
            (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
            (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
            (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
            x7**2 + (x8 - x9) ** 2 - 1,
            x2 * x3 - x1 * x4,
            -x3 * x9,
            x5 * x9,
            x6 * x7 - x5 * x8,
        ]
    ),
)

G[21] = Definition(
    bounds=[(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
    objective=lambda x: x[..., 0],
    inequalities=variables(lambda x1, x2, x3, *_: -x1 + 35 * power(x2, 0.6) + 35 * power(x3, 0.6)),
    equalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7: [
            -300 * x3 + 7500 * x5 - 7500 * x6 - 25 * x4 * x5 + 25 * x4 * x6 + x3 * x4,
            100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
            -x5 + log(900 - x4),
            -x6 + log(x4 + 300),
            -x7 + log(700 - 2 * x4),
        ]
    ),
)

G[23] = Definition(
    bounds=[(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 300), (0, 100), (0, 200), (0.01, 0.03)],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9: -9 * x5 - 15 * x8 + 6 * x1 + 16 * x2 + 10 * (x6 + x7)
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9: [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    ),
    equalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9: [
            x1 + x2 - x3 - x4,
            0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4),
            x3 + x6 - x5,
            x4 + x7 - x8,
        ]
    ),
)

CEC2006 = Suite(
    description="g01 to g24 of Liang et al. (2006)",
    benchmarks=[
        benchmark(
            f"cec2006/g{number:02}",
            G[number],
            margin=lambda best: 1e-4,
            group="cec2006",
            source="Liang et al. (2006)",
            same_as=f"thesis/{_SAME[number]}" if number in _SAME else None,
        )
        for number in sorted(G)
    ],
)
