"""The local solver's times beside SciPy's SLSQP, which gets the same torch functions and their autograd.

python tests/benchmarks/local_solver.py
"""

import contextlib
import resource
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import torch
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from coupled_problems import CHAIN_ENERGY, chain, many_limits, parabola, projections

from torchdec import Stop, solve

REACHED = CHAIN_ENERGY + 1e-5


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def slsqp(objective, constraint, kind, bounds, start, callback=None):
    def plain(function):
        return lambda x: function(torch.from_numpy(x)).numpy()

    def slopes(function):
        return lambda x: torch.autograd.functional.jacobian(function, torch.from_numpy(x), vectorize=len(x) > 9).numpy()

    side = {"type": kind, "fun": plain(constraint), "jac": slopes(constraint)}
    options = {"maxiter": 2000, "ftol": 1e-10}
    settings = {"bounds": bounds, "constraints": side, "options": options, "callback": callback}
    return minimize(plain(objective), start, jac=slopes(objective), method="SLSQP", **settings)


def slsqp_to_chain(problem, start, random):
    """Restarted until it first gets there."""

    def watch(x):
        values = problem.evaluate(x)
        if values.fun <= REACHED and torch.cat([values.inequalities, values.equalities.abs()]).max() < 1e-7:
            raise InterruptedError

    constraint = problem.equalities or (lambda z: -problem.inequalities(z))
    with contextlib.suppress(InterruptedError):
        while True:
            start = random.uniform(*problem.bounds.T.numpy()) if start is None else start.numpy()
            slsqp(
                problem.objective,
                constraint,
                "eq" if problem.equalities else "ineq",
                problem.bounds.numpy(),
                start,
                watch,
            )
            start = None


def chains():
    for problem, start in ((chain(), None), (chain("inequalities"), None), (chain(), parabola())):
        theirs = [timed(slsqp_to_chain, problem, start, np.random.default_rng(seed))[1] for seed in range(5)]
        ours = [timed(solve, problem, seed=seed, x0=start) for seed in range(5)]
        right = sum(result.best.feasible and abs(result.best.fun - CHAIN_ENERGY) < 1e-5 for result, _ in ours)
        seconds = median(each for _, each in ours)
        print(
            f"{problem.name}{' from a parabola' * (start is not None)}: right in {right} of 5, {seconds:.2f} s,",
            f"{seconds / median(theirs):.1f} times SLSQP's",
            [(result.status[0], result.best.evaluations) for result, _ in ours],
        )


def small_problems():
    centres = torch.randn(1000, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) + 1

    def by_slsqp(centre):
        return slsqp(lambda x: ((x - centre) ** 2).sum(), lambda x: 1 - x.sum(), "ineq", [(-5, 5)] * 3, np.zeros(3))

    theirs = [timed(by_slsqp, centre)[1] for centre in centres]
    ours = [timed(solve, projections(centre[None]), "sqp", x0=[0, 0, 0])[1] for centre in centres[:100]]
    sweep = median(timed(solve, projections(centres), "sqp", x0=[0, 0, 0])[1] for _ in range(5))
    print(f"one small solve: {median(ours) * 1e3:.1f} ms, {median(ours) / median(theirs):.1f} times SLSQP's")
    print(f"a sweep of 1,000: {sweep * 1e3:.0f} ms, {sum(theirs) / sweep:.0f} times as fast as a loop of SLSQP")


def many_constraints():
    for count in (10, 1000, 10_000):
        seconds = timed(solve, many_limits(count), seed=0, stop=Stop(max_generations=3))[1]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{count:,} constraints: {seconds:.3f} s, a peak of {peak:.0f} MB")


if __name__ == "__main__":
    for method in ("auto", "sqp"):
        solve(many_limits(2), method)
    for part in sys.argv[1:] or ("many_constraints", "small_problems", "chains"):
        globals()[part]()
