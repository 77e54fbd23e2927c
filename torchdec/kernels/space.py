"""The box in which a run's local searches move, with the kind of each variable, and the run's random numbers."""

from enum import IntEnum, auto
from math import cos, floor, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from .compiler.branchless import greater
from .compiler.jit import helper, inlined
from .compiler.vectors import Vector
from .compiler.views import Struct, ViewType
from .nlp.contract import Nlp, representable, unit_at

LEAST_UNIT = 100.0  # of a variable whose range is wider


class Kind(IntEnum):
    """Of a variable. A `RELAXABLE` integer may be evaluated at fractions, and a `LABEL` has no order."""

    REAL = 0
    ORDERED = auto()
    RELAXABLE = auto()
    LABEL = auto()


class SplitMix(Struct):
    word: int


class Space(NamedTuple):
    nlp: Nlp  # for its size and its dtype
    kinds: Vector
    generator: SplitMix
    least: Vector  # the stated bounds
    most: Vector
    centre: Vector  # these four are an `AsinhScale`. The scale is zero unless the variable is wide
    scale: Vector
    open_below: Vector
    open_above: Vector


SPACE = ViewType(Space, {"constants": "nlp", "run": "generator"})


@helper
def uniform(space: Space) -> float:
    """The run's next random number on (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = np.uint64(space.generator.word) + np.uint64(0x9E3779B97F4A7C15)
    space.generator.word = np.int64(word)  # type: ignore[assignment]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def normal(space: Space) -> float:
    return sqrt(-2 * log(uniform(space))) * cos(2 * pi * uniform(space))


@inlined
def is_kind(space: Space, variable: int, kind: int) -> bool:
    return int(space.kinds[variable]) == kind


@helper
def count_of(space: Space, kind: int) -> int:
    count = 0
    for i in range(space.nlp.size):
        count += is_kind(space, i, kind)
    return count


@helper
def unit_of(space: Space, variable: int, value: float) -> float:
    """As an ordinary search would have it."""
    return unit_at(space.most[variable] - space.least[variable], value, LEAST_UNIT)


@helper
def placed(space: Space, variable: int, value: float) -> float:
    """The nearest value that the variable may take."""
    value = value if is_kind(space, variable, Kind.REAL) else floor(value + 0.5) + 0.0
    return representable(space.nlp.eps, value, space.least[variable], space.most[variable])


@helper
def distance(space: Space, one: Vector, other: Vector) -> float:
    """In units, and infinite if their integers differ."""
    longest = 0.0
    for i in range(space.nlp.size):
        if one[i] != other[i]:
            unit = unit_of(space, i, other[i]) if is_kind(space, i, Kind.REAL) else 0.0
            longest = greater(longest, abs(one[i] - other[i]) / unit)
    return longest
