"""Two GPUs on a machine that has none.

    with emulated_cuda() as gpu:
        result = solve(problem, "dec", device="cuda")
    print(result.backend, gpu.launches)

The product runs unchanged. NVRTC makes real cubins, and NVIDIA's bindings call a stand-in for the driver, which runs
the kernel's own source on the CPU. It needs Linux and g++, and it holds for the thread that enters it.
"""

import contextlib
import ctypes
import functools
from types import SimpleNamespace
from unittest.mock import patch

import torch
from cuda_builds import build_driver, build_fibers
from emulated_tensors import DeviceTensors, named_index

from torchdec.backends.cuda import backend, compiler, gpu, kernels

DEVICES, MEMORY_BYTES = 2, 16 << 30
OUT_OF_RESOURCES, ILLEGAL_ADDRESS = (
    701,
    700,
)  # the errors of a launch that does not begin, and of one that faults


class Controls(ctypes.Structure):
    """Of `cuda_stand_in/driver.cpp`."""

    _fields_ = (
        *((name, ctypes.c_long) for name in ("launches", "failing_launch")),
        *((name, ctypes.c_int) for name in ("failure", "is_lost", "major", "minor", "multiprocessors")),
        ("most_shared_bytes", ctypes.c_int),
        ("streams", ctypes.c_void_p * DEVICES),
    )


@functools.cache
def stand_in():
    """The bindings look for libcuda.so.1, and find that a library of this name is loaded already."""
    if torch.cuda.is_available():
        raise RuntimeError("the real driver is loaded, so the stand-in cannot be; use torch's CPU build")
    driver = ctypes.CDLL(str(build_driver()))
    driver.expect_cubin.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_char_p
    driver.expect_cubin.restype = ctypes.c_bool
    return driver


class Emulation:
    """`sources` are those of the kernels that have been loaded."""

    def __init__(self, controls):
        self.controls, self.sources = controls, []

    @property
    def launches(self):
        return self.controls.launches

    def fail_launch(self, ahead=1, error=OUT_OF_RESOURCES):
        """The next launch fails, or the one so many ahead."""
        self.controls.failing_launch, self.controls.failure = self.launches + ahead, error


def _torch_functions(controls):
    current = [0]
    return {
        "is_available": lambda: True,
        "device_count": lambda: DEVICES,
        "current_device": lambda: current[-1],
        "set_device": current.append,
        "current_stream": lambda device="cuda": SimpleNamespace(cuda_stream=controls.streams[named_index(device)] or 0),
        "get_device_name": lambda device=None: "an emulated GPU",
        "mem_get_info": lambda device=None: (MEMORY_BYTES, MEMORY_BYTES),
        "memory_reserved": lambda device=None: 0,
        "memory_allocated": lambda device=None: 0,
        "synchronize": lambda device=None: None,
    }


def _forget_gpus():
    gpu.gpu_at.cache_clear()
    gpu.lost_gpus.clear()
    backend.faults.clear()


@contextlib.contextmanager
def emulated_cuda(*, strict=False, edit=lambda source: source, shared_bytes=227 * 1024, multiprocessors=132):
    """By default they are H100s. Each use meets them anew, so the back end checks itself again.

    Args:
        strict: refuse what torch refuses on a GPU, such as mixing devices. Otherwise functions may have CPU constants.
        edit: changes the source that is run, but not the cubin's.
    """
    driver, real_cubin_of = stand_in(), compiler.cubin_of
    controls = Controls.in_dll(driver, "controls")
    fresh = Controls(major=9, multiprocessors=multiprocessors, most_shared_bytes=shared_bytes)
    ctypes.pointer(controls)[0] = fresh
    emulation = Emulation(controls)

    def cubin_of(source, architecture):
        cubin = real_cubin_of(source, architecture)
        assert driver.expect_cubin(cubin, len(cubin), bytes(build_fibers(edit(source))))
        emulation.sources.append(source)
        return cubin

    _forget_gpus()
    try:
        with (
            patch.multiple(torch.cuda, **_torch_functions(controls)),
            patch.object(compiler, "cubin_of", cubin_of),
            DeviceTensors(strict, lambda: controls.is_lost),
        ):
            yield emulation
    finally:
        emulation.controls = Controls.from_buffer_copy(controls)
        _forget_gpus()
    assert not driver.pushed_contexts(), "a context was left current"


def any_cuda(**options):
    """The machine's own GPU if it has one, and else the strict emulation."""
    return contextlib.nullcontext() if torch.cuda.is_available() else emulated_cuda(strict=True, **options)


@contextlib.contextmanager
def kernel_form(is_specialised):
    """Have a recorded problem take this form of the kernel, whatever the work ahead and the cache."""
    with (
        patch.object(kernels, "is_worth_compiling", lambda *_: is_specialised),
        patch.object(compiler, "is_kept", lambda *_: False),
    ):
        yield
