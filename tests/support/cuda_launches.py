"""Saving an emulated solve's launches, for `cuda_stand_in/threads.cpp` to repeat under a sanitizer."""

import contextlib
import itertools
import platform
import struct
import subprocess
from pathlib import Path
from unittest.mock import patch

from torchdec.backends.cuda.kernels import Kernel


def _numbers(*values):
    return struct.pack(f"{len(values)}q", *values)


def _extents(extents):
    return _numbers(len(extents), *itertools.chain(*extents.items()))


def room_parts(layout):
    offsets = sorted({offset for name, offset in layout.items() if name.endswith("_at")})
    ends = [*offsets[1:], layout["shared_bytes"] + layout["overflow_bytes"]]
    return {offset: end - offset for offset, end in zip(offsets, ends, strict=True)}


@contextlib.contextmanager
def saving_launches(path):
    """Each has its grid, its room's parts, its argument, and its tensors before and after."""

    def launch(kernel, job, blocks):
        tensors = {
            getattr(type(job.packed), name).offset: each for name, each in job.tensors.items() if name != "overflow"
        }

        def contents():
            return b"".join(tensors[field].cpu().numpy().tobytes() for field in sorted(tensors))

        file.write(_numbers(blocks, kernel.layout["threads"]) + _extents(room_parts(kernel.layout)))
        file.write(_extents({field: each.nbytes for field, each in tensors.items()}) + bytes(job.packed) + contents())
        real_launch(kernel, job, blocks)
        file.write(contents())

    real_launch = Kernel.launch
    with Path(path).open("wb") as file, patch.object(Kernel, "launch", launch):
        yield


def repeat(program, path, *omitted_barrier):
    """What it prints. Older sanitizers fail under some kinds of address randomisation, so that is off if it can be."""
    fixed = ["setarch", platform.machine(), "--addr-no-randomize"]
    prefix = fixed if subprocess.run([*fixed, "true"], capture_output=True).returncode == 0 else []
    settings = ["env", "TSAN_OPTIONS=halt_on_error=1", "ASAN_OPTIONS=detect_leaks=0"]
    done = subprocess.run(
        [*settings, *prefix, program, path, *map(str, omitted_barrier)], capture_output=True, text=True, timeout=600
    )
    return done.stdout + done.stderr
