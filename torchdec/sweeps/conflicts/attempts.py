"""Making trials. Each sweep of them is one solve, whose answers join the evidence."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...engine.setup import Setup, make_setup
from ...engine.solver import Callback, Solver
from ...errors import TorchdecWarning
from ...results.result import Result
from ...search.stop import Status, Stop, UntilFeasible
from .budget import OutOfBudget, Purpose, SearchBudget, is_recorded
from .callers import BatchCaller
from .demands import Subset
from .evidence import Evidence
from .near_misses import PROBES, NearMisses
from .trials import Trial, TrialProblem

_CUT_SHORT = (Status.MAX_SECONDS, Status.MAX_GENERATIONS)
_SEEDS = 2**63
_MOST_BATCHES = 30  # of random points
_SHARE_OF_A_SOLVE = 0.15  # of what is left of the progress bar. How many solves there will be is not known
_LEAST_FORCE = 1e-6  # as a share of the largest, of a requirement that holds the level up
_TIED_WITHIN = 0.1  # of the worst excess, for an answer that has no multipliers


class EndedByCallback(Exception):
    """The user's callback returned a true value."""


class Attempts:
    """Each trial gets as many runs as the user's `runs`. The `evidence` is there once the box has been sampled."""

    evidence: Evidence

    def __init__(
        self, caller: BatchCaller, budget: SearchBudget, callback: Callback | None, show: Callable[[float], None]
    ) -> None:
        self._caller, self._budget, self._callback, self._show = caller, budget, callback, show
        self._solves = 0

    @property
    def width(self) -> int:
        return self._budget.width(self._caller.evaluations)

    def sample(self) -> Evidence:
        """Evaluate the user's starts, and random points, which give the requirements their scales."""
        caller = self._caller
        caller.begin()
        starts, size = caller.starts[caller.problem.admits(caller.starts)], caller.problem.size
        left = self._budget.evaluations - caller.evaluations - len(starts)
        ample = self._budget.affordable(caller.evaluations) / self._budget.least
        count = int(min(caller.sample_size, max(ample, size + 2), left))
        if count < 1:
            raise OutOfBudget
        # If all fail and no start is given, further batches are drawn, with up to half of the budget.
        batches = 1 if len(starts) else int(min(max(left / count / 2, 1), _MOST_BATCHES))
        for batch in range(batches):
            x = caller.random_points(count, batch)
            outputs = caller.outputs_at(np.vstack([starts, x]))
            if np.isfinite(outputs[:, 0]).any():
                break
            caller.forget_failures()
        self.evidence = Evidence(caller.demands, size, sample := outputs[len(starts) :])
        self._near_misses = NearMisses(caller.problem, caller.demands, x, sample, caller.setup.dtype)
        self.gather()
        return self.evidence

    def gather(self) -> None:
        """What has been evaluated joins the evidence."""
        if points := self._caller.take_points():
            self.evidence.add(*points)

    def solve_as_stated(self) -> None:
        """A plain solve, up to its first feasible point. It has what trials lack, such as a model's implied bounds."""
        caller, setup = self._caller, self._caller.setup
        stop = UntilFeasible.within(self._budget.stop_for(setup.runs, caller.evaluations, Purpose.FEASIBILITY))
        if len(caller.starts) > (stop.max_evaluations or 0):
            return
        result = self._solved(replace(setup, stop=stop, seed=caller.seed, seed_is_open=False))
        # An infeasible answer depends on the units, so it only stands in for a sample that has failed.
        self._keep_answers(result[result.feasible if len(self.evidence) else result.fun.isfinite()])

    def trial_of(self, subset: Subset) -> Trial:
        """Models bring a held equality to zero, but a lowered one only near it, which would seem a small conflict."""
        held = subset & self.evidence.demands.with_equalities if self._budget.may_use_models else Subset()
        return Trial(subset - held, held)

    def make(self, trials: Sequence[Trial], purpose: Purpose) -> dict[Subset, Subset]:
        """Returns each subset that was not met, with those of its members that seemed to be in the way."""
        caller, evidence, repeats = self._caller, self.evidence, self._caller.setup.runs
        runs = [trial for trial in trials for _ in range(repeats)]
        stop = self._budget.stop_for(len(runs), caller.evaluations, purpose)
        sweep = caller.sweep_of(evidence, runs, np.array([self._start_of(each) for each in runs]))
        result = self._swept(sweep, stop)
        self._keep_answers(result)

        unmet, forces = {}, sweep.forces(result.multipliers.double().numpy())
        for run in result.fun.argsort(descending=True, stable=True).tolist():  # a trial's best run has the last word
            if not evidence.meets(subset := runs[run].subset):
                had = result.evaluations[run] if result.status[run] in _CUT_SHORT else stop.max_evaluations
                if had is not None and had < self._budget.least:
                    raise OutOfBudget
                unmet[subset] = self._in_the_way(subset, forces[run])
        return unmet

    def _start_of(self, trial: Trial) -> int:
        can_hold = bool(trial.lowered) and self.evidence.meets(trial.held)
        return self.evidence.nearest(*trial) if can_hold else self.evidence.nearest(trial.subset)

    def _in_the_way(self, subset: Subset, forces: np.ndarray) -> Subset:
        if forces.max() > 0:  # and so none is NaN
            return frozenset(each for each in subset if forces[each] > _LEAST_FORCE * forces.max())
        excesses = self.evidence.scaled_at_nearest(subset)
        return frozenset(each for each in subset if excesses[each] >= (1 - _TIED_WITHIN) * max(excesses.values()))

    def _swept(self, sweep: TrialProblem, stop: Stop) -> Result:
        caller, stated = self._caller, self._caller.setup
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TorchdecWarning)  # they would be about a problem that the user never stated
            setup = make_setup(
                sweep,
                caller.method,
                seed=(caller.seed + self._solves) % _SEEDS,
                stop=stop,
                x0=sweep.starts.to(stated.dtype)[:, None],
                device=stated.device,
                dtype=stated.dtype,
                compile=is_recorded(stated),
            )
            # As in a solve, only the user's own max_evaluations makes `auto` fit models.
            return self._solved(setup if self._budget.may_use_models else setup.without_hand_over())

    def _solved(self, setup: Setup) -> Result:
        solver = Solver.from_setup(setup, self._callback, None)
        result = solver.finish(lambda share: None)
        self._caller.count(result)
        self._solves += 1
        self._show(1 - (1 - _SHARE_OF_A_SOLVE) ** self._solves)
        if solver.halted_by == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if solver.halted_by == Status.CALLBACK:
            raise EndedByCallback
        return result

    def _keep_answers(self, result: Result) -> None:
        """They are evaluated again, for the requirements that their runs had dropped."""
        x = result.x[:, : self._caller.problem.size].double().numpy()
        if len(x := x[np.isfinite(x).all(1)]):
            self._forgive_near_misses(x, self._caller.outputs_at(x))
        self.gather()

    def _forgive_near_misses(self, x: np.ndarray, outputs: np.ndarray) -> None:
        """Among points (k, n) with their f, g and h (k, 1 + K + L)."""
        caller, misses = self._caller, self._near_misses
        rng = np.random.default_rng([caller.seed, self._solves])
        for place in misses.among(outputs):
            if caller.evaluations + PROBES > self._budget.evaluations:
                raise OutOfBudget
            forgiven = misses.forgiven(outputs[place], caller.outputs_at(misses.probes(x[place], rng)))
            self.evidence.add(x[[place]], outputs[[place]], forgiven)
