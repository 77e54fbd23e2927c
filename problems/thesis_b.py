"""Set B of Kajee-Bagdadi (2007): problems 34 to 45, with the errata applied."""

from math import pi

from torch import Tensor, cos, exp, log, sin, sqrt

from .algebra import variables
from .definition import Definition

ROMEIJN = "Romeijn and Smith (1994)"

B: dict[int, Definition] = {}

B[34] = Definition(
    bounds=[(0, 10), (0, 10), (0, 15), (0, 15), (0, 1), (0, 1)],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6: (
            -(0.0204 + 0.0607 * x5**2) * x1 * x2 * (x1 + x2 + x3)
            - (0.0187 + 0.0437 * x6**2) * x2 * x3 * (x1 + 1.57 * x2 + x4)
        )
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6: [
            2070 / (x1 * x2 * x3 * x4 * x5 * x6) - 1,
            0.00062 * x1 * x4 * x5**2 * (x1 + x2 + x3) + 0.00058 * x2 * x3 * x6**2 * (x1 + 1.57 * x2 + x4) - 1,
        ]
    ),
    source=ROMEIJN,
    notes="Inferred: f is printed with x1 x4 in its first term, but the printed optimum and results need x1 x2.",
)

_PEAKS = ((0.5, 0, 5, 0.125), (0.25, 2, 5, 0.25), (1, 3, 2, 0.1), (1 / 12, 4, 4, 0.2), (2, 5, 1, 1 / 12))
B[35] = Definition(
    bounds=[(-3, 10), (-4, 7)],
    objective=variables(lambda x1, x2: sum(1 / (a * ((x1 - p1) ** 2 + (x2 - p2) ** 2) + c) for a, p1, p2, c in _PEAKS)),
    inequalities=variables(lambda x1, x2: [x1 + x2 - 5, x1 - x2**2, 5 * x1**3 - 1.6 * x2**2]),
    source=ROMEIJN,
    notes="Reconstructed: only the first coordinate of each p_i is printed. These give the printed optimum.",
)

B[36] = Definition(
    bounds=[(-3, 2), (0, 5)],
    objective=variables(lambda x1, x2: x1**2 + x2**2),
    inequalities=variables(lambda x1, x2: [x1 + x2 - 2, x1**2 - x2]),
    source=ROMEIJN,
)

B[37] = Definition(
    bounds=[(-1.5, 3.5), (0, 15)],
    objective=variables(
        lambda x1, x2: -((x2 - 1.275 * x1**2 + 5 * x1 - 6) ** 2) - 10 * (1 - 1 / (8 * pi)) * cos(pi * x1) - 10
    ),
    inequalities=variables(lambda x1, x2: [-pi * x1 - x2, -(pi**2) * x1**2 + 4 * x2]),
    source=ROMEIJN,
)

B[38] = Definition(
    bounds=[(0, 2), (0, 1)],
    objective=variables(lambda x1, x2: -2 * x1 - 6 * x2 + x1**3 + 8 * x2**2),
    inequalities=variables(lambda x1, x2: [x1 + 6 * x2 - 6, 5 * x1 + 4 * x2 - 10]),
    source=ROMEIJN,
)

B[39] = Definition(
    bounds=[(0, 1), (0, 2)],
    objective=variables(lambda x1, x2: (x1 - 0.75) ** 2 + (0.5 * x2 - 0.75) ** 2),
    inequalities=variables(lambda x1, x2: x1 + 0.5 * x2 - 1),
    source=ROMEIJN,
)

B[40] = Definition(
    bounds=[(-100, 100)] * 3,
    objective=lambda x: x[..., 2],
    inequalities=variables(
        lambda x1, x2, x3: [
            cos(x2) - x3,
            x1**2 + x2**2 + x1 * x2 - x3,
            -sin(x1) - x3,
            -(x3 + x1**2 + x2**2 + x1 * x2),
            sin(x1) - x3,
        ]
    ),
    source="COCONUT benchmark, madsen",
    notes="g1 is printed with the wrong sign.",
)

