"""Noisy problems with known means: are the answers honest, and better than those of `auto` on a mean of ten calls?

python tests/benchmarks/noise.py [--runs 100] [--cases bowl inventory] [--only noisy] [--budget-factor 0.2]

A gap is the distance of an answer's true f from the least feasible one, so an infeasible answer is let off lightly.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import torchdec

sys.path.append(str(Path(__file__).parents[1] / "support"))
from noisy_cases import NOISY_CASES

SEED, REPEATS = 2028, 10


def declared(case, method, budget, runs, seed):
    stop = torchdec.Stop(max_evaluations=budget)
    return torchdec.solve(case.problem(), method, runs=runs, seed=seed, stop=stop)


def mean_of_ten(case, method, budget, runs, seed):
    rng = np.random.default_rng(seed)

    def mean(x):
        f, g = case.draw(np.tile(x, (REPEATS, 1)), rng)
        return f.mean(), [each.mean() for each in g]

    stop = torchdec.Stop(max_evaluations=budget // REPEATS)
    return torchdec.solve(torchdec.from_callable(mean, case.bounds), method, runs=runs, seed=seed, stop=stop)


WAYS = {"noisy": declared, "ten": mean_of_ten}


def figures(case, result):
    fun, is_feasible = case.judged(result.x)
    is_claimed, gaps = result.feasible.numpy(), np.abs(fun - case.best)
    is_covered = np.abs(result.fun.numpy() - fun) <= 2 * result.standard_errors[:, 0].numpy() + 1e-12 * np.abs(fun)
    return (
        f"{is_claimed.sum():7} {(is_claimed & ~is_feasible).sum():6} {is_covered.sum():8} "
        f"{np.median(gaps):10.3g} {gaps.mean():10.3g}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--cases", nargs="+", choices=NOISY_CASES, default=NOISY_CASES)
    parser.add_argument("--only", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--budget-factor", type=float, default=1)
    parser.add_argument("--seed", type=int, default=SEED)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", torchdec.TorchdecWarning)
    print(f"{'calls':>19} {'claimed':>13}  false  covered median gap   mean gap s a run")
    for name in arguments.cases:
        case = NOISY_CASES[name]
        budget = int(case.budget * arguments.budget_factor)
        for way in arguments.only:
            began = time.perf_counter()
            result = WAYS[way](case, arguments.method, budget, arguments.runs, arguments.seed)
            seconds = (time.perf_counter() - began) / arguments.runs
            print(f"{name:12} {budget:6} {way:5} {figures(case, result)} {seconds:7.2f}", flush=True)


if __name__ == "__main__":
    main()
