"""The 28 problems of Wu, Mallipeddi and Suganthan (2017), as the organisers' program computes them.

Each is written in y, which is x less its shift. Problems 21 to 28 are 12 to 19 with y rotated.
"""

import functools
from collections.abc import Callable
from math import e, exp, pi
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdec import Benchmark, Problem, Suite
from torchdec.problem.fingerprint import digest

from .algebra import Constant, product, total
from .cec2017_data import read_matrix, read_shift
from .definition import Formulas

_ROTATED_FROM, _ROTATED_OFFSET = 21, 9


class Shifted(NamedTuple):
    """The box is +-`reach`. The functions take y, and g also the matrices whose files are named in `matrices`."""

    reach: float
    objective: Callable[[Tensor], Tensor]
    inequalities: Callable[..., list[Tensor]] | None
    equalities: Callable[[Tensor], list[Tensor]] | None
    counts: tuple[int, int]
    matrices: tuple[str, ...] = ()


def _square(y: Tensor) -> Tensor:
    return total(y**2)


def _ramp(y: Tensor) -> Tensor:
    return _square(y.cumsum(-1))


def _waves(y: Tensor, height: float, frequency: float, offset: float) -> Tensor:
    return total(y**2 - height * (frequency * y).cos() + offset)


_ripple = functools.partial(_waves, height=5000, frequency=0.1 * pi, offset=-4000)
_rastrigin = functools.partial(_waves, height=10, frequency=2 * pi, offset=10)


def _valley(y: Tensor) -> Tensor:
    return 100 * _square(y[..., :-1] ** 2 - y[..., 1:])


def _rosenbrock(y: Tensor) -> Tensor:
    return _valley(y) + _square(y[..., :-1] - 1)


def _ackley(y: Tensor) -> Tensor:
    size = y.shape[-1]
    return 20 + e - 20 * (-0.2 * (_square(y) / size).sqrt()).exp() - (total((2 * pi * y).cos()) / size).exp()


def _griewank(y: Tensor) -> Tensor:
    roots = torch.arange(1, y.shape[-1] + 1, dtype=y.dtype, device=y.device).sqrt()
    return _square(y) / 4000 + 1 - product((y / roots).cos())


def _schaffer(y: Tensor) -> Tensor:
    radius = (y**2 + y.roll(-1, -1) ** 2).sqrt()
    return total(0.5 + (radius.sin() ** 2 - 0.5) / (1 + 0.001 * radius) ** 2)


def _highest(y: Tensor) -> Tensor:
    return y.amax(-1)


def _both_signs(value: Tensor) -> list[Tensor]:
    return [value, -value]


def _cos_plus_sin(value: Tensor) -> Tensor:
    return value.cos() + value.sin()


def _ball(y: Tensor) -> list[Tensor]:
    return [_square(y) - 100 * y.shape[-1]]


def _c06_equalities(y: Tensor) -> list[Tensor]:
    waves = [-total(y * y.sin()), total(y * (pi * y).sin()), -total(y * y.cos()), total(y * (pi * y).cos())]
    return waves + _both_signs(total(y * (2 * y.abs().sqrt()).sin()))


def _c16_equalities(y: Tensor) -> list[Tensor]:
    wave = _cos_plus_sin(total(y.abs()))
    return [wave**2 - wave.exp() - 1 + e]


def _c19_inequalities(y: Tensor) -> list[Tensor]:
    size, radius = y.shape[-1], (y[..., :-1] ** 2 + y[..., 1:] ** 2).sqrt()
    return [10 * (size - 1) * exp(5) - 10 * total((-0.2 * radius).exp()), _square((2 * y).sin()) - size / 2]


def _c20_inequalities(y: Tensor) -> list[Tensor]:
    wave = total(y).cos()
    return [wave**2 - wave / 4 - 0.125, wave.exp() - exp(0.25)]


