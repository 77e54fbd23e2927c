"""What compiling costs, and the default `compile="auto"` beside eager. Each part begins with an empty cache.

python tests/benchmarks/compiling.py [times default]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torchdec
from torchdec.catalog.suites import find_benchmarks

COMPILED = [("thesis/20", "dec-pfp"), ("thesis/21", "dec-pfp"), ("thesis/10", "dec-pfp"), ("thesis/21", "psfdec-pfp")]


def timed(name, method, **options):
    began = time.perf_counter()
    torchdec.solve(torchdec.load_problem(name), method, runs=100, seed=0, **options)
    return time.perf_counter() - began


def compile_seconds(name, method):
    """By how much a process's first solve is slower than its second."""
    first, second = (timed(name, method, compile=True, stop=torchdec.Stop(max_generations=10)) for _ in range(2))
    return first - second


def times(cache):
    for name, method in COMPILED:
        command = [sys.executable, __file__, "--case", name, method]
        cold, cached = (float(subprocess.run(command, capture_output=True, check=True).stdout) for _ in range(2))
        print(f"{name:10} {method:11} cold {cold:5.1f} s, cached {cached:4.1f} s", flush=True)


def default(cache):
    """The two modes swap places from one problem to the next, since a shared machine's speed drifts."""
    for suite in ("thesis", "cec2006", "engineering"):
        seconds = {"auto": 0.0, False: 0.0}
        for number, benchmark in enumerate(find_benchmarks(suite)):
            for mode in list(seconds)[:: 1 if number % 2 else -1]:
                seconds[mode] += timed(benchmark.name, "dec-pfp", compile=mode)
        ratio, files = seconds["auto"] / seconds[False], len(list(Path(cache).iterdir()))
        print(
            f"{suite:12} eager {seconds[False]:4.0f} s, auto {ratio:.2f} times that, {files} in the cache", flush=True
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        print(compile_seconds(*sys.argv[2:]))
    else:
        for part in sys.argv[1:] or ["default", "times"]:
            with tempfile.TemporaryDirectory() as cache:
                os.environ["TORCHINDUCTOR_CACHE_DIR"] = cache
                {"times": times, "default": default}[part](cache)
