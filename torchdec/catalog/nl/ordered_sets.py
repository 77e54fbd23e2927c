"""Special ordered sets: lists of variables of which only one may be nonzero (SOS1), or two neighbours (SOS2).

The variables that may be nonzero are a set's *window*.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

SUFFIXES = ("sosno", "ref", "sos")
# In the suffix sos, which AMPL itself writes for a piecewise-linear term: two flags, and the set's number above them.
_IS_SOS2, _IS_AMPL_S_BINARY, _FLAG_BITS = 1, 2, 4


class OrderedSet(NamedTuple):
    """`members` are variables, in the set's order. `width` is that of a window, 1 or 2."""

    name: str
    width: int
    members: tuple[int, ...]

    @property
    def windows(self) -> int:
        return len(self.members) - self.width + 1


class UnorderedSet(Exception):
    """Its message names a set whose members' order is not given."""


def ordered_sets(suffixes: Mapping[str, Mapping[int, float]]) -> list[OrderedSet]:
    """From the variables' `SUFFIXES`. A set that fits in one window says nothing, and is left out."""
    stated = _of_modeller(suffixes.get("sosno", {}), suffixes.get("ref", {}))
    return [each for each in (*stated, *_of_ampl(suffixes.get("sos", {}))) if each.windows > 1]


def _of_modeller(numbers: Mapping[int, float], weights: Mapping[int, float]) -> Iterator[OrderedSet]:
    """A positive number is an SOS1's, and a negative one an SOS2's. A weight of zero is not written."""
    groups = defaultdict(list)
    for variable, number in sorted(numbers.items()):
        if int(number):
            groups[int(number)].append((weights.get(variable, 0), variable))
    for number, group in groups.items():
        width, ranked = 1 if number > 0 else 2, sorted(group)
        name = f"SOS{width} set {abs(number)}"
        if width == 2 < len(ranked) and any(one[0] == other[0] for one, other in itertools.pairwise(ranked)):
            raise UnorderedSet(f"two members of the {name} have one weight, so their order is not known; see .ref")
        yield OrderedSet(name, width, tuple(variable for _, variable in ranked))


def _of_ampl(codes: Mapping[int, float]) -> Iterator[OrderedSet]:
    """The members come in their order. A set for which AMPL has written binaries and rows itself needs no more."""
    groups = defaultdict(list)
    for variable, code in sorted(codes.items()):
        if int(code):
            groups[int(code) >> _FLAG_BITS].append((variable, int(code)))
    for number, group in groups.items():
        if not any(code & _IS_AMPL_S_BINARY for _, code in group):
            width = 2 if group[0][1] & _IS_SOS2 else 1
            yield OrderedSet(f"AMPL's SOS{width} set {number}", width, tuple(variable for variable, _ in group))
