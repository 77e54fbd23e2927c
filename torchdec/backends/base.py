"""What a back end is given, and what it does."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..methods import Method
from ..search.evaluator import Evaluator, Unfinished
from ..search.ledger import Record
from ..search.raw_outputs import RawOutputs
from ..search.search import Rules, Steps
from ..search.stop import Stop
from .state import SolveState


@dataclass(frozen=True)
class Workload:
    """What stays the same while a batch of runs goes through its generations."""

    method: Method
    evaluator: Evaluator
    stop: Stop
    device: torch.device
    dtype: torch.dtype
    starts: Tensor | None  # the user's, (n, runs, k)
    snapshots: tuple[int, ...]  # the generations at which the population of the batch's first run is kept
    has_first_run: bool  # of the whole solve. Only that batch gives advice on how the problem is stated
    is_fixed: bool  # the box holds a single point, and one evaluation of it will do
    allows_kernels: bool  # they have not been switched off

    @property
    def size(self) -> int:
        return self.evaluator.problem.size

    @property
    def is_lockstep(self) -> bool:
        """As the method is, unless some points are free."""
        return self.method.lockstep and not self.evaluator.has_free_points

    def pays_for_each_point(self, asks_caller: bool) -> bool:
        return asks_caller or self.evaluator.problem.is_black_box

    def rules(self, asks_caller: bool = False) -> Rules:
        uses_kernels = self.allows_kernels and self.device.type == "cpu"
        return Rules(self.evaluator, self.stop, asks_caller, self.method.is_sparse, uses_kernels)

    def members(self, state: SolveState) -> Tensor:
        """The population (n, live runs, N), as the problem's functions see it."""
        problem, searched = self.evaluator.problem, self.method.view(state.method_state).population
        return problem.variables.decode(state.instances.box.snap(searched))[: problem.as_stated.size]

    def held_outputs(self, state: SolveState) -> RawOutputs:
        """The raw outputs at the points that are a run's answer in that state, or may yet become it."""
        raw, ledger = self.evaluator.raw_outputs, state.standing
        if not len(raw) or ledger.record.best is None:
            return raw
        held = [packed[2:, :, 0].T.cpu().numpy() for packed in (ledger.record.best, ledger.answers(self.size).best)]
        held += [] if state.method_state is None else self.method.candidates(state.method_state, self.rules())
        return raw.only(point for each in held for point in each.reshape(-1, each.shape[-1]))

    def with_snapshot(self, state: SolveState) -> SolveState:
        """If one is due. It is NaN if the first run ended before this generation."""
        number = state.generation
        if number not in self.snapshots or state.method_state is None:
            return state
        first_is_live = (state.live.run[0] == 0) & (state.live.generations[0] == number)
        members = torch.where(first_is_live, self.members(state)[:, 0].T, math.nan)
        return replace(state, populations=state.populations | {number: members})


class DeviceLost(Exception):
    """A back end has failed in a way that leaves its device unusable. It may have a recent `state` on the CPU."""

    def __init__(self, cause: str, state: SolveState | None) -> None:
        super().__init__(cause)
        self.state = state


class Progress(NamedTuple):
    """All that the driver's loop needs to know of a `SolveState`."""

    generation: int
    spent: int
    live_runs: int
    over: bool


class Backend(ABC):
    """Takes a workload on from a state, which it holds from then on.

    One that keeps the state in a form of its own overrides `state` and `progress`. The first is read only for a
    result, a checkpoint or a display, and the second after every burst.
    """

    name: ClassVar[str]
    takes_first_population: ClassVar[bool] = True
    """Or else the eager back end draws it, and hands the state on."""
    replays_on_device: ClassVar[bool] = False
    """It can replay a tape on a device other than the CPU."""
    successor: "Backend | None" = None
    """One that has failed in `advance` hands its state to this, which the driver goes on with."""

    def __init__(self, work: Workload, state: SolveState) -> None:
        self._work, self._state = work, state

    @staticmethod
    @abstractmethod
    def obstacle(work: Workload) -> str | None:
        """Why it cannot take this workload, if so."""

    @staticmethod  # noqa: B027
    def prepare(work: Workload, will_record: bool) -> None:
        """Compile what it will need, before the problem is first called."""

    @abstractmethod
    def advance(self, most: int, asks_caller: bool) -> Steps[None]:
        """Take from one to `most` generations, and none past a limit. Runs that have ended leave the batch.

        It yields requests only if it `asks_caller`. Whatever is raised, the state stays that of a whole generation.
        """

    @abstractmethod
    def salvage(self, cut: Unfinished) -> Record | None:
        """The live runs' record with the points of the generation that `advance` has just left unfinished."""

    @property
    def state(self) -> SolveState:
        """As of the last whole generation. It is the same object until the next one, and is never changed in place."""
        return self._state

    @property
    def progress(self) -> Progress:
        state = self._state
        return Progress(state.generation, state.spent, len(state.live.run), state.over)
