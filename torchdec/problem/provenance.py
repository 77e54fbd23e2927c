"""Which rows of a cache are known to come from one and the same function."""

from bisect import bisect_right
from collections.abc import Collection
from typing import NamedTuple

from .cache import Cache


class Provenance(NamedTuple):
    """Each of the `spans` is a first row and its *group*, which lasts until the next. Earlier rows are of group 0.

    `named` are the outputs that some solve has needed. Any other may be a time or a file's name. Failures that the
    function returned in the first `repaired_rows` are tried again.
    """

    spans: tuple[tuple[int, int], ...] = ()
    named: tuple[str, ...] = ()
    repaired_rows: int = 0

    @classmethod
    def of(cls, store: Cache) -> "Provenance":
        spans = tuple((first, group) for first, group in store.fact("groups") or ())
        return cls(spans, tuple(store.fact("named_outputs") or ()), store.fact("repaired_rows") or 0)

    def group_of(self, row: int) -> int:
        place = bisect_right(self.spans, row, key=lambda span: span[0])
        return self.spans[place - 1][1] if place else 0

    def continued(self, last_row: int, alike: Collection[int]) -> "Provenance":
        """The groups that are `alike` become one, which the rows after `last_row` join. With none, those begin one."""
        earlier = [span for span in self.spans if span[0] <= last_row]
        joined = min(alike, default=1 + max((group for _, group in earlier), default=0)) if last_row else 0
        spans = [(0, 0)]
        for first, group in (*earlier, (last_row + 1, joined)):
            if (merged := joined if group in alike else group) != spans[-1][1]:
                spans.append((first, merged))
        return self._replace(spans=tuple(spans[1:]))

    def write_to(self, store: Cache) -> None:
        facts = {"groups": list(map(list, self.spans)), "named_outputs": list(self.named)}
        for name, value in (*facts.items(), ("repaired_rows", self.repaired_rows)):
            if value or store.fact(name):
                store.note(name, value)
