"""Classic design problems. A best known value belongs to one formulation, which each states."""

from math import sqrt

from torch import Tensor, pi

from torchdec import Benchmark, Suite

from .algebra import Constant, fourth, total, variables
from .definition import Definition, benchmark


def _welded_beam_limits(weld: Tensor, length: Tensor, height: Tensor, width: Tensor) -> dict[str, Tensor]:
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6
    half_depth = (weld + height) / 2
    radius = (length**2 / 4 + half_depth**2).sqrt()
    polar_moment = 2 * sqrt(2) * weld * length * (length**2 / 12 + half_depth**2)
    direct = load / (sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / polar_moment
    stiffness = 4.013 * young * (height * width**3 / 6) / span**2
    return {
        "shear": (direct**2 + direct * torsion * length / radius + torsion**2).sqrt() - 13600,
        "bending": 6 * load * span / (width * height**2) - 30000,
        "weld within bar": weld - width,
        "cost": 0.10471 * weld**2 + 0.04811 * height * width * (14 + length) - 5,
        "least weld": 0.125 - weld,
        "deflection": 4 * load * span**3 / (young * height**3 * width) - 0.25,
        "buckling": load - stiffness * (1 - height / (2 * span) * sqrt(young / (4 * shear_modulus))),
    }


WELDED_BEAM = Definition(
    bounds=[(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
    objective=variables(
        lambda weld, length, height, width: 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    ),
    inequalities=variables(_welded_beam_limits),
    source="Coello (2000)",
    notes="Seven constraints, l^2/12 in J, and /36 in the buckling load.",
)

_PLATE = 0.0625
PRESSURE_VESSEL = Definition(
    bounds=[(1, 99), (1, 99), (10, 200), (10, 200)],
    integrality=[True, True, False, False],
    objective=variables(
        lambda shell, head, radius, length: (
            0.6224 * _PLATE * shell * radius * length
            + 1.7781 * _PLATE * head * radius**2
            + (_PLATE * shell) ** 2 * (3.1661 * length + 19.84 * radius)
        )
    ),
    inequalities=variables(
        lambda shell, head, radius, length: {
            "shell": 0.0193 * radius - _PLATE * shell,
            "head": 0.00954 * radius - _PLATE * head,
            "volume": 1296000 - pi * radius**2 * length - 4 / 3 * pi * radius**3,
            "length": length - 240,
        }
    ),
    source="Sandgren (1990)",
    notes="Both thicknesses are whole multiples of 0.0625; R and L are in [10, 200].",
)

SPRING = Definition(
    bounds=[(0.05, 2), (0.25, 1.3), (2, 15)],
    objective=variables(lambda wire, coil, turns: (turns + 2) * coil * wire**2),
    inequalities=variables(
        lambda wire, coil, turns: {
            "deflection": 1 - coil**3 * turns / (71785 * fourth(wire)),
            "shear": (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1,
            "surge": 1 - 140.45 * wire / (coil**2 * turns),
            "diameter": (wire + coil) / 1.5 - 1,
        }
    ),
    source="Arora (1989)",
    notes="Tension and compression, all continuous.",
)

SPEED_REDUCER = Definition(
    bounds=[(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
    integrality=[False, False, True, False, False, False, False],
    objective=variables(
        lambda x1, x2, x3, x4, x5, x6, x7: (
            0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934)
            - 1.508 * x1 * (x6**2 + x7**2)
            + 7.4777 * (x6**3 + x7**3)
            + 0.7854 * (x4 * x6**2 + x5 * x7**2)
        )
    ),
    inequalities=variables(
        lambda x1, x2, x3, x4, x5, x6, x7: [
            27 / (x1 * x2**2 * x3) - 1,
            397.5 / (x1 * x2**2 * x3**2) - 1,
            1.93 * x4**3 / (x2 * x3 * fourth(x6)) - 1,
            1.93 * x5**3 / (x2 * x3 * fourth(x7)) - 1,
            ((745 * x4 / (x2 * x3)) ** 2 + 16.9e6).sqrt() / (110 * x6**3) - 1,
            ((745 * x5 / (x2 * x3)) ** 2 + 157.5e6).sqrt() / (85 * x7**3) - 1,
            x2 * x3 / 40 - 1,
            5 * x2 / x1 - 1,
            x1 / (12 * x2) - 1,
            (1.5 * x6 + 1.9) / x4 - 1,
            (1.1 * x7 + 1.9) / x5 - 1,
        ]
    ),
    source="Golinski (1973)",
    notes="x3 is an integer, x5 >= 7.3, and the constants are 7.4777 and 16.9e6.",
)

THREE_BAR_TRUSS = Definition(
    bounds=[(0, 1)] * 2,
    objective=variables(lambda outer, middle: 100 * (2 * sqrt(2) * outer + middle)),
    inequalities=variables(
        lambda outer, middle: [
            2 * (sqrt(2) * outer + middle) / (sqrt(2) * outer**2 + 2 * outer * middle) - 2,
            2 * middle / (sqrt(2) * outer**2 + 2 * outer * middle) - 2,
            2 / (outer + sqrt(2) * middle) - 2,
        ]
    ),
    source="Nowacki (1974)",
    notes="Length 100, load 2, stress limit 2.",
)

_SECTION_LOADS = Constant([61, 37, 19, 7, 1])
CANTILEVER = Definition(
    bounds=[(0.01, 100)] * 5,
    objective=lambda x: 0.0624 * total(x),
    inequalities=lambda x: {"deflection": _SECTION_LOADS.dot(1 / x**3) - 1},
    source="Svanberg (1987)",
    notes="Five hollow square sections.",
)

GEAR_TRAIN = Definition(
    bounds=[(12, 60)] * 4,
    integrality=[True] * 4,
    objective=variables(lambda x1, x2, x3, x4: (1 / 6.931 - x1 * x2 / (x3 * x4)) ** 2),
    source="Sandgren (1990)",
    notes="Four integers for the ratio 1/6.931. Success is within 1 percent.",
)


def _design(name: str, definition: Definition, share: float = 1e-5) -> Benchmark:
    return benchmark(f"engineering/{name}", definition, margin=lambda best: share * abs(best), group="engineering")


ENGINEERING = Suite(
    description="seven classic design problems",
    benchmarks=[
        _design("welded-beam", WELDED_BEAM),
        _design("pressure-vessel", PRESSURE_VESSEL),
        _design("spring", SPRING),
        _design("speed-reducer", SPEED_REDUCER),
        _design("three-bar-truss", THREE_BAR_TRUSS),
        _design("cantilever", CANTILEVER),
        _design("gear-train", GEAR_TRAIN, 1e-2),
    ],
)
