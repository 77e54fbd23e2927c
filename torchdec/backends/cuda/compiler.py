"""From CUDA C++ to a cubin, by NVRTC or from the kernels' cache."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any

from ...kernels.compiler import cache
from ...support import compile_progress
from .gpu import CudaFault, call

# Each operation must round once and as IEEE 754 says, or the bits would differ from the CPU's.
_OPTIONS = ("--std=c++17", "--fmad=false", "--ftz=false", "--prec-div=true", "--prec-sqrt=true")


@contextlib.contextmanager
def compiled(source: str, architecture: str, *more_options: str) -> Iterator[Any]:
    """NVRTC's program, for `product_of`."""
    options = [each.encode() for each in (f"--gpu-architecture={architecture}", *_OPTIONS, *more_options)]
    program = call("nvrtc", "nvrtcCreateProgram", source.encode(), b"evolve.cu", 0, [], [])
    try:
        try:
            call("nvrtc", "nvrtcCompileProgram", program, len(options), options)
        except CudaFault as fault:
            lines = product_of(program, "ProgramLog").decode(errors="replace").strip("\0\n").splitlines()
            raise CudaFault(f"{fault}: {next((line for line in lines if 'error' in line), 'no log')}") from None
        yield program
    finally:
        call("nvrtc", "nvrtcDestroyProgram", program)


def product_of(program: Any, kind: str) -> bytes:
    """Its "CUBIN", "PTX" or "ProgramLog"."""
    product = bytearray(call("nvrtc", f"nvrtcGet{kind}Size", program))
    call("nvrtc", f"nvrtcGet{kind}", program, product)
    return bytes(product)


def _file_name(source: str, architecture: str) -> str:
    key = repr((source, _OPTIONS, call("nvrtc", "nvrtcVersion")))
    return f"evolve-{architecture}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.cubin"


def is_kept(source: str, architecture: str) -> bool:
    return cache.is_kept(_file_name(source, architecture))


def cubin_of(source: str, architecture: str) -> bytes:
    name = _file_name(source, architecture)
    if (cubin := cache.read_kept(name)) is None:
        with compile_progress.showing(lambda: "the GPU's kernel"), compiled(source, architecture) as program:
            cubin = product_of(program, "CUBIN")
        cache.keep(name, cubin)
    return cubin
