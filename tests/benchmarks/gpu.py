"""Evaluations a second of the CUDA back end, beside the CPU's kernels and compiled EvoX on the same GPU.

    python tests/benchmarks/gpu.py [--runs 100 10000] [--problems thesis/21] [--repeats 3]

All run DE/best/1/bin with 101 members in float64. torchdec's figures are for whole solves, with their first populations
and their results. The aims for an H100 at n = 10 are 1,000 million with 100 runs, and 4,000 million with 10,000.
`--emulated` tries the script without a GPU, and its figures for the GPU then mean nothing.
"""

import argparse
import importlib.util
import os
import sys
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import torch
from numpy_problems import PROBLEMS
from speed import as_users, evox_de, rate, timed

import torchdec

sys.path.append(str(Path(__file__).parents[1] / "support"))
from emulated_cuda import emulated_cuda, kernel_form

SOLVE_SECONDS = 1


def ours(name, runs, backend, is_recorded=True, is_specialised=True):
    """The solves are as long in time for all, so a faster one has more generations."""
    problem = torchdec.load_problem(name) if is_recorded else as_users(torchdec.load_problem(name))
    stop = torchdec.Stop(max_seconds=SOLVE_SECONDS, stall_generations=0)

    def run():
        with kernel_form(is_specialised), patch.dict(os.environ, TORCHDEC_KERNELS=str(int(backend != "eager"))):
            device = "cpu" if backend == "cpu" else "cuda"
            result = torchdec.solve(problem, "dec-pfp", runs=runs, seed=0, stop=stop, device=device)
        if result.backend != backend:
            raise SystemExit(f"the back end {result.backend} took the place of {backend}")
        return int(result.evaluations.sum())

    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--runs", nargs="+", type=int, default=[100, 10_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--emulated", action="store_true")
    options = parser.parse_args()
    if not (options.emulated or torch.cuda.is_available()):
        raise SystemExit("torch sees no GPU here; --emulated tries the script without one")
    contestants = {
        "cpu": partial(ours, backend="cpu"),
        "cuda-compiled": partial(ours, backend="cuda"),
        "cuda-interpreted": partial(ours, backend="cuda", is_specialised=False),
        "cuda-called": partial(ours, backend="cuda", is_recorded=False),
        "eager": partial(ours, backend="eager", is_recorded=False),
    }
    if importlib.util.find_spec("evox"):
        contestants["evox-compiled"] = partial(evox_de, compile=True, device="cpu" if options.emulated else "cuda")
    else:
        print("evox is not installed")
    print(f"{'problem':10} {'runs':>7} {'contestant':17} {'M evals/s':>10} {'x cpu':>8} {'first call, s':>14}")
    for problem in options.problems:
        for runs in options.runs:
            made = {name: make(problem, runs=runs) for name, make in contestants.items()}
            if options.emulated:
                made |= {name: emulated_cuda()(run) for name, run in made.items() if name.startswith(("cuda", "eager"))}
            compare(f"{problem:10} {runs:7}", made, options.repeats)
    print(
        "on an emulation" if options.emulated else torch.cuda.get_device_name(),
        f"and {torch.get_num_threads()} threads",
    )


def compare(label, contestants, repeats):
    """They take turns, and a ratio is the median of those within a turn."""
    first = {name: timed(run)[1] for name, run in contestants.items()}
    turns = [{name: rate(run) for name, run in contestants.items()} for _ in range(repeats)]
    for name in contestants:
        speed, ratio = median(turn[name] for turn in turns), median(turn[name] / turn["cpu"] for turn in turns)
        print(f"{label} {name:17} {speed / 1e6:10.1f} {ratio:8.2f} {first[name]:14.1f}", flush=True)


if __name__ == "__main__":
    main()
