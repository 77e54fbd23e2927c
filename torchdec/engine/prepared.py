"""A problem made ready for a solve: on its device and in its dtype, with its box, its starts and any tape."""

import functools
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..backends.base import Workload
from ..backends.choice import choose_backend
from ..errors import ProblemError, TorchdecWarning
from ..problem.raising import is_about_devices, is_about_dtypes
from ..search.box import Box
from ..search.evaluator import Evaluator, Instances
from ..search.rng import run_keys
from ..tape.graph import Formula, Unrecordable
from ..tape.tightening import tightened
from .setup import Setup

_IMPLIED_ROUNDINGS = 1e4


@dataclass(frozen=True)
class Prepared:
    """It covers all the runs of its `setup`. `starts` (n, runs, k) are the user's."""

    setup: Setup
    evaluator: Evaluator
    instances: Instances
    rng_keys: Tensor
    starts: Tensor | None

    @classmethod
    def as_stated(cls, setup: Setup) -> "Prepared":
        """Without calling the problem. That is all that `ask` and `tell` or a stored result need."""
        rng_keys = run_keys(setup.seed, setup.first_run, setup.runs, setup.symmetric_keys).to(setup.device)
        instances, starts = _within(setup, setup.bounds)
        return cls(setup, Evaluator(setup.problem, dtype=setup.dtype), instances, rng_keys, starts)

    @functools.cached_property
    def workload(self) -> Workload:
        setup, (low, high) = self.setup, self.setup.bounds.unbind(-1)
        are_fixed = torch.where(setup.problem.is_real, low == high, low.ceil() == high.floor())
        return Workload(
            setup.method,
            self.evaluator,
            setup.stop,
            setup.device,
            setup.dtype,
            self.starts,
            snapshots=() if setup.first_run else setup.snapshots,
            has_first_run=not setup.first_run,
            is_fixed=bool(are_fixed.all()) and not setup.problem.noisy,
            allows_kernels=setup.allows_kernels,
        )

    @property
    def can_replay(self) -> bool:
        """Whether its back end could use a tape."""
        return self.setup.device.type == "cpu" or choose_backend(self.workload).kind.replays_on_device

    def with_formula(self, may_record: bool, earlier: Evaluator | None = None) -> "Prepared":
        """With a tape if one is wanted, perhaps an `earlier` slice's, and with the bounds that its formula implies."""
        kind, device = choose_backend(self.workload).kind, self.setup.device
        will_record = may_record and wants_tape(self.setup, kind.replays_on_device)
        kind.prepare(self.workload, will_record)
        if not will_record:
            return self._tightened()
        if earlier:
            return replace(self, evaluator=earlier)._tightened()
        from ..search.recording import recorded

        try:
            if self.setup.problem.noisy:
                raise Unrecordable("it is noisy")
            if not self.can_replay:
                raise Unrecordable(f"the {kind.name} back end cannot replay a tape on {device}")
            with torch.no_grad():
                return replace(self, evaluator=recorded(self.evaluator, self.instances, self.rng_keys))._tightened()
        except Unrecordable as reason:
            warnings.warn(f"not recording the problem: {reason}. Going on eagerly", TorchdecWarning, stacklevel=2)
            return self

    def _tightened(self) -> "Prepared":
        """Where there is a formula and it pays to look. A method that needs a box keeps the stated one.

        So does a large model: it would take longer than Ipopt does, whose multipliers a redundant bound would share.
        """
        setup, problem, evaluator = self.setup, self.setup.problem, self.evaluator
        tape, names = problem.formula or (evaluator.tape if self.instances.box.asinh_scale else None, evaluator.names)
        if tape is None or names is None or setup.method.needs_box or setup.method.is_sparse or setup.bounds.ndim == 3:
            return self
        limits = tuple(map(tuple, setup.bounds.tolist())), tuple((~problem.is_real).tolist())
        bounds = _implied_bounds(tape.formula, *limits, len(names.inequalities), problem.equality_tolerance)
        instances, starts = _within(setup, _clear_of_rows(torch.from_numpy(bounds), setup))
        return replace(self, instances=instances, starts=starts)


def _clear_of_rows(implied: Tensor, setup: Setup) -> Tensor:
    """Bounds (n, 2) that the dtype can tell from the rows that imply them, whose multipliers they would take."""
    room = _IMPLIED_ROUNDINGS * torch.finfo(setup.dtype).eps * implied.abs() * implied.new_tensor([-1, 1])
    widened = (implied + room).where(setup.problem.is_real[:, None], implied)
    return widened.clamp(setup.bounds[:, :1], setup.bounds[:, 1:])


def wants_tape(setup: Setup, replays_on_device: bool) -> bool:
    """A user's function is never recorded unasked, since programs count and log their calls."""
    problem = setup.problem
    is_formula = problem.is_pure and not problem.noisy
    is_wanted_anyway = is_formula and (setup.uses_kernels or replays_on_device or setup.method.is_sparse)
    return problem.objective is not None and (is_wanted_anyway if setup.compile == "auto" else bool(setup.compile))


@functools.lru_cache(maxsize=8)  # a study asks again in every turn
def _implied_bounds(
    formula: Formula, bounds: Any, is_integer: tuple[bool, ...], inequalities: int, tolerance: float
) -> np.ndarray:
    return tightened(formula, np.array(bounds), is_integer, inequalities, tolerance)


def _within(setup: Setup, bounds: Tensor) -> tuple[Instances, Tensor | None]:
    problem, device, dtype = setup.problem, setup.device, setup.dtype
    starts = first = None
    if setup.x0 is not None:
        starts = problem.variables.encode(setup.x0[setup.rows].permute(2, 0, 1))
        first = starts[..., 0].T.clamp(*bounds.unbind(-1))
    box = Box.build(problem, bounds, dtype, device, first)
    instances = Instances(box, problem.params_like(dtype, device, setup.rows))
    return instances, None if starts is None else box.clip(starts.to(dtype).to(device))


def suited_to_constants(setup: Setup, error: Exception) -> Setup:
    """After the first call has failed: a setup in the dtype or on the device of the problem's own constants.

    Any other error is raised again.
    """
    if is_about_devices(error) and setup.device_is_open:
        other = torch.device("cuda" if setup.device.type == "cpu" else "cpu")
        return replace(setup, device=other, device_is_open=False)
    if is_about_devices(error):
        raise ProblemError(
            f"x is on {setup.device}, but the problem computes on another device ({error}); "
            "move its modules and constants there, or change device"
        ) from error
    if not is_about_dtypes(error):
        raise error
    if not setup.dtype_is_open or setup.dtype == torch.float32:
        raise ProblemError(
            f"x is {setup.dtype}, but the problem computes in another dtype ({error}); "
            "convert its modules and constants, or change dtype"
        ) from error
    notice = "the problem has float32 weights inside, so it is solved in float32; call .double() on them for float64"
    warnings.warn(notice, TorchdecWarning, stacklevel=2)
    return replace(setup, dtype=torch.float32)
