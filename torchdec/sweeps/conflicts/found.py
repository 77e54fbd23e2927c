"""What a search for conflicts gives back, and how that is printed."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, overload

from torch import Tensor

from ...problem.requirements import Reading
from ...support.text import counted, number, plain

NO_PROOF = "This is a search, and no proof"
_SHOWN_GROUPS = 10


class Ending(Enum):
    """Why a search ended, as the start of a sentence and some advice."""

    COMPLETE = "", ""
    TOO_MANY = "There were too many subsets to try", ". Settle these groups, and search again"
    BUDGET = "The budget ran out, or could not pay for a whole trial", ". Raise max_evaluations, or the limit you gave"
    NO_VALUES = (
        "No point had a finite objective, or each lacked a required output",
        ". Check the functions, or give an x0 where they have values",
    )
    INTERRUPTED = "The search was interrupted", ""
    CALLBACK = "The callback ended the search", ""

    def sentence(self, has_groups: bool) -> str:
        cause, advice = self.value
        if has_groups:
            return f"{cause}, so the list was cut short: there may be more groups{advice}"
        return f"{cause}, so nothing was decided: neither a feasible point nor a conflict was found{advice}"


class _Preformatted:
    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, repr=False)
class Conflict(_Preformatted):
    """Requirements that were not met together, though they were without any one of them.

    Attributes:
        relaxations: by name, the least that it alone must give, in its own units, with the others of the group held.
            It is infinite if the requirement had no value wherever those were met.
        x: by name, the point (n,) at which it gives just that much.
        readings: by name, for a black box with `require`: the output's value at that point, beside each broken limit.
    """

    relaxations: dict[str, float]
    x: dict[str, Tensor] = field(compare=False)
    readings: dict[str, list[Reading]] = field(compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.relaxations)

    def lines(self) -> list[str]:
        names = [plain(name) for name in self.names]
        if len(names) == 1:
            heading = f"{names[0]} was not met anywhere within the bounds. They must widen, or else:"
        else:
            members = f"{', '.join(names[:-1])} and {names[-1]}"
            heading = f"{members} were not met together within the bounds. One must give:"
        width = max(map(len, names))
        return [heading, *(f"  {plain(name):{width}}  {self._remedy(name)}" for name in self.names)]

    def _remedy(self, name: str) -> str:
        if math.isinf(amount := self.relaxations[name]):
            return "must go, since it had no finite value"
        limits = (
            f"{each.requirement} would have to be {each.relation} {number(each.value, each.digits)}"
            for each in self.readings.get(name, ())
        )
        return "; ".join([f"by {number(amount)}", *limits])

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), f"{NO_PROOF}."])


@dataclass(frozen=True, repr=False, eq=False)
class Conflicts(_Preformatted, Sequence[Conflict]):
    """A sequence of `Conflict`s, the smallest first.

    Attributes:
        x: a point (n,) that meets every requirement, if one was found.
        evaluations: of the whole search.
        notes: sentences on what else bears on the answer.
    """

    problem: str
    groups: tuple[Conflict, ...]
    x: Tensor | None
    ending: Ending
    evaluations: int
    seed: int
    notes: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        """Whether a point was found that meets every requirement. If not, an empty list has decided nothing."""
        return self.x is not None

    @property
    def complete(self) -> bool:
        """False if the search was cut short, so that there may be more groups."""
        return self.ending == Ending.COMPLETE

    @property
    def _remarks(self) -> list[str]:
        caveat = ": a point that it missed may meet a group, or need less." if self else "."
        return [*self.notes, *([] if self.complete else [f"{self.ending.sentence(bool(self))}."]), NO_PROOF + caveat]

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[Conflict]:
        return iter(self.groups)

    @overload
    def __getitem__(self, place: int) -> Conflict: ...
    @overload
    def __getitem__(self, place: slice) -> list[Conflict]: ...
    def __getitem__(self, place: int | slice) -> Conflict | list[Conflict]:
        return list(self.groups)[place]

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, Conflicts | list | tuple) else NotImplemented

    def __repr__(self) -> str:
        verdict = counted(len(self), "conflict") if self else "no conflict" if self.feasible else "UNDECIDED"
        lines = [f"{plain(self.problem)}: {verdict}, seed {self.seed}, {counted(self.evaluations, 'evaluation')}"]
        lines += [line for group in self[:_SHOWN_GROUPS] for line in group.lines()]
        if len(self) > _SHOWN_GROUPS:
            lines.append(f"... and {len(self) - _SHOWN_GROUPS} more, which are no smaller.")
        return "\n".join([*lines, *self._remarks])

    def as_json(self) -> dict[str, Any]:
        groups = [
            {
                "names": each.names,
                "relaxations": each.relaxations,
                "x": {name: x.tolist() for name, x in each.x.items()},
            }
            for each in self
        ]
        return {
            "problem": self.problem,
            "conflicts": groups,
            "feasible": self.feasible,
            "x": None if self.x is None else self.x.tolist(),
            "complete": self.complete,
            "evaluations": self.evaluations,
            "seed": self.seed,
            "notes": self._remarks,
        }
