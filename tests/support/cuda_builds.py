"""Building the programs of `cuda_stand_in/` with g++. What is built is kept beside the kernels."""

import hashlib
import subprocess
from importlib.metadata import files
from pathlib import Path

from filelock import FileLock

from torchdec.kernels.compiler.cache import cache_folder
from torchdec.tape.meanings import OPERATIONS

SOURCES = Path(__file__).parent / "cuda_stand_in"
BUILT = cache_folder() / "stand-in"
# Only what the source writes as fma may be fused, as under NVRTC's --fmad=false.
FLAGS = ("-std=c++17", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-gnu-unique", "-pthread", "-w")
# g++ would work out atanh(0.3) itself, and round it otherwise than the C library, which the CPU's kernels call.
FLAGS += tuple(f"-fno-builtin-{each.cpp.partition('(')[0]}" for each in OPERATIONS.values() if not each.is_exact)


def build(program, *flags, kernel=""):
    """The path of a program, with the source of a `kernel` in it."""
    texts = [each.read_text() for each in (SOURCES / program, SOURCES / "language.h")]
    path = BUILT / hashlib.sha256(repr((texts, FLAGS, flags, kernel)).encode()).hexdigest()[:24]
    BUILT.mkdir(exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            source, unfinished = path.with_suffix(".cu"), path.with_suffix(".part")
            source.write_text(kernel)
            subprocess.run(
                ["g++", *FLAGS, *flags, f'-DKERNEL="{source}"', SOURCES / program, "-o", unfinished], check=True
            )
            unfinished.rename(path)
    return path


def build_driver():
    header = next(each for each in files("nvidia-cuda-runtime") if each.name == "cuda.h").locate()
    return build("driver.cpp", "-shared", "-fPIC", f"-I{header.parent}", "-Wl,-soname,libcuda.so.1")


def build_fibers(kernel):
    return build("fibers.cpp", "-shared", "-fPIC", "-O2", kernel=kernel)


def build_sanitized(kernel, sanitizers):
    return build("threads.cpp", "-O1", "-g1", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", kernel=kernel)
