"""A GPU as NVIDIA's driver has it, through `cuda-bindings`. No other file calls the driver.

Kernels share torch's memory, so they are loaded into the device's primary context, which is the one that torch uses.
It is pushed for each call and popped again, which leaves the thread's current device as it was. Launches go into
torch's current stream, so they are ordered with its operations and with its reuse of freed memory.
"""

import contextlib
import ctypes
import functools
import importlib
from collections.abc import Iterator
from typing import Any

import torch

from ...errors import describe

MOST_THREADS = 256  # in a block. Each may then have all the registers that a thread can address
_BUFFER_POINTER, _BUFFER_SIZE, _END = 1, 2, 0  # cuda.h's CU_LAUNCH_PARAM_*
_LEGACY_STREAM = 1  # torch's default stream. Its own handle, 0, means another if the bindings are set up per thread
_SLOWEST_FAST_DOUBLES = 4  # times a float's time; cards for gaming take 32 or 64

lost_gpus: set[int] = set()
"""A fault inside a kernel leaves all later work on its GPU failing, torch's too, until the process ends."""


class CudaFault(Exception):
    """The compiler, the driver or the kernel has failed. The message says how."""


def bindings(name: str) -> Any:
    """The module "driver" or "nvrtc"."""
    try:
        return importlib.import_module(f"cuda.bindings.{name}")
    except ImportError as error:
        raise CudaFault(f"cuda-bindings is missing ({error}); install torchdec with its extra, as '.[cuda]'") from None


def call(library: str, function: str, *arguments: Any) -> Any:
    """What a function of the bindings gives besides its status: nothing, one value, or a list of them."""
    module = bindings(library)
    try:
        status, *values = getattr(module, function)(*arguments)
    except Exception as error:  # as when the library itself cannot be found
        raise CudaFault(f"{function} raised {describe(error).splitlines()[0]}") from error
    if status:
        raise CudaFault(f"{function} gave {status.name}")
    return values[0] if len(values) == 1 else values or None


class Gpu:
    """Get one from `gpu_at`. Its properties are read without making a context, which takes time and memory."""

    def __init__(self, index: int) -> None:
        call("driver", "cuInit", 0)
        self.device, self._handle = torch.device("cuda", index), call("driver", "cuDeviceGet", index)
        major, minor = (self._attribute(f"COMPUTE_CAPABILITY_{part}") for part in ("MAJOR", "MINOR"))
        self.architecture = f"sm_{major}{minor}"
        self.multiprocessors = self._attribute("MULTIPROCESSOR_COUNT")
        self.most_shared_bytes = self._attribute("MAX_SHARED_MEMORY_PER_BLOCK_OPTIN")
        self.has_fast_doubles = self._attribute("SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO") <= _SLOWEST_FAST_DOUBLES

    def _attribute(self, name: str) -> int:
        attribute = getattr(bindings("driver").CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return int(call("driver", "cuDeviceGetAttribute", attribute, self._handle))

    @functools.cached_property
    def _context(self) -> Any:
        return call("driver", "cuDevicePrimaryCtxRetain", self._handle)

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        call("driver", "cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            with contextlib.suppress(CudaFault):  # the first fault says more
                call("driver", "cuCtxPopCurrent")

    @property
    def _stream(self) -> int:
        return int(torch.cuda.current_stream(self.device).cuda_stream) or _LEGACY_STREAM

    def load(self, cubin: bytes, name: str) -> Any:
        """A kernel of the cubin, which may then use all the shared memory that a block can have."""
        limit = bindings("driver").CUfunction_attribute.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
        with self._current():
            function = call("driver", "cuModuleGetFunction", call("driver", "cuModuleLoadData", cubin), name.encode())
            call("driver", "cuFuncSetAttribute", function, limit, self.most_shared_bytes)
        return function

    def launch(self, function: Any, blocks: int, threads: int, shared_bytes: int, argument: ctypes.Structure) -> None:
        """It does not wait. The argument goes with its size, so that the driver can hold that against the kernel's."""
        size = ctypes.c_size_t(ctypes.sizeof(argument))
        parts = _BUFFER_POINTER, ctypes.addressof(argument), _BUFFER_SIZE, ctypes.addressof(size), _END
        extra, grid = (ctypes.c_void_p * len(parts))(*parts), (blocks, 1, 1, threads, 1, 1)
        with self._current():
            call("driver", "cuLaunchKernel", function, *grid, shared_bytes, self._stream, None, ctypes.addressof(extra))

    def wait(self) -> None:
        """For all that has been launched. A fault inside a kernel shows only now."""
        with self._current():
            call("driver", "cuStreamSynchronize", self._stream)


@functools.cache
def gpu_at(index: int) -> Gpu:
    return Gpu(index)


def usable(device: torch.device) -> torch.device:
    """The CPU in place of a GPU that is lost."""
    return torch.device("cpu") if lost_gpus and device.type == "cuda" and index_of(device) in lost_gpus else device


def index_of(device: torch.device) -> int:
    """torch and the driver number the devices alike."""
    return torch.cuda.current_device() if device.index is None else device.index
