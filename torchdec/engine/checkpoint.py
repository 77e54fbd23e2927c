"""Saving a solve, and going on from the save exactly as if it had never stopped."""

import time
from dataclasses import replace
from pathlib import Path
from types import NoneType
from typing import Any

import torch

from ..backends.state import SolveState
from ..errors import StorageError
from ..methods import settings_of, subclass_of
from ..methods.stored_lanes import with_named_fields, with_rows
from ..problem.blackbox import known_of
from ..problem.fingerprint import data_digests, digest
from ..problem.noisy_change import KEPT_CALL_SCHEMA
from ..problem.problem import ConstraintNames
from ..problem.recheck import find_change
from ..search.raw_outputs import RawOutputs
from ..support import schema, storage
from ..support.files import PathLike, remove_leftovers, write_atomically
from .devices import resolve_device
from .driver import Driver
from .migration import upgraded, with_verdicts, without_outdated
from .setup import Setup
from .stored_state import details_of, is_milestone, restored, tensors_of
from .validation import require_layouts

INTERVAL_SECONDS = 30.0
_DIGESTS = (
    "x0",
    "known",
    "bounds",
    "integrality",
    "params",
    "variables",
    "requirements",
    "cheap_inequalities",
    "noisy",
)
_NEW_IN_FORMAT_3 = ("is_tolerance_given", "local_solver")
_NEW_IN_FORMAT_4 = {"starts": 1}  # with the value that earlier solves had in effect
_RAW_OUTPUTS = "raw_outputs"
_SCHEMA = {
    "identity": {"runs": int, "first_run": int, "seed": int, "dtype": str},
    "names": ([[str]], NoneType),
    **dict.fromkeys(("generation", "spent"), int),
    "seconds": schema.NUMBER,
    "symmetric_keys?": bool,
    "hands_over?": bool,
    "draws_for_each_point?": (bool, NoneType),
    "has_later_stage?": bool,
    "backend?": (str, NoneType),
    "last_known_row?": int,
    "device?": str,
    "kept_calls?": [KEPT_CALL_SCHEMA],
    "recordable_share?": schema.MAYBE_NUMBER,
    "milestones?": ([schema.MAYBE_NUMBER], NoneType),
    "samples": [int],
    "populations": [int],
}


def _identity(setup: Setup) -> dict[str, Any]:
    """What shapes the path of the runs. Limits that merely cut it short are left out, so that they can be raised."""
    method, stop = setup.asked.method, setup.asked.stop.as_json()
    if not setup.problem.noisy:  # its stages are planned by all of them
        del stop["max_generations"], stop["max_seconds"]
    budget = setup.stop.max_evaluations
    is_lockstep = method.lockstep and not (setup.problem.has_free_points or setup.problem.noisy)
    if is_lockstep and (budget is None or budget >= method.cost(0, setup.problem.size)):
        stop["max_evaluations"] = None
    return {
        "method": method.name,
        "subclass": subclass_of(method),
        "runs": setup.runs,
        "first_run": setup.first_run,
        "seed": setup.seed,
        "dtype": str(setup.dtype),
        "equality_tolerance": setup.problem.equality_tolerance,
        "is_tolerance_given": setup.problem.is_tolerance_given,
        "x0": digest(None if setup.x0 is None else setup.x0.squeeze(1)),
        **({"known": known.digest} if (known := known_of(setup.problem)) else {}),
        **data_digests(setup.problem),
        **settings_of(method),
        **stop,
    }


def _milestone_basis(setup: Setup) -> list[float | None]:
    """What the targets rest on. A suite may revise it without making its problem another."""
    return [setup.problem.best_known, setup.problem.success_threshold]


def encode_checkpoint(driver: Driver) -> bytes:
    details = details_of(driver.state) | {
        "identity": _identity(driver.setup),
        "names": driver.evaluator.names,
        "is_sparse": driver.setup.method.is_sparse,
        "hands_over": driver.setup.method.hands_over,
        "has_later_stage": driver.setup.has_later_stage,
        "symmetric_keys": driver.setup.symmetric_keys,
        "seconds": driver.seconds,
        "device": driver.setup.device.type,
        "distrusts_tape": driver.distrusts_tape,
        "recordable_share": driver.recordable_share(),
        "milestones": _milestone_basis(driver.setup) if driver.setup.keeps_milestones else None,
    }
    if driver.setup.problem.noisy:
        details["kept_calls"] = driver.evaluator.kept.calls
    if independence := driver.evaluator.independence:
        details["draws_for_each_point"] = independence.draws_for_each_point
    if known := known_of(driver.setup.problem):
        details["last_known_row"] = known.last_row
    tensors = with_named_fields(tensors_of(driver.state), driver.work.rules())
    if len(raw := driver.work.held_outputs(driver.state)):
        tensors = tensors | {_RAW_OUTPUTS: storage.json_tensor(raw.as_json())}
    return storage.encode("checkpoint", tensors, details)