C = {
    1: Shifted(100, _ramp, lambda y: [_ripple(y)], None, (1, 0)),
    2: Shifted(100, _ramp, lambda y, matrix: [_ripple(matrix.dot(y))], None, (1, 0), ("M_2",)),
    3: Shifted(100, _ramp, lambda y: [_ripple(y)], lambda y: [-total(y * (0.1 * pi * y).sin())], (1, 1)),
    4: Shifted(10, _rastrigin, lambda y: [-total(y * (2 * y).sin()), total(y * y.sin())], None, (2, 0)),
    5: Shifted(
        10,
        _rosenbrock,
        lambda y, *both: [_waves(each.dot(y), 50, 2 * pi, -40) for each in both],
        None,
        (2, 0),
        ("M1_5", "M2_5"),
    ),
    6: Shifted(20, _rastrigin, None, _c06_equalities, (0, 6)),
    7: Shifted(
        50, lambda y: total(y * y.sin()), None, lambda y: _both_signs(total(y - 100 * (y / 2).cos() + 100)), (0, 2)
    ),
    8: Shifted(100, _highest, None, lambda y: [_ramp(y[..., ::2]), _ramp(y[..., 1::2])], (0, 2)),
    9: Shifted(10, _highest, lambda y: [product(y[..., 1::2])], lambda y: [_valley(y[..., ::2]) / 100], (1, 1)),
    10: Shifted(100, _highest, None, lambda y: [_ramp(y), _square(y.diff())], (0, 2)),
    11: Shifted(100, total, lambda y: [product(y)], lambda y: [_square(y.diff())], (1, 1)),
    12: Shifted(100, _rastrigin, lambda y: [4 - total(y.abs()), _square(y) - 4], None, (2, 0)),
    13: Shifted(
        100, _rosenbrock, lambda y: [_rastrigin(y) - 100, total(y) - 2 * y.shape[-1], 5 - total(y)], None, (3, 0)
    ),
    14: Shifted(
        100, _ackley, lambda y: [_square(y[..., 1:]) + 1 - y[..., 0].abs()], lambda y: [_square(y) - 4], (1, 1)
    ),
    15: Shifted(100, lambda y: _highest(y.abs()), _ball, lambda y: [_cos_plus_sin(_highest(y.abs()))], (1, 1)),
    16: Shifted(100, lambda y: total(y.abs()), _ball, _c16_equalities, (1, 1)),
    17: Shifted(
        100,
        _griewank,
        lambda y: [1 - total((y.abs() - (_square(y).unsqueeze(-1) - y**2) - 1).sign())],
        lambda y: [_square(y) - 4 * y.shape[-1]],
        (1, 1),
    ),
    18: Shifted(
        100,
        lambda y: _rastrigin(torch.where(y.abs() < 0.5, y, (2 * y).round() / 2)),
        lambda y: [1 - total(y.abs()), *_ball(y)],
        lambda y: [_valley(y) + product((pi * (y - 1)).sin() ** 2)],
        (2, 1),
    ),
    19: Shifted(50, lambda y: total(y.abs().sqrt() + 2 * (y**3).sin()), _c19_inequalities, None, (2, 0)),
    20: Shifted(100, _schaffer, _c20_inequalities, None, (2, 0)),
}
C |= {number: C[number - _ROTATED_OFFSET] for number in range(_ROTATED_FROM, 29)}


@functools.lru_cache(maxsize=128)  # the same functions are recorded only once
def _functions(number: int, shift: tuple[float, ...], matrices: tuple[Any, ...]) -> list[Any]:
    origin, constants = Constant(shift), list(map(Constant, matrices))
    rotation = constants.pop() if number >= _ROTATED_FROM else None

    def of_x(function: Callable[..., Any] | None, *more: Constant) -> Any:
        def shifted(x: Tensor) -> Any:
            assert function
            y = x - origin.like(x)
            return function(rotation.dot(y) if rotation else y, *more)

        return shifted if function else None

    return [of_x(C[number].objective), of_x(C[number].inequalities, *constants), of_x(C[number].equalities)]


def _build(name: str, number: int, size: int, tolerance: float | None) -> Problem:
    stems = (f"M_{number}",) if number >= _ROTATED_FROM else C[number].matrices
    data = read_shift(number, size), tuple(read_matrix(stem, size) for stem in stems)
    objective, inequalities, equalities = _functions(number, *data)
    problem = Formulas(
        objective,
        [(-C[number].reach, C[number].reach)] * size,
        inequalities=inequalities,
        equalities=equalities,
        equality_tolerance=1e-4 if tolerance is None else tolerance,
        name=name,
    )
    problem.benchmark, problem.data_digest = name, digest(data)
    return problem


def _suite(name: str, size: int) -> Suite:
    benchmarks = [
        Benchmark(
            name=f"{name}/c{number:02}",
            build=functools.partial(_build, f"{name}/c{number:02}", number, size),
            source="Wu, Mallipeddi and Suganthan (2017)",
            notes="It has no feasible point." * (number in (19, 28)),
            group=name,
            shape=(size, *C[number].counts),
        )
        for number in C
    ]
    return Suite(description=f"c01 to c28 of Wu et al. (2017) at n = {size}; needs their data", benchmarks=benchmarks)


N30 = _suite("cec2017", 30)
N10, N50, N100 = (_suite(f"cec2017-n{size}", size) for size in (10, 50, 100))
