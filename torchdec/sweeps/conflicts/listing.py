"""From trials to the list of groups: look for a subset that is not met, shrink it, and confirm what remains."""

import contextlib
import itertools
import random
from collections.abc import Iterable

from .attempts import Attempts
from .budget import OutOfBudget, Purpose
from .demands import Subset
from .subsets import TooManySubsets, largest_open, smaller_subsets, smallest_open
from .trials import Trial

MOST_GROUPS = 50
"""There may be exponentially many. With this many, only smaller ones are still looked for."""
_LAST_SWEEPS = 10  # that look for those
_PATIENCE = 300  # subsets in a row that are tried for a further group, and are met


class Listing:
    """A *lead* is a subset that a brief trial did not meet, or that seemed to be in its way.

    It becomes a group once points have met it without each of its members, and a thorough trial from each of those
    points has failed to bring that member in. Either is forgotten as soon as any point meets it.
    """

    def __init__(self, attempts: Attempts, seed: int) -> None:
        self._attempts, self._evidence, self._rng = attempts, attempts.evidence, random.Random(seed)
        self._everything = attempts.evidence.demands.everything
        self._leads: list[Subset] = []
        self._confirmed: list[Subset] = []

    @property
    def groups(self) -> list[Subset]:
        """The smallest first, and else in the order in which the user stated them."""
        return sorted((each for each in self._confirmed if not self._evidence.meets(each)), key=_rank)

    def try_everything(self) -> None:
        self._try([self._everything], Purpose.FEASIBILITY)

    def complete(self) -> bool:
        """Go on until no subset is open. False if they are too many; the smallest have then had some more trials."""
        try:
            if self._explore_largest():
                return True
        except TooManySubsets:
            pass
        for _ in range(_LAST_SWEEPS):
            self._leads, listed = [], self.groups[:MOST_GROUPS]
            if not (subsets := self._some(smallest_open(self._everything, listed, self._evidence.meets))):
                break
            self._try(subsets)
            self._follow_leads(len(self.groups) + len(subsets))
        return False

    def recheck(self) -> bool:
        """Spend the rest of the budget on the groups. True if that has met one."""
        if groups := self.groups:
            with contextlib.suppress(OutOfBudget):
                self._attempts.make(self._tests_of(groups), Purpose.RECHECK)
        return groups != self.groups

    def _explore_largest(self) -> bool:
        self._follow_leads(MOST_GROUPS)
        in_vain = 0
        while subsets := self._largest_open():
            if (count := len(self.groups)) >= MOST_GROUPS or in_vain >= _PATIENCE:
                return False
            self._try(subsets)
            self._follow_leads(MOST_GROUPS)
            in_vain = 0 if len(self.groups) > count else in_vain + len(subsets)
        return True

    def _largest_open(self) -> list[Subset]:
        chosen, groups = list[Subset](), self.groups

        def is_covered(subset: Subset) -> bool:
            return self._evidence.meets(subset) or any(subset <= each for each in chosen)

        while len(chosen) < self._attempts.width:
            if (subset := largest_open(self._everything, groups, is_covered, self._rng)) is None:
                break
            chosen.append(subset)
        return chosen

    def _follow_leads(self, most_groups: int) -> None:
        while (leads := self._open_leads()) and (room := most_groups - len(self.groups)) > 0:
            if minimal := [lead for lead in leads if all(self._evidence.meets(lead - {each}) for each in lead)]:
                self._confirm(minimal[:room])
            else:
                self._try(self._some(itertools.chain.from_iterable(map(self._smaller_subsets, leads))))

    def _open_leads(self) -> list[Subset]:
        """Those that hold no group and no other lead. A larger one counts again if the lead in it is met."""
        self._leads = sorted({each for each in self._leads if not self._evidence.meets(each)}, key=_rank)
        groups, leads = self.groups, list[Subset]()
        for lead in self._leads:
            if not any(each <= lead for each in (*groups, *leads)):
                leads.append(lead)
        return leads

    def _smaller_subsets(self, lead: Subset) -> Iterable[Subset]:
        excesses = self._evidence.scaled_at_nearest(lead)
        return smaller_subsets(sorted(excesses, key=excesses.__getitem__), self._evidence.meets)

    def _some(self, subsets: Iterable[Subset]) -> list[Subset]:
        return list(dict.fromkeys(itertools.islice(subsets, self._attempts.width)))

    def _try(self, subsets: list[Subset], purpose: Purpose = Purpose.LEAD) -> None:
        unmet = self._attempts.make([self._attempts.trial_of(each) for each in subsets], purpose)
        self._leads += [*unmet, *unmet.values()]

    def _confirm(self, leads: list[Subset]) -> None:
        """The first of them, and as many more as the sweep has room for."""
        totals = itertools.accumulate(map(len, leads))
        leads = leads[: max(1, sum(total <= self._attempts.width for total in totals))]
        self._confirmed += self._attempts.make(self._tests_of(leads), Purpose.CONFIRMATION)

    def _tests_of(self, groups: list[Subset]) -> list[Trial]:
        """For each member, the trial that lowers it while the rest are held. Also any that holds all equalities."""
        trials = [Trial(frozenset([each]), group - {each}) for group in groups for each in sorted(group)]
        return trials + [each for each in map(self._attempts.trial_of, groups) if each.held and each not in trials]


def _rank(subset: Subset) -> tuple[int, list[int]]:
    return len(subset), sorted(subset)
