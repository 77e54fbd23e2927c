"""`on_error="skip"` for torch functions: a point at which they raise has failed, and the rest of its batch has not."""

import math
import warnings
from collections.abc import Mapping, Sequence

from torch import Tensor

from ..errors import ProblemError, TorchdecWarning, describe
from .functions import Block
from .raising import Call, Part, in_parts, may_be_a_point_s

Groups = Sequence[list[Block]]
"""What the objective, the inequalities and the equalities returned."""
Shapes = list[list[tuple[str | None, tuple[int, ...]]]]
"""For each of their blocks, its name and its axes before (runs, points)."""


def _shapes_of(groups: Groups) -> Shapes:
    return [[(name, tuple(rows.shape[:-2])) for name, rows in group] for group in groups]


class Skipper:
    """It keeps the `shapes` that were last returned, for a call in which every point fails."""

    def __init__(self) -> None:
        self.shapes: Shapes | None = None
        self._has_warned = False

    def expect(self, names: Sequence[Sequence[str]]) -> None:
        """Those of the inequalities and of the equalities."""
        groups: list[Sequence[str | None]] = [[None], *names]
        self.shapes = [[(name, ()) for name in group] for group in groups]

    def call(self, call: Call[Groups], x: Tensor, params: Mapping[str, Tensor]) -> Groups:
        """What `call` gives at x (runs, points, n), with NaN for each point at which it raises."""
        try:
            groups = call(x, params)
        except Exception as error:
            if not may_be_a_point_s(error):
                raise
            groups = self._pieced_together(call, x, params, error)
        self.shapes = _shapes_of(groups)
        return groups

    def _pieced_together(self, call: Call[Groups], x: Tensor, params: Mapping[str, Tensor], error: Exception) -> Groups:
        whole, first_failure = None, None
        for part, outcome in in_parts(call, x, params, error):
            if isinstance(outcome, Exception):
                first_failure = first_failure or outcome
            else:  # it is copied at once, since the next call may write into the same buffer
                whole = whole or _all_failed(_shapes_of(outcome), x)
                _fill(whole, part, outcome)
        if whole is None:
            if self.shapes is None:
                count, cause = x[..., 0].numel(), describe(first_failure or error)
                raise ProblemError(f"the functions failed at all {count} first points, as in {cause}") from error
            whole = _all_failed(self.shapes, x)
        if first_failure and not self._has_warned:
            self._has_warned = True
            notice = f"skipping points that fail, the first with {describe(first_failure)}"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)
        return whole


def skipping(function: Call[list[Block]]) -> Call[list[Block]]:
    """One function on its own, with NaN for each point at which it raises."""
    skipper = Skipper()
    return lambda x, params: skipper.call(lambda *part: [function(*part)], x, params)[0]


def _all_failed(shapes: Shapes, x: Tensor) -> Groups:
    return [[(name, x.new_full((*axes, *x.shape[:2]), math.nan)) for name, axes in group] for group in shapes]


def _fill(whole: Groups, part: Part, returned: Groups) -> None:
    if _shapes_of(returned) != _shapes_of(whole):
        raise ProblemError("the functions' constraints changed between points; return the same every time")
    for ours, theirs in zip(whole, returned, strict=True):
        for (_, rows), (_, values) in zip(ours, theirs, strict=True):
            rows[(..., *part.place)] = values
