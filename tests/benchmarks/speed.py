"""Evaluations a second of DE/best/1/bin with 101 members in float64, beside the peers.

    python tests/benchmarks/speed.py [--only built-in user] [--repeats 5]

The contestants take turns, and a ratio is the median of those within a turn, since a shared machine's speed drifts.
"""

import argparse
import importlib.util
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

import numpy as np
import torch
from numpy_problems import PROBLEMS

import torchdec

MEMBERS, RUNS, GENERATIONS = 101, 100, 300
LEAST_SECONDS = 1


def as_users(problem):
    """The same functions in a problem that torchdec does not know, and so does not record unasked."""
    constraints = {"inequalities": problem.inequalities, "equalities": problem.equalities}
    return torchdec.Problem(
        problem.objective, problem.bounds, **constraints, equality_tolerance=problem.equality_tolerance
    )


def ours(name, runs=RUNS, compile="auto", users=False):
    problem, stop = torchdec.load_problem(name), torchdec.Stop(max_generations=GENERATIONS, stall_generations=0)
    problem = as_users(problem) if users else problem
    solve = partial(torchdec.solve, problem, "dec-pfp", runs=runs, seed=0, stop=stop, compile=compile)
    return lambda: int(solve().evaluations.sum())


def scipy_vectorized(name):
    from scipy.optimize import NonlinearConstraint, differential_evolution

    (f, g), bounds = PROBLEMS[name], torchdec.load_problem(name).bounds.numpy()
    options = {"recombination": 0.9, "tol": 0, "atol": -1, "polish": False, "vectorized": True, "updating": "deferred"}

    def run():
        start = np.random.default_rng(0).uniform(*bounds.T, (MEMBERS, len(bounds)))
        constraint = NonlinearConstraint(g, -np.inf, 0)
        found = differential_evolution(f, bounds, constraints=constraint, init=start, maxiter=GENERATIONS, **options)
        return MEMBERS * (found.nit + 1)

    return run


def pymoo_de(name):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    (f, g), (lower, upper) = PROBLEMS[name], torchdec.load_problem(name).bounds.numpy().T

    class Peer(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = f(x.T), g(x.T).T

    problem = Peer(n_var=len(lower), n_ieq_constr=len(g(upper)), xl=lower, xu=upper)
    method = DE(MEMBERS, variant="DE/best/1/bin", CR=0.9)
    return lambda: minimize(problem, method, ("n_gen", GENERATIONS // 6), seed=0).algorithm.evaluator.n_eval


def pygmo_de(name, runs=20):
    """The problem in C++ with a static penalty, on an island for each core. pygmo has no thesis/10."""
    import pygmo

    if (number := {"thesis/20": 6, "thesis/21": 7}.get(name)) is None:
        return None
    inner = pygmo.problem(pygmo.cec2006(number))
    problem = pygmo.unconstrain(inner, "weighted", [1e4] * inner.get_nc())
    method = pygmo.de(gen=GENERATIONS, F=0.7, CR=0.9, variant=6, ftol=0, xtol=0)

    def run():
        islands = [
            pygmo.island(udi=pygmo.thread_island(), algo=method, prob=problem, size=MEMBERS) for _ in range(runs)
        ]

        def evolve(island):
            island.evolve()
            island.wait_check()
            return island.get_population().problem.get_fevals()

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return sum(pool.map(evolve, islands))

    return run


def evox_de(name, compile=False, runs=RUNS, device="cpu"):
    """vmap over the runs, with a static penalty."""
    from evox.algorithms import DE
    from evox.core import Problem, use_state, vmap
    from evox.core import compile as evox_compile
    from evox.workflows import StdWorkflow

    problem = torchdec.load_problem(name)

    class Peer(Problem):
        def evaluate(self, x):
            rows = problem.inequalities(x)
            return problem.objective(x) + 1e4 * sum(row.clamp_min(0) for row in rows)

    torch.set_default_dtype(torch.float64)
    method = DE(MEMBERS, *problem.bounds.T.to(device), base_vector="best", cross_probability=0.9, device=device)
    workflow = StdWorkflow(method, Peer(), device=device)
    torch.set_default_dtype(torch.float32)
    workflow.init_step()
    parameters, buffers = torch.func.stack_module_state([workflow] * runs)
    step = vmap(use_state(workflow.step), randomness="different")
    step = evox_compile(step) if compile else step

    @torch.no_grad()
    def run():
        state = parameters | buffers
        for _ in range(GENERATIONS // 6):
            state = step(state)
        if device != "cpu":
            torch.cuda.synchronize(device)
        return runs * MEMBERS * (GENERATIONS // 6)

    return run


CONTESTANTS = {
    "scipy": ("scipy", scipy_vectorized),
    "built-in": ("torch", ours),
    "built-in-one-run": ("torch", partial(ours, runs=1)),
    "user-compiled": ("torch", partial(ours, users=True, compile=True)),
    "user": ("torch", partial(ours, users=True)),
    "user-one-run": ("torch", partial(ours, users=True, runs=1)),
    "pymoo": ("pymoo", pymoo_de),
    "pygmo": ("pygmo", pygmo_de),
    "pygmo-one-run": ("pygmo", partial(pygmo_de, runs=1)),
    "evox": ("evox", evox_de),
    "evox-compiled": ("evox", partial(evox_de, compile=True)),
}


def timed(run):
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def rate(run):
    """Over calls for at least `LEAST_SECONDS`: a virtual machine's core is slow for a while after it has idled."""
    evaluations = seconds = 0
    while seconds < LEAST_SECONDS:
        evaluations, seconds = np.add((evaluations, seconds), timed(run))
    return evaluations / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTESTANTS, default=list(CONTESTANTS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    names = [name for name in CONTESTANTS if name in ("scipy", *options.only)]
    for name in [name for name in names if not importlib.util.find_spec(CONTESTANTS[name][0])]:
        print(f"{name} is not installed")
        names.remove(name)
    print(f"{'problem':10} {'contestant':22} {'M evals/s':>10} {'x SciPy':>8} {'first call, s':>14}")
    for problem in options.problems:
        runs = {name: run for name in names if (run := CONTESTANTS[name][1](problem))}
        first = {name: timed(run)[1] for name, run in runs.items() if name != "scipy"}
        turns = [{name: rate(run) for name, run in runs.items()} for _ in range(options.repeats)]
        for name in runs:
            speed, ratio = median(turn[name] for turn in turns), median(turn[name] / turn["scipy"] for turn in turns)
            warm_up = f"{first[name]:.1f}" if name in first else ""
            print(f"{problem:10} {name:22} {speed / 1e6:10.3f} {ratio:8.2f} {warm_up:>14}", flush=True)


if __name__ == "__main__":
    main()
