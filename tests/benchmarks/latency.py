"""Seconds for `auto` to converge on small smooth problems, as geometric means. It runs against any release.

python tests/benchmarks/latency.py
"""

import statistics
from functools import partial
from timeit import timeit

import torchdec

NAMES = [*(f"thesis/{number}" for number in (2, 11, 20, 21, 38)), "engineering/spring", "engineering/welded-beam"]


def as_a_user_s(problem):
    constraints = {name: getattr(problem, name) for name in ("inequalities", "equalities", "equality_tolerance")}
    return torchdec.Problem(problem.objective, problem.bounds, **constraints)


def seconds(problem, runs):
    torchdec.solve(problem, seed=1, stop=torchdec.Stop(max_generations=3))
    return statistics.median(
        timeit(partial(torchdec.solve, problem, runs=runs, seed=seed), number=1) for seed in range(3)
    )


if __name__ == "__main__":
    for runs in (1, 100):
        for label, make in (("built-in", lambda problem: problem), ("a user's function", as_a_user_s)):
            mean = statistics.geometric_mean(seconds(make(torchdec.load_problem(name)), runs) for name in NAMES)
            print(f"{label:18} {runs:3} runs {mean:7.3f} s", flush=True)