B[41] = Definition(
    bounds=[(-2, 2), (-1.5, 1.5)],
    objective=variables(lambda x1, x2: exp(x1 - 2 * x2)),
    equalities=variables(lambda x1, x2: sin(-x1 + x2 - 1)),
    source="COCONUT benchmark, alsotame",
)

B[42] = Definition(
    bounds=[(0.2, 4), (0.1, 1.6)],
    objective=variables(lambda x1, x2: x1 * sqrt(1 + x2**2)),
    inequalities=variables(
        lambda x1, x2: [0.124 * sqrt(1 + x2**2) * (8 / x1 + sign / (x1 * x2)) - 1 for sign in (1, -1)]
    ),
    source="COCONUT benchmark, twobars",
)

B[43] = Definition(
    bounds=[(0, 2)] * 2 + [(0, 1)] * 4,
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6: (
            -18 * log(x2 + 1) - 19.2 * log(x1 - x2 + 1) + 5 * x4 + 6 * x5 + 8 * x6 + 10 * x1 - 7 * x3 + 10
        )
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6: [
            -(0.8 * log(x2 + 1) + 0.96 * log(x1 - x2 + 1) - 0.8 * x3),
            -(log(x2 + 1) + 1.2 * log(x1 - x2 + 1) - x3 - 2 * x6 + 2),
            x2 - x1,
            x2 - 2 * x4,
            -x2 + x1 - 2 * x5,
            x4 + x5 - 1,
        ]
    ),
    source="COCONUT benchmark, synthes1",
    notes="x3 of the solution is printed as 10, not 1. The functions are NaN in an eighth of the box.",
)


def _power_network(x: Tensor) -> list[Tensor]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11 = x.unbind(-1)
    flow = 0.007629 * x1 * x2
    return [
        x5 - x9 - x10 - x11,
        x4 - x7 - x8,
        -flow * sin(1.4847699 - x3) + 0.006895843 * x1**2 + 200,
        flow * sin(1.4847699 + x3) + x6 - 0.00689584 * x2**2,
        flow * cos(1.4847699 - x3) + x4 - 0.0006565 * x1**2 - 300,
        flow * cos(1.4847699 + x3) + x5 - 0.0006565 * x2**2,
    ]


B[44] = Definition(
    bounds=[
        *[(340, 420), (340, 420), (0, 0.5236), (0, 400), (0, 1000), (-1000, 1000)],
        *[(-300, 300), (0, 1000), (-100, 100), (0, 100), (0, 1000)],
    ],
    objective=lambda x: 30 * x[..., 6] + 31 * x[..., 7] + 28 * x[..., 8] + 29 * x[..., 9] + 30 * x[..., 10],
    equalities=_power_network,
    source="COCONUT benchmark, hs087",
    notes="Inferred: x11 is printed from -100, but is a piece of a cost and cannot be negative. "
    "The printed 8827.5977 belongs to unrounded coefficients.",
)

B[45] = Definition(
    bounds=[(0, 1)] * 4 + [(1e-5, 16)] * 2,
    objective=lambda x: -x[..., 3],
    inequalities=lambda x: sqrt(x[..., 4]) + sqrt(x[..., 5]) - 4,
    equalities=variables(
        lambda x1, x2, x3, x4, x5, x6: [
            0.09755988 * x1 * x5 + x1 - 1,
            0.0965842812 * x2 * x6 + x2 - x1,
            0.0391908 * x3 * x5 + x3 + x1 - 1,
            0.03527172 * x4 * x6 + x4 - x1 + x2 - x3,
        ]
    ),
    source="COCONUT benchmark, ex7_2_2",
    notes="The four equalities are printed as inequalities. The printed DE minimum, -0.42, is below the best, -0.4147.",
)
