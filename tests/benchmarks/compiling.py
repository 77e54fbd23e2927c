"""What a first solve costs with an empty kernel cache and in a later process, and how long recording takes.

python tests/benchmarks/compiling.py [auto dec-pfp ...]
"""

import os
import subprocess
import sys
import tempfile
import time

SOLVE = "import torchdec; torchdec.solve(torchdec.load_problem('thesis/20'), {!r}, seed=0)"


def process_seconds(method, cache):
    began = time.perf_counter()
    environment = os.environ | {"TORCHDEC_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", SOLVE.format(method)], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def slowest_recording():
    """Each built-in problem's first generation, which includes recording and checking its tape."""
    import torchdec
    from torchdec.catalog.suites import find_benchmarks

    def seconds(name):
        problem, began = torchdec.load_problem(name), time.perf_counter()
        torchdec.solve(problem, "dec", seed=0, stop=torchdec.Stop(max_generations=1))
        return time.perf_counter() - began

    seconds("thesis/20")
    names = [each.name for suite in ("thesis", "cec2006", "engineering") for each in find_benchmarks(suite)]
    return max((seconds(name), name) for name in names)


if __name__ == "__main__":
    for method in sys.argv[1:] or ["auto", "dec-pfp"]:
        with tempfile.TemporaryDirectory() as cache:
            first, later = (process_seconds(method, cache) for _ in range(2))
        print(f"{method:11} first process {first:5.1f} s, a later one {later:4.1f} s", flush=True)
    print("the slowest recording takes {:.2f} s ({})".format(*slowest_recording()))
