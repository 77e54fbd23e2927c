"""A problem bound to the live runs of a solve: it takes searched points, and gives f, g and h."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from ..problem.blackbox import BlackBox, CutShort
from ..problem.one_point import Outputs
from ..problem.problem import Blocks, ConstraintNames, Problem
from ..problem.raising import note_the_point
from ..support.clock import working_time
from ..support.tensors import HOST, on_device, select_runs
from ..tape.function_log import FunctionLog
from ..tape.tape import Tape
from .box import Box
from .direct_call import DirectCall, cuts_for_cache
from .free_points import FreePoints
from .independence import Independence
from .kept_calls import KeptCalls
from .mixing import MixingCheck
from .rng import run_keys
from .seeds import CallSeeds
from .seen_points import Batch
from .undeclared_noise import NoiseWatch
from .values import Values

Array = np.ndarray[Any, Any]
T = TypeVar("T")

_MOST_PASSES = 4  # backward ones for a Jacobian, beyond which it is taken by columns
_LEAST_COPIES = 6  # for autograd; they cost next to nothing, and a small problem then sees as many as it is charged
_KEPT_RUNS, _KEPT_POINTS = 4, 23  # of a watched call; as many as a new tape is checked at


class Instances(NamedTuple):
    """What differs from run to run: the box, and params of shape (runs, 1, ...)."""

    box: Box
    params: dict[str, Tensor]

    def select(self, rows: Tensor) -> "Instances":
        box = select_runs(self.box, rows) if self.box.lower.shape[1] > 1 else self.box
        return Instances(box, params_at(self.params, rows))


def params_at(params: dict[str, Tensor], rows: Tensor | None) -> dict[str, Tensor]:
    return params if rows is None else {name: value[rows.to(value.device)] for name, value in params.items()}


def flat_params(params: dict[str, Tensor], runs: int) -> np.ndarray:
    """As a tape takes them: float64 (runs, p)."""
    columns = (value.reshape(runs, -1).contiguous().numpy(force=True) for value in params.values())
    return np.concatenate([np.empty((runs, 0)), *columns], 1)


class Unfinished(KeyboardInterrupt):
    """A generation was cut short. A black box had `outputs` (m, k) at `points` (n, k) of the live `rows` (k,)."""

    def __init__(self, by_deadline: bool, points: np.ndarray, rows: np.ndarray, outputs: np.ndarray) -> None:
        super().__init__()
        self.by_deadline, self.points, self.rows, self.outputs = by_deadline, points, rows, outputs

    @classmethod
    def between_calls(cls, by_deadline: bool) -> "Unfinished":
        """All that was evaluated is on record."""
        return cls(by_deadline, np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0)))


class Watched(NamedTuple):
    """A call on a `batch` of (runs, P), with the first few of its points (n, r, p) and their params and outputs."""

    log: FunctionLog
    batch: tuple[int, int]
    points: Tensor
    params: dict[str, Tensor]
    outputs: Tensor


class Evaluator(FreePoints):
    """Holds a problem to the same constraints in every call.

    With a `tape`, the functions are called only to check it, on the device that is their `home`. Without one,
    `seconds` are those spent on calls and on autograd. If it `keeps_a_call`, the first that is checked for mixing
    becomes `watched`.
    """

    seeds: CallSeeds
    """Of a noisy problem's calls. The driver renews them for each generation."""

    def __init__(
        self,
        problem: Problem,
        tape: Tape | None = None,
        names: ConstraintNames | None = None,
        home: torch.device = HOST,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__(problem, names, dtype)
        self.tape, self.home = tape, home
        self.deadline = math.inf  # on the working clock
        self._axes_checked, self.mixing = problem.is_black_box, MixingCheck(problem)
        self.seconds, self.keeps_a_call = 0.0, False
        self.watched: Watched | None = None
        self.kept, self.noise = KeptCalls(), NoiseWatch(problem, is_wanted=False)
        self.independence = Independence(problem) if problem.noisy and not isinstance(problem, BlackBox) else None
        if problem.noisy:  # for calls outside a solve, which are all of one run
            self.seeds = CallSeeds(run_keys(0, 0, 1), torch.zeros(1, 1, dtype=torch.int64, device=HOST))

    @property
    def inequalities(self) -> int:
        return len(self.names.inequalities) if self.names else 0

    def values(self, outputs: Tensor) -> Values:
        return Values.of(outputs, self.inequalities, self.problem.equality_tolerance)

    def outputs(self, points: Tensor, params: dict[str, Tensor], rows: Tensor | None = None) -> Tensor:
        """f, g and h (1 + K + L, runs, P) at points (n, runs, P), whose params are at `rows` if not in order."""
        if not self.noise.is_active:
            return self._outputs(points, params, rows)
        self.noise.before_call()
        outputs = self._outputs(points, params, rows)
        self.noise.after_call(Batch(points, outputs, params, rows), self.names)
        return outputs

    def _outputs(self, points: Tensor, params: dict[str, Tensor], rows: Tensor | None) -> Tensor:
        if isinstance(self.problem, BlackBox):
            return self._of_black_box(self.problem, points, params, rows)
        params, runs = params_at(params, rows), points.shape[1]
        if self.tape:
            none_ended = np.zeros((runs, 1), np.int64)
            arrays = points.contiguous().numpy(force=True), flat_params(params, runs), np.arange(runs), none_ended
            return torch.from_numpy(self.tape.outputs(*arrays, torch.get_num_threads())).to(points.device)
        outputs = self._timed(self._in_cuts if self._axes_checked else self._first_call, points, params)
        if self.problem.noisy:
            self.kept.note(self.problem, points, outputs, rows)
        return outputs

    def _timed(self, work: Callable[..., T], *arguments: Any) -> T:
        began = time.perf_counter()
        returned = work(*arguments)
        self.seconds += time.perf_counter() - began
        return returned

    def _in_cuts(self, points: Tensor, params: dict[str, Tensor]) -> Tensor:
        cuts = cuts_for_cache(points.shape[1], points.numel())
        if not points.is_cpu or len(cuts) == 1 or self.problem.is_black_box:
            return self._checked_call(points, params)
        parts = [self._checked_call(points[:, cut], {name: params[name][cut] for name in params}) for cut in cuts]
        return torch.cat(parts, 1)

    def _checked_call(self, points: Tensor, params: dict[str, Tensor]) -> Tensor:
        try:
            if not self.mixing.is_due:
                return self.call(points, params)
            outputs, mixed = self.mixing.watch(self._kept_call, points, params)
        except Exception as error:
            if not self.problem.is_black_box:  # its points are too costly to ask for again
                note_the_point(error, self.problem.call, self.problem.variables.decode(points).permute(1, 2, 0), params)
            raise
        if mixed:
            assert self.names
            raise mixed.as_error(self.problem, self.names)
        return outputs

    def _kept_call(self, points: Tensor, params: dict[str, Tensor]) -> Tensor:
        if not self.keeps_a_call:
            return self.call(points, params)
        self.keeps_a_call, log, few = False, FunctionLog(), np.s_[:, :_KEPT_RUNS, :_KEPT_POINTS]
        outputs = log.watch(lambda: self.call(points, params), [points, *params.values()])
        own_params = {name: each[:_KEPT_RUNS].clone() for name, each in params.items()}
        self.watched = Watched(
            log, (points.shape[1], points.shape[2]), points[few].clone(), own_params, outputs[few].clone()
        )
        return outputs

    def call(self, points: Tensor, params: dict[str, Tensor], clamps: bool = True) -> Tensor:
        """The same from the problem's own functions, whether or not there is a tape. See `Variables.decode`."""
        x = self.problem.variables.decode(points, clamps).permute(1, 2, 0)
        return self.accept(self.problem.call(x, params))

    def call_at_home(self, points: Tensor, params: dict[str, Tensor]) -> Tensor:
        """`call`, from and to tensors on the CPU."""
        return self.call(*on_device((points, params), self.home)).cpu()

    def bound_to(self, points: Array, params: dict[str, Tensor], outputs: Array) -> Callable[[], None] | None:
        """A quick way to fill the array `outputs` (m, runs, P) at `points` (n, runs, P), again and again.

        It calls each function at the searched points as they are, and skips the checks of a first call. None if that
        will not do for this problem, or not yet.
        """
        problem = self.problem
        is_plain = type(problem).call is Problem.call and problem.objective is not None and problem.on_error == "raise"
        is_checked = self._axes_checked and not self.mixing.is_due and self.names is not None
        is_watched = problem.noisy or self.noise.is_active
        if self.tape or is_watched or problem.variables.are_recoded or not (is_plain and is_checked):
            return None
        return functools.partial(
            self._timed, DirectCall(problem.functions, points, params, outputs, self._check_counts)
        )

    def _first_call(self, points: Tensor, params: dict[str, Tensor]) -> Tensor:
        """Swapped axes show only if the number of points differs from both others, so split the call if need be."""
        size, runs, count = points.shape
        first = next((part for part in (count, 3, 2, 1) if part <= count and part not in (size, runs)), None)
        self._axes_checked = first is not None
        parts = [points] if first in (None, count) else [points[..., :first], points[..., first:]]
        return torch.cat([self._in_cuts(part, params) for part in parts], -1)

    def _of_black_box(
        self, problem: BlackBox, points: Tensor, params: dict[str, Tensor], rows: Tensor | None
    ) -> Tensor:
        size, runs, count = points.shape
        owners = (np.arange(runs) if rows is None else rows.cpu().numpy()).repeat(count)
        x, raw = problem.variables.decode(points).cpu().numpy().reshape(size, -1).T, dict[int, Outputs]()
        seeds = self.seeds.take(owners) if problem.noisy else None
        try:
            table = problem.outputs_at(x, owners, params, time.monotonic() + self.deadline - working_time(), raw, seeds)
        except CutShort as cut:
            self.names = self.names or problem.constraint_names
            finished = points.cpu().numpy().reshape(size, -1)[:, cut.finished]
            named = [raw.get(place) for place in cut.finished.tolist()]
            self.note_outputs(finished, cut.outputs, params, owners[cut.finished], enumerate(named))
            raise Unfinished(cut.by_deadline, finished, owners[cut.finished], cut.outputs) from None
        self.names = self.names or problem.constraint_names
        assert self.names
        self._check_counts(problem.constraint_counts)
        if raw:
            self.note_outputs(points.cpu().numpy().reshape(size, -1), table, params, owners, raw.items())
        outputs = torch.from_numpy(np.ascontiguousarray(table, x.dtype).reshape(-1, runs, count)).to(points.device)
        if problem.noisy:
            self.kept.note(problem, points, outputs, rows, seeds)
        return outputs

    def accept(self, blocks: Blocks) -> Tensor:
        """f, g and h from what the functions returned, or from what the user told."""
        outputs, inequalities = blocks.stack()
        if self.names is None:
            self.names = blocks.names()
        self._check_counts((inequalities, outputs.shape[0] - 1 - inequalities))
        return outputs

    def _check_counts(self, now: tuple[int, ...]) -> None:
        if now != (before := tuple(map(len, self.names or ()))):
            raise ProblemError(
                f"the number of (inequalities, equalities) changed from {before} to {now}; return the same every time"
            )

    def jacobians(self, points: Array, like: Tensor, params: dict[str, Tensor], rows: Array) -> Array | None:
        """(runs, P, 1 + K + L, n) at points (n, runs, P) by autograd, in the dtype and on the device of `like`.

        None if it fails. Each point goes in several times, so that one pass gives a row or a column for each copy.
        """
        return self._timed(self._by_autograd, points, like, params, rows)

    def _by_autograd(self, points: Array, like: Tensor, params: dict[str, Tensor], rows: Array) -> Array | None:
        (size, runs, count), outputs = points.shape, 1 + sum(map(len, self.names or ()))
        copy_count = min(size, max(outputs, _LEAST_COPIES))
        try:
            with torch.inference_mode(False), torch.enable_grad():
                copies = torch.from_numpy(points.repeat(copy_count, -1)).to(like.dtype).to(like.device).requires_grad_()
                traced = self.call(copies, params_at(params, torch.from_numpy(rows)))
                differentiate = _by_columns if outputs > _MOST_PASSES * size else _by_rows
                return differentiate(traced, copies, (runs, count, copy_count))
        except Exception:  # an error that has nothing to do with gradients comes again from the differences
            return None


def _weights(like: Tensor, first: int, shape: tuple[int, int, int]) -> Tensor:
    """For a tensor (k, runs, P C) of that `shape` (runs, P, C): one where copy c meets row `first` + c, else zero."""
    weights = np.zeros((len(like), *shape), np.float32)
    copies = np.arange(min(shape[-1], len(like) - first))
    weights[first + copies, ..., copies] = 1
    return torch.from_numpy(weights.reshape(like.shape)).to(like.device, like.dtype)


def _by_rows(traced: Tensor, copies: Tensor, shape: tuple[int, int, int]) -> Array:
    """Jacobians (runs, P, m, n) from outputs (m, runs, P C) at C copies of each point (n, runs, P C)."""
    passes = [
        torch.autograd.grad(traced, copies, _weights(traced, first, shape), retain_graph=True)[0].numpy(force=True)
        for first in range(0, len(traced), shape[-1])
    ]
    return np.concatenate([each.reshape(-1, *shape) for each in passes], -1)[..., : len(traced)].transpose(1, 2, 3, 0)


def _by_columns(traced: Tensor, copies: Tensor, shape: tuple[int, int, int]) -> Array:
    """The same for C = n. A backward pass is linear in its weights, so differentiating it gives forward slopes."""
    weights = torch.zeros_like(traced, requires_grad=True)
    (slopes,) = torch.autograd.grad(traced, copies, weights, create_graph=True)
    (columns,) = torch.autograd.grad(slopes, weights, _weights(slopes, 0, shape))
    return columns.numpy(force=True).reshape(-1, *shape).transpose(1, 2, 0, 3)
