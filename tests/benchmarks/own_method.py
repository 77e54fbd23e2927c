"""The manual's `Algorithm` in `solve`, beside the same code in a bare loop with torch's own random numbers.

python tests/benchmarks/own_method.py
"""

import runpy
import time
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import torch

import torchdec

RUNS, GENERATIONS = 100, 300
METHOD = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "own_method.py"))["PBest"]()


def bare(problem):
    lower, upper = problem.bounds.T[:, None, None].expand(-1, RUNS, -1, -1)
    search, state = SimpleNamespace(lower=lower, upper=upper), {}
    search.rand = lambda *shape: torch.rand(RUNS, *shape, dtype=torch.float64)
    search.randint = lambda high, *shape: torch.randint(high, (RUNS, *shape))
    search.sample = lambda count: lower + search.rand(count, problem.size) * (upper - lower)
    for generation in range(GENERATIONS):
        search.progress = generation / GENERATIONS
        x = METHOD.ask(state, search)
        state = METHOD.tell(state, x, problem.evaluate(x), search)


def solved(problem):
    torchdec.solve(problem, METHOD, runs=RUNS, seed=0, stop=torchdec.Stop(GENERATIONS * METHOD.population))


def seconds(function, problem):
    began = time.perf_counter()
    function(problem)
    return time.perf_counter() - began


if __name__ == "__main__":
    for name in ("cec2006/g06", "cec2006/g07", "cec2006/g02"):
        built_in = torchdec.load_problem(name)
        own = torchdec.Problem(built_in.objective, built_in.bounds, inequalities=built_in.inequalities)
        for label, problem in (("built in", built_in), ("as a user's function", own)):
            ratio = median(seconds(solved, problem) / seconds(bare, problem) for _ in range(3))
            print(f"{name} {label:21} {ratio:.2f} times the bare loop's time")
