"""Which subsets of the requirements are worth a trial. Nothing here evaluates anything."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence

from .demands import Subset

IsMet = Callable[[Subset], bool]

_MOST_STEPS = 100_000  # of one walk through subsets, which takes a few tenths of a second
_FEW = 4  # members in doubt, which are dropped one at a time


class TooManySubsets(Exception):
    """A walk was given up before it had shown that no subset is open."""


def smaller_subsets(suspects: Sequence[int], is_met: IsMet) -> Iterator[Subset]:
    """Open subsets of the `suspects`, who come with the least likely first. None if any one can be dropped."""
    whole = frozenset(suspects)
    in_doubt = [each for each in suspects if not is_met(whole - {each})]
    kept = len(in_doubt) // 2 if len(in_doubt) > _FEW else 0
    while kept:
        if not is_met(subset := whole.difference(in_doubt[:-kept])):
            yield subset
        kept //= 2
    yield from (whole - {each} for each in in_doubt)


def largest_open(everything: Subset, groups: Sequence[Subset], is_met: IsMet, rng: random.Random) -> Subset | None:
    """A subset that holds no whole group and is not known to be met, to which nothing can be added.

    A further group can only be in such a subset (Liffiton et al.'s MARCO), so None means that all are known.
    """
    pending: list[tuple[Subset, Subset]] = [(everything, frozenset())]
    for _ in range(_MOST_STEPS):
        if not pending:
            return None
        subset, kept = pending.pop()
        if is_met(subset):
            continue
        if not (inside := [group - kept for group in groups if group <= subset]):
            return _grown(subset, everything, groups)
        members = min(map(sorted, inside), key=len)
        rng.shuffle(members)  # so that the subsets of one sweep are unlike each other
        # Each branch keeps the members that earlier ones dropped, so that no subset is visited twice.
        pending += [(subset - {each}, kept.union(members[:place])) for place, each in enumerate(members)][::-1]
    raise TooManySubsets


def _grown(subset: Subset, everything: Subset, groups: Sequence[Subset]) -> Subset:
    for each in sorted(everything - subset):
        if not any(group <= subset | {each} for group in groups):
            subset |= {each}
    return subset


def smallest_open(everything: Subset, groups: Sequence[Subset], is_met: IsMet) -> Iterator[Subset]:
    """Subsets that hold no group, are not known to be met, and are smaller than some group. All have one size."""
    sizes = range(1, max(map(len, groups), default=0))
    subsets = itertools.chain.from_iterable(itertools.combinations(sorted(everything), size) for size in sizes)
    size = None
    for subset in map(frozenset, itertools.islice(subsets, _MOST_STEPS)):
        if size not in (None, len(subset)):
            return
        if not is_met(subset) and not any(group <= subset for group in groups):
            size = len(subset)
            yield subset
