"""`Algorithm`, the base of a user's own method in torch, and what takes one through its generations."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from ...errors import SettingError
from ...problem.problem import Evaluation, shown_fun
from ...search.ledger import Observation, Record
from ...search.search import Rules, Search, Steps
from ...search.stop import Status
from ...search.values import Values, best_first
from ...support.settings import check_count
from ...support.tensors import INF, take
from ..auto.schedule import budget_of
from ..base import View
from .base import OwnMethod, plain_setting, source_of
from .draws import SplitMixDraws

State = dict[str, Tensor]


class Surroundings:
    """What an `Algorithm` gets as `search`. Each draw is (runs, *shape), and depends on the seed, the run, the
    generation and its place in that generation alone.

    Attributes:
        lower, upper: (runs, 1, n), in the searched coordinates.
        generation: 0 at first.
        progress: the share of the budget that was spent before this generation, by the run that has spent most.
    """

    def __init__(self, search: Search, spent: int) -> None:
        box, runs = search.box, search.rng_keys.shape[1]
        self.lower, self.upper = (side.permute(1, 2, 0).expand(runs, 1, -1).clone() for side in box[:2])
        self.generation, self.progress = search.generation, min(spent / budget_of(search.rules, box.size), 1.0)
        self._draws = SplitMixDraws(search.rng_keys, search.generation, search.rules.uses_kernels)

    def _uniform(self, shape: tuple[Any, ...], dtype: torch.dtype) -> Tensor:
        sizes = tuple(shape[0]) if len(shape) == 1 and isinstance(shape[0], (tuple, list)) else shape
        return self._draws.uniform(math.prod(sizes), dtype).view(len(self.lower), *sizes)

    def rand(self, *shape: int) -> Tensor:
        """Uniform on (0, 1)."""
        return self._uniform(shape, self.lower.dtype)

    def randn(self, *shape: int) -> Tensor:
        """Standard normal."""
        return (-2 * self.rand(*shape).log()).sqrt() * (2 * math.pi * self.rand(*shape)).cos()

    def randint(self, high: int, *shape: int) -> Tensor:
        """int64, uniform on 0 .. high - 1."""
        high = check_count("randint's high", high, low=1)
        return (self._uniform(shape, torch.float32 if self.lower.is_mps else torch.float64).mul_(high)).long()

    def sample(self, count: int) -> Tensor:
        """Uniform points (runs, count, n) in the box."""
        return self.lower + self.rand(count, self.lower.shape[-1]) * (self.upper - self.lower)


class Algorithm(ABC):
    """A method of your own, for all runs at once. Make it a frozen dataclass, whose fields are its settings.

    Its name is that of its class in lower case, unless it has a `name`. All that changes belongs in the state, a dict
    of tensors that each have the runs first; runs that have ended are cut from it.
    """

    @abstractmethod
    def ask(self, state: State, search: Surroundings) -> Tensor:
        """The next points (runs, P, n). `state` is {} at first, and `tell` gets whatever is put into it here."""

    @abstractmethod
    def tell(self, state: State, x: Tensor, values: Evaluation, search: Surroundings) -> State:
        """The next state, from the points as they were evaluated: inside the box, and with whole integers.

        `values` has `fun` and `violation` (runs, P), which are infinite for a failed point, and the constraints.
        """


class _Absent(Algorithm):
    """Stands for the code of a stored study's method, so that its checkpoints still open."""

    def ask(self, state: State, search: Surroundings) -> Tensor:
        return search.sample(1)

    def tell(self, state: State, x: Tensor, values: Evaluation, search: Surroundings) -> State:
        return {}


class AlgorithmState(NamedTuple):
    """`points` (n, runs, N) are for display. `own` is the user's state, each tensor as (..., runs, 1)."""

    points: Tensor
    own: dict[str, Tensor]