def _adopt(setup: Setup, details: dict[str, Any]) -> Setup:
    """`setup` with a checkpoint's keys; and its seed, dtype, device and kind of search, where those were left open."""
    identity, was_sparse = details["identity"], details.get("is_sparse", False)
    if was_sparse and not setup.method.is_sparse and identity["method"] == setup.method.name:
        raise StorageError("the checkpoint's solve used Ipopt; go on with the same compile, and with torchdec[sparse]")
    setup = setup if was_sparse else setup.without_formula()
    setup = setup if details.get("hands_over") else setup.without_hand_over()
    setup = setup.in_stage(is_last=not details.get("has_later_stage"))
    dtype = torch.float32 if identity["dtype"] == str(torch.float32) else torch.float64
    device = details.get("device")  # the problem's functions are known to work there, and may not on another
    keeps_device = setup.device_is_open and (device == "cpu" or (device == "cuda" and torch.cuda.is_available()))
    return replace(
        setup,
        device=resolve_device(details["device"]) if keeps_device else setup.device,
        seed=identity["seed"] if setup.seed_is_open else setup.seed,
        symmetric_keys=details.get("symmetric_keys", True),
        dtype=dtype if setup.dtype_is_open else setup.dtype,
    )


def decode_checkpoint(data: bytes, path: PathLike) -> storage.Contents:
    contents = storage.decode("checkpoint", data, path)
    with storage.reading(path):
        schema.check(contents[1], _SCHEMA)
    return contents


def resume(setup: Setup, contents: storage.Contents, path: PathLike) -> Driver:
    """A driver that stands where the checkpoint does. The checkpoint may hold more runs than `setup` asks for."""
    details = contents[1]
    # Milestones are whole or absent. They cannot begin in the middle of a run, nor go on towards other targets.
    keeps_milestones = details.get("milestones") == _milestone_basis(setup)
    driver = Driver(replace(_adopt(setup, details), keeps_milestones=keeps_milestones))
    contents = {name: each for name, each in contents[0].items() if keeps_milestones or not is_milestone(name)}, details
    first = setup.first_run - details["identity"]["first_run"]
    rules = driver.work.rules()
    driver.evaluator.mixing.is_due = False  # a call that is watched may round otherwise than it would have
    driver.noise.may_call &= not setup.problem.is_black_box  # or each turn of a study would pay for one
    driver.evaluator.kept.calls = list(details.get("kept_calls", ()))
    if independence := driver.evaluator.independence:
        independence.draws_for_each_point = details.get("draws_for_each_point")
    with storage.reading(path):
        if (raw := contents[0].pop(_RAW_OUTPUTS, None)) is not None:
            driver.evaluator.raw_outputs = RawOutputs.from_json(storage.json_in(raw))
        contents = without_outdated(contents)
        if details["names"]:
            driver.evaluator.names = ConstraintNames(*map(tuple, details["names"]))
            tensors = contents[0] if "symmetric_keys" in details else with_verdicts(contents[0], rules)  # of format 4
            contents = with_rows(tensors, rules), details
            require_layouts(contents, driver.setup, driver.evaluator.names)
            setup.problem.expect(driver.evaluator.names)
        state = restored(driver.state, contents, driver.setup.method, range(first, first + setup.runs))
    driver.go_on_from(upgraded(state, driver.setup.method, rules))
    driver.drop_ended_runs()
    driver.seconds, driver.distrusts_tape = details["seconds"], details.get("distrusts_tape", False)
    driver.outlook.share = details.get("recordable_share")
    driver.evaluator.seconds = (driver.outlook.share or 0) * driver.seconds
    return driver


class CheckpointFile:
    """The file behind `solve(checkpoint=...)`."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._saved: SolveState | None = None
        self._saved_at = time.monotonic()

    def open(self, setup: Setup) -> Driver:
        """A driver that goes on from the file, or a fresh one if there is none. Another solve's file is refused."""
        if not Path(self._path).exists():
            return Driver.fresh(setup)
        remove_leftovers(Path(self._path).parent)
        contents = decode_checkpoint(storage.read_bytes(self._path), self._path)
        stored = contents[1]["identity"]
        if known := known_of(setup.problem):  # its file may have grown, as it does if it is the cache too
            known.cut_to(contents[1].get("last_known_row", 0))
        identity = _identity(_adopt(setup, contents[1]))
        stored = {name: identity[name] for name in _NEW_IN_FORMAT_3 if name in identity} | stored
        stored = {name: value for name, value in _NEW_IN_FORMAT_4.items() if name in identity} | stored
        if known and "known" in stored:  # which points it leaves out shows only once the file is checked
            identity["known"] = stored["known"]
        for name in ["noisy", *(identity | stored)]:  # that changes what the limits mean
            if (then := stored.get(name)) != (now := identity.get(name)):
                name = name.replace("subclass", "the method's source")
                raise self._refusal(f"{name} changed" if name in _DIGESTS else f"{name} was {then}, and is now {now}")
        try:
            setup.problem.begin(stored["seed"], may_recall_seed=False)
            if known and known.digest != stored["known"]:
                raise self._refusal("known changed")
            driver = resume(setup, contents, self._path)
            change = find_change(setup.problem, [driver.result(as_stored=True).stored_points()], driver.setup.device)
        finally:
            setup.problem.release()
        if change:
            raise self._refusal(change)
        self._saved = driver.state
        return driver

    def _refusal(self, difference: str) -> StorageError:
        return StorageError(
            f"{self._path} belongs to another solve: {difference}; use the same arguments, or another checkpoint file"
        )

    def save_if_due(self, driver: Driver) -> None:
        # The first save shows at once whether the file can be written.
        if self._saved is None or driver.done or time.monotonic() - self._saved_at >= INTERVAL_SECONDS:
            self.save(driver)

    def save(self, driver: Driver) -> None:
        if driver.backend.progress.generation >= 0 and driver.state is not self._saved:
            write_atomically(self._path, encode_checkpoint(driver))
            self._saved, self._saved_at = driver.state, time.monotonic()
