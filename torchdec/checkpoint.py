"""Saving a solve, and going on from the save exactly as if it had never stopped."""

from dataclasses import replace
from typing import Any

import torch

from . import storage
from .driver import Driver, Setup
from .errors import StorageError
from .fingerprint import code_digest, data_digests, digest
from .problem import ConstraintNames

INTERVAL_SECONDS = 30.0


def _identity(setup: Setup) -> dict[str, Any]:
    """What shapes the path of the runs. Limits that merely cut it short are left out, so that they can be raised."""
    stop = setup.stop.as_json()
    del stop["max_generations"], stop["max_seconds"]
    budget = setup.stop.max_evaluations
    if setup.method.lockstep and (budget is None or budget >= setup.method.cost(0, setup.problem.size)):
        stop["max_evaluations"] = None
    return {
        "method": setup.method.name,
        "runs": setup.runs,
        "first_run": setup.first_run,
        "seed": setup.seed,
        "dtype": str(setup.dtype),
        "equality_tolerance": setup.problem.equality_tolerance,
        "x0": digest(setup.x0),
        **data_digests(setup.problem),
        **setup.method.as_json(),
        **stop,
    }


def encode_checkpoint(driver: Driver) -> bytes:
    setup = driver.setup
    details = {"identity": _identity(setup), "code": code_digest(setup.problem), "names": driver.evaluator.names}
    return driver.progress.encode(details)


def resume(setup: Setup, contents: storage.Contents, path: storage.PathLike, *, verify: bool = True) -> Driver:
    """A driver that stands where the checkpoint does. `verify` refuses one that belongs to another solve."""
    details = contents[1]
    advice = "use the same arguments, or another checkpoint file"
    for name, now in _identity(setup).items() if verify else ():
        if (then := details["identity"].get(name)) != now:
            shown = "" if name in ("x0", "bounds", "integrality", "params") else f" was {then}, and is now {now}"
            raise StorageError(f"{path} belongs to another solve: {name}{shown or ' changed'}; {advice}")
    driver = Driver(setup)
    if details["names"]:
        driver.evaluator.names = ConstraintNames(*map(tuple, details["names"]))
    driver.progress = driver.progress.restored(contents, setup.method.state_type, setup.device)
    if verify and details["code"] != code_digest(setup.problem) and not _gives_stored_values(driver):
        raise StorageError(f"{path} belongs to another solve: the problem's functions changed; {advice}")
    return driver


def _gives_stored_values(driver: Driver) -> bool:
    """Code that reads differently may still be the same function, which one stored point can tell."""
    progress, size = driver.progress, driver.setup.problem.size
    if progress.live.record.best is None or driver.setup.problem.objective is None:
        return True
    first = torch.zeros(1, dtype=torch.int64, device=driver.setup.device)
    best = progress.live.record.best[:, :1]
    with torch.no_grad():
        blocks = driver.setup.problem.call(best[2 : 2 + size].permute(1, 2, 0), progress.instances.select(first).params)
    now, then, slack = blocks.stack()[0], best[2 + size :], torch.finfo(best.dtype).eps ** 0.6
    return now.shape == then.shape and torch.allclose(now, then, rtol=slack, atol=slack, equal_nan=True)


def adopt(setup: Setup, contents: storage.Contents, *, seed: bool, dtype: bool) -> Setup:
    """`setup` with the checkpoint's seed and dtype, where the caller left them open."""
    identity = contents[1]["identity"]
    stored = torch.float32 if identity["dtype"] == str(torch.float32) else torch.float64
    return replace(setup, seed=identity["seed"] if seed else setup.seed, dtype=stored if dtype else setup.dtype)
