"""Set A of Kajee-Bagdadi (2007): problems 1 to 33, with the errata applied. Maxima are negated."""

from dataclasses import replace
from math import pi, sqrt

import torch
from torch import Tensor, exp, sin

from .algebra import Constant, at_most, fourth, power, total, variables
from .definition import Definition
from .families import keane_bump, product_on_sphere

FLOUDAS = "Floudas and Pardalos (1987)"
MICHALEWICZ = "Michalewicz and Schoenauer (1996)"
LOGAN = "Michalewicz, Logan and Swaminathan (1994)"
KIM = "Kim and Myung (1997)"

A: dict[int, Definition] = {}

A[1] = Definition(
    bounds=[(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
    objective=variables(lambda x1, x2, x3, *_: x1 + x2 + x3),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8: [
            -1 + 0.0025 * (x4 + x6),
            -1 + 0.0025 * (-x4 + x5 + x7),
            -1 + 0.01 * (-x5 + x8),
            100 * x1 - x1 * x6 + 833.33252 * x4 - 83333.333,
            x2 * x4 - x2 * x7 - 1250 * x4 + 1250 * x5,
            x3 * x5 - x3 * x8 - 2500 * x5 + 1250000,
        ]
    ),
    source=FLOUDAS,
    notes="Table 7.1 lists six linear inequalities; three are bilinear.",
)


def _himmelblau(x1: Tensor, x2: Tensor, x3: Tensor, x4: Tensor, x5: Tensor) -> list[Tensor]:
    u = -0.0022053 * x3 * x5 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4
    v = 0.0071317 * x2 * x5 + 0.0021813 * x3**2 + 0.0029955 * x1 * x2
    w = 0.0047026 * x3 * x5 + 0.0019085 * x3 * x4 + 0.0012547 * x1 * x3
    return [u - 6.665593, -u - 85.334407, v - 29.48751, 9.48751 - v, w - 15.699039, 10.699039 - w]


A[2] = Definition(
    bounds=[(78, 102), (33, 45)] + [(27, 45)] * 3,
    objective=variables(
        lambda x1, x2, x3, x4, x5: 37.293239 * x1 + 0.8356891 * x1 * x5 + 5.3578547 * x3**2 - 40792.141
    ),
    inequalities=variables(_himmelblau),
    source=FLOUDAS,
    notes="The x3^2 term of g4 is printed with a plus. Neither form can be violated in the box.",
)

A[3] = Definition(
    bounds=[(0, 6), (0, 6), (1, 5), (0, 6), (1, 5), (0, 10)],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6: (
            -25 * (x1 - 2) ** 2 - (x2 - 2) ** 2 - (x3 - 1) ** 2 - (x4 - 4) ** 2 - (x5 - 1) ** 2 - (x6 - 4) ** 2
        )
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6: [
            4 - (x3 - 3) ** 2 - x4,
            4 - (x5 - 3) ** 2 - x6,
            x1 - 3 * x2 - 2,
            -x1 + x2 - 2,
            x1 + x2 - 6,
            2 - x1 - x2,
        ]
    ),
    source=FLOUDAS,
)

A[4] = Definition(
    bounds=[(0, 3), (0, 4), (0, 2), (0, 1)],
    objective=variables(lambda x1, x2, x3, x4: power(x1, 0.6) + power(x2, 0.6) - 6 * x1 - 4 * x3 + 3 * x4),
    inequalities=variables(lambda x1, x2, x3, x4: [x1 + 2 * x3 - 4, x2 + 2 * x4 - 4]),
    equalities=variables(lambda x1, x2, x3, x4: x2 - 3 * x1 - 3 * x3),
    source=FLOUDAS,
)

A[5] = Definition(
    bounds=[(0, 3), (0, 4), (0, 2), (0, 2)],
    objective=variables(lambda x1, x2, x3, x4: power(x1, 0.6) + 2 * power(x2, 0.6) + 2 * x3 - 2 * x2 - x4),
    inequalities=variables(lambda x1, x2, x3, x4: [x1 + 2 * x3 - 4, x2 + x4 - 4]),
    equalities=variables(lambda x1, x2, x3, x4: x2 - 3 * x1 - 3),
    source=FLOUDAS,
    notes="Reconstructed: h1 and g2 are printed as problem 4's, which the printed optimum violates. "
    "Table 7.1's -2.07 should be -3.1336.",
)

