"""Which stages a noisy solve has, and what each may spend."""

from dataclasses import replace
from typing import NamedTuple

from ...errors import SettingError
from ...problem.problem import Problem
from ...search.stop import Stop
from ..auto import Auto
from ..base import Method
from ..surrogate import Surrogate
from .racing import RacingDE
from .regression import Regression

_FIRST_SHARE = 0.3  # of each limit
_DEFAULT_BUDGET, _DEFAULT_FOR_SURROGATE = 5000, 100  # times n + 2
_LEAST_FOR_RACING = 100  # times n + 2, for the first stage
_LEAST_BUDGET, _LEAST_GENERATIONS = 10, 2
_REASON = "to search and then to evaluate the answer afresh"


class SearchStage(NamedTuple):
    method: Method
    stop: Stop


class NoisyStages(NamedTuple):
    """What the user `asked` for, with its limits completed; and the stages that do it."""

    asked: SearchStage
    first: SearchStage | None
    last: SearchStage


def stages_for(method: Method, problem: Problem, given: Stop, starts: int) -> NoisyStages:
    """`starts` counts the points of x0."""
    problem.require_box("a noisy problem")
    size, is_surrogate = problem.size, type(method) is Surrogate
    default = (_DEFAULT_FOR_SURROGATE if is_surrogate else _DEFAULT_BUDGET) * (size + 2)
    stop = given.over(Stop(max_evaluations=default))
    if (stop.max_evaluations or default) < starts + _LEAST_BUDGET:
        raise SettingError(f"a noisy problem needs max_evaluations of at least {starts + _LEAST_BUDGET}, {_REASON}")
    if stop.max_generations is not None and stop.max_generations < _LEAST_GENERATIONS:
        raise SettingError(f"a noisy problem needs max_generations of at least {_LEAST_GENERATIONS}, {_REASON}")
    whole = Stop(max_evaluations=stop.max_evaluations, max_seconds=stop.max_seconds, stall_generations=0)
    evaluations = int(_FIRST_SHARE * (stop.max_evaluations or default))
    lower, upper = problem.bounds.unbind(-1)
    may_have_first = not is_surrogate and evaluations >= 2 * starts and bool((lower < upper).any())
    can_afford_racing = evaluations >= _LEAST_FOR_RACING * (size + 2)
    first = None
    if may_have_first and type(method) is not Auto:
        first = SearchStage(method, method.complete(_share_of(stop), size))
    elif may_have_first and can_afford_racing and (stop.max_evaluations or not problem.is_black_box):
        first = SearchStage(RacingDE(stop=stop, share=_FIRST_SHARE, evaluations=evaluations), whole)
    return NoisyStages(SearchStage(method, stop), first, SearchStage(Regression(stop=stop), whole))


def _share_of(stop: Stop) -> Stop:
    """For a method that knows nothing of noise. A target would end it at its first lucky call."""
    return replace(
        stop,
        max_evaluations=stop.max_evaluations and int(_FIRST_SHARE * stop.max_evaluations),
        max_generations=stop.max_generations and int(_FIRST_SHARE * stop.max_generations),
        max_seconds=stop.max_seconds and _FIRST_SHARE * stop.max_seconds,
        target=None,
    )
