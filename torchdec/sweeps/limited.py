"""A problem with a second objective, restated with a limit on that objective in each run."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor

from ..errors import ProblemError, unknown
from ..problem.blackbox import from_callable
from ..problem.functions import Block, UserFunction
from ..problem.problem import Blocks, Problem
from ..problem.raising import Call

_THREE_OBJECTIVES = "trade_off takes two objectives, f and one other; make any further one a constraint"


class Limited(Problem):
    """Its last inequality is the second objective less the run's limit, which is its only param.

    Without limits it lacks that inequality. If it `is_swapped`, it minimises the second objective instead.
    """

    def __init__(self, base: Problem, against: Any, label: str | None = None) -> None:
        if not isinstance(base, Problem):
            raise ProblemError(f"expected a Problem, not {type(base).__name__}; see Problem and load_problem")
        if isinstance(against, (list, tuple, Mapping)):
            raise ProblemError(_THREE_OBJECTIVES)
        if not (isinstance(against, str) or callable(against)):
            raise ProblemError(f"against must be a function of x or the name of an inequality, not {against!r}")
        if (base.instances or 1) > 1:
            raise ProblemError(f"trade_off takes one instance, and {base.name!r} has {base.instances}; give one row")
        vars(self).update(vars(base))
        self._base, self.is_swapped, self._second = base, False, self._second_of(base, against)
        named = getattr(against, "__name__", "<")
        self.against = against if isinstance(against, str) else label or ("second objective" if "<" in named else named)
        self.is_black_box, self.default_tolerance = base.is_black_box, base.default_tolerance
        self.may_be_recorded = base.is_pure and self._second is None
        self.is_constant = False
        self.bounds, self.formula, self.best_known = base.bounds.reshape(-1, 2), None, None
        self.params, self.attached, self.instances = {}, {}, None

    @staticmethod
    def _second_of(base: Problem, against: Any) -> Problem | Call[list[Block]] | None:
        if isinstance(against, str):
            return None
        return (
            from_callable(against, base.bounds)
            if base.is_black_box
            else base.guarded(UserFunction(against, "second objective", base.params))
        )

    def swapped(self) -> Self:
        return self._with(is_swapped=True)

    def with_limits(self, limits: Tensor) -> Self:
        return self._with(params={f"{self.against} limit": limits}, instances=len(limits))

    def _with(self, **fields: Any) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **fields)
        return other

    def check_params(self) -> None:
        self._base.check_params()

    def release(self) -> None:
        self._base.release()

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        own = {
            name: each.expand(len(x), *each.shape[1:])
            for name, each in self._base.params_like(x.dtype, x.device).items()
        }
        blocks = self._base.call(x, own)
        rows = (
            [row for _, block in blocks.inequalities for row in block.reshape(-1, *x.shape[:2]).clone()]
            if self._second is None
            else []
        )
        inequalities: list[Block] = blocks.inequalities
        if self._second is None:
            if self.against not in (names := blocks.names().inequalities):
                listed = f"it has {', '.join(names[:12])}" if names else "it has none"
                raise unknown("inequality", self.against, names, listed)
            inequalities = list(zip(names, rows, strict=True))
            _, second = inequalities.pop(names.index(self.against))
        else:
            second = self._second_at(x, own)
        if self.is_swapped:  # where f has no value, neither has the design
            return Blocks([(None, second + 0 * blocks.objective[0][1])], inequalities, blocks.equalities)
        limited: list[Block] = [(f"{self.against} - limit", second - limit) for limit in params.values()]
        return Blocks([(None, blocks.objective[0][1] + 0 * second)], inequalities + limited, blocks.equalities)

    def _second_at(self, x: Tensor, params: Mapping[str, Tensor]) -> Tensor:
        assert self._second
        blocks = self._second.call(x, {}).objective if isinstance(self._second, Problem) else self._second(x, params)
        values = torch.cat([rows.reshape(-1, *x.shape[:2]) for _, rows in blocks])
        if len(values) != 1:
            raise ProblemError(_THREE_OBJECTIVES)
        return values[0]
