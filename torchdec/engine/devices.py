"""Choosing a device and a dtype, and keeping a solve within the device's memory."""

import functools
import warnings
from pathlib import Path

import psutil
import torch

from ..backends.cuda.gpu import usable
from ..errors import SettingError, TorchdecWarning, unknown
from ..results.history import TYPICAL_SAMPLES

DTYPES = {"float64": torch.float64, "float32": torch.float32}
ASSUMED_CONSTRAINTS = 8  # while their number is not known
_SURE_TO_FIT = 1 << 20  # bytes; asking the system would take a twentieth of so small a solve's time


def is_open(device: str | torch.device) -> bool:
    return str(device).lower() == "auto"


def resolve_device(device: str | torch.device, prefers_cuda: bool = False) -> torch.device:
    """The device "auto" passes over MPS, which would lower the precision unasked."""
    if is_open(device):
        return usable(torch.device("cuda" if prefers_cuda else "cpu"))
    name = str(device).lower()
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda", "mps") or (name != kind and not index.isdecimal()):
        raise unknown("device", name, ("auto", "cpu", "cuda", "mps"), "choose from auto, cpu, cuda, cuda:K, mps")
    if kind == "cpu":
        return torch.device("cpu")
    count = torch.cuda.device_count() if kind == "cuda" else int(torch.backends.mps.is_available())
    if int(index or 0) >= count:
        raise SettingError(f"device {name!r} is not available: torch sees {count} {kind} devices here; use cpu")
    return usable(torch.device(name))


def resolve_dtype(dtype: str | torch.dtype | None, device: torch.device) -> torch.dtype:
    name = "float64" if dtype is None else str(dtype).lower().removeprefix("torch.")
    if name not in DTYPES:
        raise unknown("dtype", name, (), "choose from float64, float32")
    if device.type == "mps" and name == "float64":
        warnings.warn("MPS has no float64; using float32", TorchdecWarning, stacklevel=2)
        return torch.float32
    return DTYPES[name]


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from handing each generation's temporaries back to the system, only to fault them in again.

    It raises its thresholds to the size of the largest block freed so far, up to 32 MiB. The block is never touched.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    if device.type == "mps":
        return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
    available = int(psutil.virtual_memory().available)
    try:  # a container's limit
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available


def result_bytes(size: int, constraints: int) -> int:
    """What one finished run takes, with its history, at the moment that it is copied into a result."""
    return 2 * (8 * (5 * (size + constraints) + 10) + 26 * TYPICAL_SAMPLES)


def require_memory(runs: int, per_run: int, device: torch.device) -> None:
    """Refuse `runs` of `per_run` bytes each if they cannot fit, saying what to lower."""
    if runs * per_run < _SURE_TO_FIT:
        return
    free = free_bytes(device)
    if runs * per_run > free:
        advice = f"lower runs to {free // per_run:,} or fewer, or " if per_run <= free else ""
        raise SettingError(
            f"this needs about {runs * per_run / 1e9:,.1f} GB of memory and {device} has {free / 1e9:,.1f} GB free; "
            f"{advice}lower the population, the starts or the number of variables"
        )