A[6] = Definition(
    bounds=[(0, 3), (0, 4), (0, 4), (0, 2), (0, 2), (0, 6)],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6: power(x1, 0.6) + power(x2, 0.6) + power(x3, 0.4) + 2 * x4 + 5 * x5 - 4 * x3 - x6
    ),
    inequalities=variables(lambda x1, x2, x3, x4, x5, x6: [x1 + 2 * x4 - 4, x2 + x5 - 4, x3 + x6 - 6]),
    equalities=variables(lambda x1, x2, x3, x4, x5, x6: [x2 - 3 * x1 - 3 * x4, x3 - 2 * x2 - 2 * x5, 4 * x4 - x6]),
    source=FLOUDAS,
    notes="h2 is printed with 3 x5; GLOBALLib's st_e21 has 2 x5. The printed -11.96 is not the minimum.",
)

A[7] = Definition(
    bounds=[(0, 3), (0, 4)],
    objective=variables(lambda x1, x2: -x1 - x2),
    inequalities=variables(
        lambda x1, x2: [
            x2 - (2 + 2 * fourth(x1) - 8 * x1**3 + 8 * x1**2),
            x2 - (4 * fourth(x1) - 32 * x1**3 + 88 * x1**2 - 96 * x1 + 36),
        ]
    ),
    source=FLOUDAS,
    notes="The printed -5.50796 is slightly above the minimum.",
)

A[8] = Definition(
    bounds=[(0, 2), (0, 3)],
    objective=variables(lambda x1, x2: -12 * x1 - 7 * x2 + x2**2),
    equalities=variables(lambda x1, x2: -2 * fourth(x1) - x2 + 2),
    source=FLOUDAS,
    notes="Printed as -16.68 and as -16.78, the relaxed value; the exact minimum is -16.738893.",
)