@dataclass(frozen=True, kw_only=True)
class AlgorithmMethod(OwnMethod):
    state_type: ClassVar[type] = AlgorithmState

    algorithm: Algorithm = field(default_factory=_Absent, compare=False)

    @classmethod
    def of(cls, algorithm: Algorithm) -> "AlgorithmMethod":
        own = (
            {each.name: getattr(algorithm, each.name) for each in dataclasses.fields(algorithm)}
            if dataclasses.is_dataclass(algorithm)
            else vars(algorithm)
        )
        label = str(getattr(algorithm, "name", type(algorithm).__name__.lower()))
        return cls(label=label, settings=plain_setting(own), source=source_of(type(algorithm)), algorithm=algorithm)

    def start(self, search: Search) -> Steps[AlgorithmState]:
        return self._generation({}, search)

    def step(self, state: AlgorithmState, search: Search) -> Steps[AlgorithmState]:
        return self._generation(state.own, search)

    def _generation(self, kept: dict[str, Tensor], search: Search) -> Steps[AlgorithmState]:
        """The user gets copies, so a generation that fails changes nothing. One that does not fit is not told."""
        state = {
            name: each[..., 0].movedim(-1, 0).clone(memory_format=torch.contiguous_format)
            for name, each in kept.items()
        }
        spent = int(search.record.evaluations.max()) if search.generation else 0
        surroundings, room = Surroundings(search, spent), (search.rules.budget or 2**62) - spent
        if search.rules.evaluator.has_free_points:  # each run has a room of its own, to which `evaluate` keeps
            room = 2**62
        points = self._checked_points(self.algorithm.ask(state, surroundings), search)
        count = points.shape[-1]
        if search.starts is not None:
            points = torch.cat([search.starts, points[..., search.starts.shape[-1] :]], -1)
        if not search.generation:
            points = search.admitted(points)
        values = yield from search.evaluate(points[..., :room])
        if (x := search.latest_points) is None or count > room:
            return AlgorithmState(points, kept)
        if x.shape[-1] > count:
            best = best_first(values.keys)[:, :count]
            x, values = take(x, best), Values(take(values.outputs, best), take(values.keys, best))
        evaluated = x.permute(1, 2, 0).clone(memory_format=torch.contiguous_format)
        returned = self.algorithm.tell(state, evaluated, _as_evaluation(values, search.rules), surroundings)
        own = self._checked_state(returned, x.shape[1])
        shown = returned.get("x", torch.empty(0))
        is_population = shown.ndim == 3 and shown.shape[-1] == len(x) and shown.shape[1] > 0
        return AlgorithmState(shown.detach().permute(2, 0, 1).to(x) if is_population else x, own)

    def _checked_points(self, asked: Any, search: Search) -> Tensor:
        """As (n, runs, P) inside the box. A NaN becomes the middle of its range."""
        box, runs = search.box, search.rng_keys.shape[1]
        if not (
            isinstance(asked, Tensor) and asked.ndim == 3 and asked.shape[::2] == (runs, box.size) and asked.shape[1]
        ):
            raise SettingError(
                f"{self.label}'s ask returned {_described(asked)}; it must return a tensor (runs, P, n) = "
                f"({runs}, P, {box.size}) with P at least 1, such as search.sample(P)"
            )
        points = asked.detach().to(box.lower).permute(2, 0, 1)
        return box.clip(points.where(points == points, box.middle))

    def _checked_state(self, returned: Any, runs: int) -> dict[str, Tensor]:
        if not isinstance(returned, dict):
            raise SettingError(f"{self.label}'s tell returned {_described(returned)}; it must return a dict of tensors")
        for name, value in returned.items():
            if not (isinstance(name, str) and isinstance(value, Tensor) and value.shape[:1] == (runs,)):
                raise SettingError(
                    f"{self.label}'s state[{name!r}] is {_described(value)}; each entry needs a name in text, and a "
                    f"tensor with the {runs} runs first. Expand what they share, or take it from search.generation"
                )
        return {name: value.detach().movedim(0, -1).unsqueeze(-1) for name, value in returned.items()}

    def observe(self, state: AlgorithmState, record: Record, generation: int, rules: Rules) -> Observation:
        return Observation((record.evaluations >= (rules.budget or 2**62)) * Status.MAX_EVALUATIONS.code)

    def view(self, state: AlgorithmState) -> View:
        return View(state.points)


def _as_evaluation(values: Values, rules: Rules) -> Evaluation:
    constraints, count = values.outputs[1:].permute(1, 2, 0).clone(), rules.inequalities
    violation = values.violation.clone()
    fun = shown_fun(values.fun).masked_fill_(violation == INF, INF)
    return Evaluation(fun, constraints[..., :count], constraints[..., count:], violation)


def _described(value: Any) -> str:
    if value is None:
        return "None, as if a return were missing"
    return f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"
