"""`sqp`: each run is one local search or several, and a generation is one iteration of each."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from torch import Tensor

from ..errors import SettingError
from ..method_settings import SqpSettings
from ..problem.problem import Problem
from ..search.ledger import Observation, Record
from ..search.search import Rules, Search, Steps
from ..search.stop import Status, Stop
from ..support.tensors import as_arrays, as_tensors
from .base import Method, View
from .local_state import Local
from .sqp_starts import choose_starts, given_count

if TYPE_CHECKING:
    from ..search.host import HostSearch

_ITERATIONS, _ITERATIONS_PER_VARIABLE = 200, 5  # after which a solve may be crawling, so its units are fitted anew
_AMPLE_ITERATIONS = 100  # that a budget must pay for, for each search that goes on beside the others


class SqpState(NamedTuple):
    """`points` (n, runs, starts) are the iterates."""

    points: Tensor
    local: Local


@dataclass(frozen=True, kw_only=True)
class SQP(Method, SqpSettings):
    """Sequential quadratic programming from `x0` or random points. It finds a local optimum, and takes no integers.

    Args:
        tolerance: a run aims at a point where the KKT conditions hold to this, relative to their terms, and has
            converged within a hundred times as much, up to 0.005. It is loosened to what the derivatives can resolve.
        first_step: the length of the first step, as a share of each variable's range.
        starts: the local searches in each run, the first of them from `x0`. The run answers with the best.
    """

    state_type: ClassVar[type] = SqpState
    host_state: ClassVar[tuple[str, ...]] = ("state.local.",)
    lockstep: ClassVar[bool] = False
    weight: ClassVar[int] = 600
    needs_box: ClassVar[bool] = False
    stall_status: ClassVar[Status] = Status.STALLED

    @property
    def name(self) -> str:
        return "sqp"

    def refuse_unfit(self, problem: Problem) -> None:
        if not problem.is_real.all():
            whole = problem.variables.mention(int((~problem.is_real).nonzero()[0]))
            raise SettingError(f"method 'sqp' takes real variables only, and {whole} is not one; use 'auto'")

    def default_stop(self, size: int) -> Stop:
        return Stop(max_generations=1000 + 10 * size)

    def cost(self, generation: int, size: int) -> int:
        return self.starts * (size + 2 if generation else 1)

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        return self.starts * 16 * (size + 4) * (size + constraints)

    def start(self, search: Search) -> Steps[SqpState]:
        from ..search.host import HostSearch  # these load Numba
        from .lanes import open_lanes, place_lanes

        points, values = yield from choose_starts(search, self.starts)
        with HostSearch.beside(search) as host:
            local = open_lanes(host, points.shape[-1])
            place_lanes(local, host, given_count(search), *as_arrays((points, values.outputs, values.violation)))
            return SqpState(points, as_tensors(local))

    def step(self, state: SqpState, search: Search) -> Steps[SqpState]:
        from ..search.host import HostSearch

        with HostSearch.beside(search) as host:
            points, local = as_tensors((yield from self.step_on_host(as_arrays(state), host)))
        return SqpState(points.to(state.points.device), local)

    def step_on_host(self, state: Any, search: "HostSearch") -> Steps[Any]:
        from ..kernels.multistart import rounds
        from ..kernels.nlp.contract import SqpOptions
        from .lanes import Lanes, standing

        if not isinstance(search.workspace, Lanes):
            limits = {"least_reduction": 0.0, "least_noises": 0.0, "least_step": 1e-15, "inset": 0.0}
            options = SqpOptions.make(
                kkt_tolerance=self.tolerance,
                first_step=self.first_step,
                max_iterations=_ITERATIONS + _ITERATIONS_PER_VARIABLE * search.box.size,
                max_setbacks=5,
                corrects_always=False,
                **limits,
            )
            budget = search.rules.budget or 0
            # A small budget that was shared evenly might let no search finish.
            affordable = max(1, budget // (_AMPLE_ITERATIONS * (search.box.size + 2))) if budget else self.starts
            plan = {"budget": budget, "side_by_side": affordable}
            search.workspace = Lanes(state.local, search, rounds.resume_single, options, None, **plan)
        lanes, rows = search.workspace, (search.status[:, 0] == 0).nonzero()[0]
        yield from lanes.take_round(rows, search)
        rounds.write_single_answers(lanes.tables, rows, standing(search), state.local.answer)
        state.local.status[:, 0] = lanes.shared["lane.run"]["status"]
        state.points[:] = lanes.own["solver.x"].transpose(2, 0, 1)
        return state

    def observe(self, state: SqpState, record: Record, generation: int, rules: Rules) -> Observation:
        return Observation(state.local.status, answer=state.local.answer)

    def candidates(self, state: SqpState, rules: Rules) -> list[Any]:
        from .lanes import held_points

        return held_points(state.local, rules)

    def view(self, state: SqpState) -> View:
        return View(state.points)
