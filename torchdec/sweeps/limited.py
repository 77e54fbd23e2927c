"""A problem with a second objective, restated with a limit on that objective in each run."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from ..errors import ProblemError, unknown
from ..problem.adapters import from_callable
from ..problem.blackbox import BlackBox
from ..problem.functions import Block, UserFunction
from ..problem.problem import Blocks, Problem
from ..problem.raising import Call

_THREE_OBJECTIVES = "trade_off takes two objectives, f and one other; make any further one a constraint"


class Limited(Problem):
    """Its last inequality is the second objective less the run's limit, which is its only param.

    Without limits it lacks that inequality. If it `is_swapped`, the two objectives change places.
    """

    def __init__(self, base: Problem, against: Any, label: str | None = None) -> None:
        if not isinstance(base, Problem):
            raise ProblemError(f"expected a Problem, not {type(base).__name__}; see Problem and load_problem")
        base.refuse_noise("trade_off")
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
        self.is_constant, self._stated_size = False, base.size
        self.bounds, self.formula, self.best_known = base.bounds.reshape(-1, 2), None, None
        self.params, self.attached, self.instances = {}, {}, None

    @staticmethod
    def _second_of(base: Problem, against: Any) -> Problem | Call[list[Block]] | None:
        if isinstance(against, str):
            return None
        if base.is_black_box:
            on_error = base.on_error if isinstance(base, BlackBox) else "raise"
            return from_callable(against, base.bounds, on_error=on_error)
        return base.guarded(UserFunction(against, "second objective", base.params))

    def swapped(self) -> Self:
        return self._with(is_swapped=True)

    def with_limits(self, limits: Tensor) -> Self:
        return self._with(params={f"{self._limited_name} limit": limits}, instances=len(limits))

    @property
    def _limited_name(self) -> str:
        return "f" if self.is_swapped else self.against

    @property
    def limit_row(self) -> str:
        return f"{self._limited_name} - limit"

    def as_searched(self) -> Problem:
        if not (base := self._base.as_searched()).hidden:
            return self
        kinds = {name: getattr(base, name) for name in ("bounds", "variables", "integrality", "rooms")}
        return self._with(_base=base, hidden=base.hidden._replace(stated=self), **kinds)

    def _with(self, **fields: Any) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **fields)
        return other

    def check_params(self) -> None:
        self._base.check_params()

    def release(self) -> None:
        self._base.release()

    def confirm_designs(self, x: Tensor) -> None:
        """As `confirm_answers`, but once for the designs (P, n) of a whole front."""
        self._base.confirm_answers(x, self._own_params(len(x), x))

    def _own_params(self, runs: int, like: Tensor) -> dict[str, Tensor]:
        params = self._base.params_like(like.dtype, like.device)
        return {name: each.expand(runs, *each.shape[1:]) for name, each in params.items()}

    def objectives_at(self, x: Tensor) -> Tensor:
        """f and the second objective (k, 2) at points (k, n)."""
        with torch.no_grad():
            fun, second, *_ = self._parts(x[None])
        return torch.stack([fun.reshape(-1), second.reshape(-1)], 1)

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        fun, second, inequalities, equalities = self._parts(x)
        lowered, held = (second, fun) if self.is_swapped else (fun, second)
        limited: list[Block] = [(self.limit_row, held - limit) for limit in params.values()]
        # Where one objective has no value, neither has the design.
        return Blocks([(None, lowered + 0 * held)], inequalities + limited, equalities)

    def _parts(self, x: Tensor) -> tuple[Tensor, Tensor, list[Block], list[Block]]:
        """Both objectives, and the constraints without the one that is an objective now."""
        own = self._own_params(len(x), x)
        blocks = self._base.call(x, own)
        if self._second is not None:
            second = self._second_at(x[..., : self._stated_size] if self.hidden else x, own)
            return blocks.objective[0][1], second, blocks.inequalities, blocks.equalities
        names = blocks.names().inequalities
        rows = [row for _, block in blocks.inequalities for row in block.reshape(-1, *x.shape[:2]).clone()]
        inequalities: list[Block] = list(zip(names, rows, strict=True))
        _, second = inequalities.pop(self._place_among(names))
        return blocks.objective[0][1], second, inequalities, blocks.equalities

    def _place_among(self, names: Sequence[str]) -> int:
        if self.against not in names:
            listed = f"it has {', '.join(names[:12])}" if names else "it has none"
            raise unknown("inequality", self.against, names, listed)
        if self.cheap and self.against in self.cheap.names:
            raise ProblemError(
                f"{self.against!r} is a cheap inequality, which no design may break; give a function of x as against"
            )
        return names.index(self.against)

    def _second_at(self, x: Tensor, params: Mapping[str, Tensor]) -> Tensor:
        assert self._second
        blocks = self._second.call(x, {}).objective if isinstance(self._second, Problem) else self._second(x, params)
        values = torch.cat([rows.reshape(-1, *x.shape[:2]) for _, rows in blocks])
        if len(values) != 1:
            raise ProblemError(_THREE_OBJECTIVES)
        return values[0]
