"""`surrogate` as a method."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from ...method_settings import SurrogateSettings
from ...search.ledger import Observation, Record, answer_width
from ...search.search import Rules, Search, Steps
from ...search.stop import Status, Stop
from ..base import Method, View
from .state import SurrogateState, capacity, design_size

_DEFAULT_BUDGET = 40  # times n + 2
_MODEL_FLOATS, _MODEL_FLOATS_PER_SLOPE = 100_000, 100  # of a run's models, which last through a generation
_COPIES = 6  # of an archive, at the peak of a generation


@dataclass(frozen=True, kw_only=True)
class Surrogate(Method, SurrogateSettings):
    """For a costly function. It fits models of f and of each constraint to its evaluations, and searches those.

    Args:
        batch: the points that a run proposes at a time. Set it to the number of workers.
    """

    state_type: ClassVar[type] = SurrogateState
    host_state: ClassVar[tuple[str, ...]] = ("state.memory.",)
    lockstep: ClassVar[bool] = False
    clearance: ClassVar[float | None] = 100.0
    stall_status: ClassVar[Status] = Status.STALLED

    @property
    def name(self) -> str:
        return "surrogate"

    def default_stop(self, size: int) -> Stop:
        return Stop(max_evaluations=_DEFAULT_BUDGET * (size + 2))

    def cost(self, generation: int, size: int) -> int:
        return self.batch if generation else design_size(size)

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        points = min(budget or capacity(size), capacity(size)) + self.batch
        return (
            _COPIES * points * (size + constraints + 3)
            + _MODEL_FLOATS
            + _MODEL_FLOATS_PER_SLOPE * size * (size + constraints)
        )

    def start(self, search: Search) -> Steps[SurrogateState]:
        from . import generations  # it loads SciPy and Numba

        return generations.start(search)

    def step(self, state: SurrogateState, search: Search) -> Steps[SurrogateState]:
        from . import generations

        return generations.step(state, search, self.batch)

    def observe(self, state: SurrogateState, record: Record, generation: int, rules: Rules) -> Observation:
        status = state.memory.status.to(record.evaluations.device)
        if rules.budget:
            status = status.masked_fill(record.evaluations >= rules.budget, Status.MAX_EVALUATIONS.code)
        return Observation(status, answer=None if state.answers is None else _offered(state.answers, record, rules))

    def candidates(self, state: SurrogateState, rules: Rules) -> list[Any]:
        return [] if state.answers is None else [state.answers.numpy(force=True)]

    def view(self, state: SurrogateState) -> View:
        return View(state.population)


def _offered(answers: Tensor, record: Record, rules: Rules) -> Tensor:
    """As `Answer.of` takes them, with no verdict. A run that has reached its target answers with the point that did."""
    size, on_record = rules.variables.size, record.feasible_fun
    made_for = on_record if rules.stop.target is None else on_record.where(on_record > rules.stop.target, math.nan)
    known = torch.cat([made_for, answers[:, size : size + 1], torch.zeros_like(on_record), answers], 1)
    return torch.nn.functional.pad(known, (0, answer_width(size, rules.output_count) - known.shape[1]), value=math.nan)
