"""`auto` on a black box with a small budget, where it hands over to `surrogate`."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

from ...errors import TorchdecWarning
from ...problem.problem import Problem
from ...search.box import are_wide
from ...search.stop import Stop
from ..base import Method
from ..surrogate import Surrogate
from .method import Auto

_SMALL_BUDGET = 100  # times n + 2. With more, `auto`'s own searches do about as well
_MOST_EVALUATIONS, _MOST_VARIABLES = 2000, 150  # beyond which fitting models would take longer than most functions do


@dataclass(frozen=True, kw_only=True)
class SurrogateAuto(Surrogate):
    """It keeps the name and the settings that the user gave."""

    hands_over: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return Auto().name

    def as_json(self) -> dict[str, Any]:
        return Auto().as_json()

    def without_hand_over(self) -> Auto:
        return Auto()


def suited_to_budget(method: Method, problem: Problem, stop: Stop) -> Method:
    """The choice does not depend on the workers, nor on any limit that a checkpoint may go on past."""
    is_costly = problem.is_black_box or problem.objective is None
    budget = min(_SMALL_BUDGET * (problem.size + 2), _MOST_EVALUATIONS)
    is_small = stop.max_evaluations is not None and stop.max_evaluations <= budget and problem.size <= _MOST_VARIABLES
    is_suited = method == Auto() and is_costly and is_small and not stop.stall_generations
    if not (is_suited and problem.searched_bounds.isfinite().all()):
        return method
    if (loose := _loosely_bounded(problem)) is None:
        return SurrogateAuto()
    notice = (
        f"{problem.variables.mention(loose)} has bounds so wide that auto takes them for none, and fits no models. "
        "If they are meant, the method 'surrogate' needs far fewer evaluations"
    )
    warnings.warn(notice, TorchdecWarning, stacklevel=4)
    return method


def _loosely_bounded(problem: Problem) -> int | None:
    """The first variable with bounds such as (-1e9, 1e9). They mostly stand for none, and hide all from a model."""
    lower, upper = problem.searched_bounds.reshape(-1, problem.size, 2).unbind(-1)
    places = ((lower == -upper) & are_wide(upper - lower, 1.0)).any(0).nonzero()
    return int(places[0]) if len(places) else None