A[9] = Definition(
    bounds=[(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
    objective=variables(lambda x1, x2, *_: 3 * x1 + 0.000001 * x1**3 + 2 * x2 + (0.000002 / 3) * x2**3),
    inequalities=variables(lambda x1, x2, x3, x4: [x3 - x4 - 0.55, x4 - x3 - 0.55]),
    equalities=variables(
        lambda x1, x2, x3, x4: [
            1000 * sin(-x3 - 0.25) + 1000 * sin(-x4 - 0.25) + 894.8 - x1,
            1000 * sin(x3 - 0.25) + 1000 * sin(x3 - x4 - 0.25) + 894.8 - x2,
            1000 * sin(x4 - 0.25) + 1000 * sin(x4 - x3 - 0.25) + 1294.8,
        ]
    ),
    source=MICHALEWICZ,
    notes="The DE results fit an equality tolerance of 0.001, so that is the default. "
    "The GA's row fits the objective without its x2^3 term.",
)

for number, size in ((10, 50), (32, 30), (33, 70)):
    A[number] = keane_bump(
        size, "One value, -0.8331937, is printed for three sizes. This one is from local searches, not proved global."
    )

A[11] = Definition(
    bounds=[(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
    objective=variables(lambda x1, x2, x3, x4, x5: exp(x1 * x2 * x3 * x4 * x5)),
    equalities=variables(
        lambda x1, x2, x3, x4, x5: [
            x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10,
            x2 * x3 - 5 * x4 * x5,
            x1**3 + x2**3 + 1,
        ]
    ),
    source=KIM,
)


def _three_pieces(x1: Tensor, x2: Tensor) -> Tensor:
    left = x2 + 1e-5 * (x2 - x1) ** 2 - 1
    middle = ((x1 - 3) ** 2 - 9) * x2**3 / (27 * sqrt(3))
    right = (x1 - 2) ** 3 / 3 + x2 - 11 / 3
    return torch.where(x1 < 2, left, torch.where(x1 < 4, middle, right))


A[12] = Definition(
    bounds=[(0, 6), (0, 2 * sqrt(3))],
    objective=variables(_three_pieces),
    inequalities=variables(lambda x1, x2: [x2 - x1 / sqrt(3), x1 + sqrt(3) * x2 - 6]),
    source=LOGAN,
    notes="Inferred: no upper bound is printed for x2; 2 sqrt(3) gives the printed rho.",
)

A[13] = Definition(
    bounds=[(0, 10)] * 2,
    objective=variables(lambda x1, x2: -(sin(2 * pi * x1) ** 3) * sin(2 * pi * x2) / (x1**3 * (x1 + x2))),
    inequalities=variables(lambda x1, x2: [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2]),
    source=MICHALEWICZ,
    notes="g1 is printed with + 10, which leaves nothing feasible.",
)

A[14] = product_on_sphere(23, "The equality is printed as a product of the squares; it is their sum.")

_ENERGIES = Constant([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179])
A[15] = Definition(
    bounds=[(1e-6, 2)] * 10,
    objective=lambda x: total(x * ((x / total(x)[..., None]).log() + _ENERGIES.like(x))),
    equalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9, x10: [
            x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2,
            x4 + 2 * x5 + x6 + x7 - 1,
            x3 + x7 + x8 + 2 * x9 + x10 - 1,
        ]
    ),
    source=LOGAN,
    notes="c4 is printed as -5.519, not -5.914, and x7 and x8 of the solution ten times too large.",
)

A[16] = Definition(
    bounds=[(-0.5, 0.5), (-10, 1)],
    objective=variables(lambda x1, x2: 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2),
    inequalities=variables(lambda x1, x2: [-x1 - x2**2, -(x1**2) - x2]),
    source=KIM,
)

A[17] = Definition(
    bounds=[(2, 50), (0, 50)],
    objective=variables(lambda x1, x2: 0.01 * x1**2 + x2**2),
    inequalities=variables(lambda x1, x2: [25 - x1 * x2, 25 - x1**2 - x2**2]),
    source=KIM,
)

A[18] = Definition(
    bounds=[(-10, 10)] * 7,
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6, x7: (
            ((x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + fourth(x3) + 3 * (x4 - 11) ** 2 + 10 * (x5**2) ** 3)
            + (7 * x6**2 + fourth(x7) - 4 * x6 * x7 - 10 * x6 - 8 * x7)
        )
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7: [
            2 * x1**2 + 3 * fourth(x2) + x3 + 4 * x4**2 + 5 * x5 - 127,
            7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
            23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
            4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
        ]
    ),
    source=MICHALEWICZ,
    notes="The x7 term of g4 is printed with the wrong sign.",
)

A[19] = Definition(
    bounds=[(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
    objective=lambda x: 5 * total(x[..., :4] - x[..., :4] ** 2) - total(x[..., 4:]),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13: [
            2 * x1 + 2 * x2 + x10 + x11 - 10,
            2 * x1 + 2 * x3 + x10 + x12 - 10,
            2 * x2 + 2 * x3 + x11 + x12 - 10,
            -8 * x1 + x10,
            -8 * x2 + x11,
            -8 * x3 + x12,
            -2 * x4 - x5 + x10,
            -2 * x6 - x7 + x11,
            -2 * x8 - x9 + x12,
        ]
    ),
    source=MICHALEWICZ,
    notes="Table 7.1's rho lacks a zero: it is 0.00022.",
)

# The benchmarks use 20 and 21. Their constants are floats, since torch converts an int in every call.
A[20] = Definition(
    bounds=[(13, 100), (0, 100)],
    objective=variables(lambda x1, x2: (x1 - 10.0) ** 3 + (x2 - 20.0) ** 3),
    inequalities=variables(
        lambda x1, x2: [100.0 - (x1 - 5.0) ** 2 - (x2 - 5.0) ** 2, (x1 - 6.0) ** 2 + (x2 - 5.0) ** 2 - 82.81]
    ),
    source=MICHALEWICZ,
    notes="82.81 is printed as 82.82.",
)

_CENTRES, _WEIGHTS = Constant([7, 8, 10, 5, 3, 1, 0, 11, 10, 7]), Constant([1, 1, 1, 4, 1, 2, 5, 7, 2, 1])
A[21] = Definition(
    bounds=[(-10, 10)] * 10,
    # x1^2 - 14 x1 and x2^2 - 16 x2 are completed to squares, which leaves 45 - 49 - 64.
    objective=lambda x: _WEIGHTS.dot((x - _CENTRES.like(x)) ** 2) + x[..., 0] * x[..., 1] - 68,
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7, x8, x9, x10: [
            4.0 * x1 + 5.0 * x2 - 3.0 * x7 + 9.0 * x8 - 105.0,
            3.0 * (x1 - 2.0) ** 2 + 4.0 * (x2 - 3.0) ** 2 + 2.0 * x3**2 - 7.0 * x4 - 120.0,
            10.0 * x1 - 8.0 * x2 - 17.0 * x7 + 2.0 * x8,
            x1**2 + 2.0 * (x2 - 2.0) ** 2 - 2.0 * x1 * x2 + 14.0 * x5 - 6.0 * x6,
            -8.0 * x1 + 2.0 * x2 + 5.0 * x9 - 2.0 * x10 - 12.0,
            5.0 * x1**2 + 8.0 * x2 + (x3 - 6.0) ** 2 - 2.0 * x4 - 40.0,
            -3.0 * x1 + 6.0 * x2 + 12.0 * (x9 - 8.0) ** 2 - 7.0 * x10,
            0.5 * (x1 - 8.0) ** 2 + 2.0 * (x2 - 4.0) ** 2 + 3.0 * x5**2 - x6 - 30.0,
        ]
    ),
    source=MICHALEWICZ,
)

A[22] = Definition(
    bounds=[(-2, 1), (0, 4)],
    objective=variables(lambda x1, x2: (x1 - 2) ** 2 + (x2 - 1) ** 2),
    inequalities=variables(lambda x1, x2: [x1**2 - x2, x1 + x2 - 2]),
    source=KIM,
)

_C23, _A23 = Constant([42, 44, 45, 47, 47.5]), Constant([20, 12, 11, 7, 4])
A[23] = Definition(
    bounds=[(0, 1)] * 5,
    objective=lambda x: _C23.dot(x) - 50 * total(x**2),
    inequalities=lambda x: _A23.dot(x) - 40,
    source=FLOUDAS,
)

_C24 = Constant([-10.5, -7.5, -3.5, -2.5, -1.5, -10])
A[24] = Definition(
    bounds=[(0, 1)] * 5 + [(0, 20)],
    objective=lambda x: _C24.dot(x) - 0.5 * total(x[..., :5] ** 2),
    inequalities=at_most([[6, 3, 3, 2, 1, 0], [10, 0, 10, 0, 0, 1]], [6.5, 20]),
    source=FLOUDAS,
)

A[25] = replace(
    A[19],
    bounds=[(0, 1)] * 9 + [(0, 10)] * 3 + [(0, 1)],
    source=FLOUDAS,
    notes="Inferred: x10 to x12 are printed up to 100, as in problem 19; 10 gives the printed rho.",
)

A[26] = Definition(
    bounds=[(0, 1), (0, 6), (0, 8), (0, 1), (0, 1), (0, 2)],
    objective=variables(lambda x, y1, y2, y3, y4, y5: 6.5 * x - 0.5 * x**2 - y1 - 2 * y2 - 3 * y3 - 2 * y4 - y5),
    inequalities=at_most(
        [
            [1, 2, 8, 1, 3, 5],
            [-8, -4, -2, 2, 4, -1],
            [2, 0.5, 0.2, -3, -1, -4],
            [0.2, 2, 0.1, -4, 2, 2],
            [-0.1, -0.5, 2, 5, -5, 3],
        ],
        [16, -1, 24, 12, 3],
    ),
    source=FLOUDAS,
    notes="The printed -11.005 should be -11. rho is 3.16 with the printed bounds, not 1.83; the cause is unknown.",
)

_A27 = [
    [-2, -6, -1, 0, -3, -3, -2, -6, -2, -2],
    [6, -5, 8, -3, 0, 1, 3, 8, 9, -3],
    [-5, 6, 5, 3, 8, -8, 9, 2, 0, -9],
    [9, 5, 0, -9, 1, -8, 3, -9, -9, -3],
    [-8, 7, -4, -5, -9, 1, -7, -1, 3, -2],
    [-7, -5, -2, 0, -6, -6, -7, -6, 7, 7],
    [1, -3, -3, -4, -1, 0, -4, 1, 6, 0],
    [1, -2, 6, 9, 0, -7, 9, -9, -6, 4],
    [-4, 6, 7, 2, 2, 0, 6, 6, -7, 4],
    [1] * 10,
    [-1] * 10,
]
_B27 = [-4, 22, -6, -23, -12, -3, 1, 12, 15, 9, -1]
_C27 = Constant([-20, -80, -20, -50, -60, -90, 0, 10, 10, 10])
A[27] = Definition(
    bounds=[(0, 1)] * 10,
    objective=lambda x: _C27.dot(x) - 5 * total(x[..., :7] ** 2),
    inequalities=at_most(_A27, _B27),
    source=FLOUDAS,
    notes="The printed solution, -268.0164, is infeasible by 0.002.",
)

_C28 = Constant([48, 42, 48, 45, 44, 41, 47, 42, 45, 46])
A[28] = Definition(
    bounds=[(0, 1)] * 10,
    objective=lambda x: _C28.dot(x) - 50 * total(x**2),
    inequalities=at_most(_A27[:5], _B27[:5]),
    source=FLOUDAS,
)

# Each of the first nine rows is the one above it, moved one place to the left.
_CYCLE = [-3, 7, 0, -5, 1, 1, 0, 2, -1, -1, -9, 3, 5, 0, 0, 1, 7, -7, -4, -6]
_POLYTOPE = at_most(
    [_CYCLE[shift:] + _CYCLE[:shift] for shift in range(9)] + [[1] * 20], [-5, 2, -1, -3, 5, 4, -1, 0, 9, 40]
)


def _concave(weight: float, centre: float, notes: str = "") -> Definition:
    return Definition(
        bounds=[(0, 40)] * 20,
        objective=lambda x: -0.5 * weight * total((x - centre) ** 2),
        inequalities=_POLYTOPE,
        source=FLOUDAS,
        notes=notes,
    )


A[29] = _concave(1, 2, "Inferred: alpha is printed as 1, but the printed point has the printed value only with 2.")
A[30] = _concave(1, -5)
A[31] = _concave(20, 0)
