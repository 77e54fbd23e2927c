"""The seconds that `surrogate` takes to choose a point, and how soon it has a feasible gain on a large problem.

python tests/benchmarks/surrogate_time.py
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import torchdec

sys.path.append(str(Path(__file__).parents[1] / "support"))
from car_body import car_body
from costly_cases import CASES


def timed(name, problem, budget, **options):
    """The functions take microseconds, so a generation's time is the method's."""
    solver = torchdec.Solver(problem, "surrogate", seed=0, stop=torchdec.Stop(max_evaluations=budget), **options)
    solver.step()
    seconds, answers = [], {}
    while not solver.done:
        began = time.perf_counter()
        solver.step()
        seconds.append(time.perf_counter() - began)
        if problem.size > 100:
            best = solver.result().best
            answers[best.evaluations] = best.fun if best.feasible else np.inf
    mean, most = np.mean(seconds), np.quantile(seconds, 0.99)
    print(f"{name} (n = {problem.size}, {budget} calls): a mean of {mean:.4f} s, and 99% within {most:.4f} s")
    return answers


def main():
    torchdec.solve(CASES["hs71"].problem(), "surrogate", stop=torchdec.Stop(max_evaluations=20))  # to load the code
    for name in ("gomez3", "pressure_vessel", "g07", "stepped_beam"):
        for multiple in (10, 40):
            timed(name, CASES[name].problem(), multiple * (len(CASES[name].lower) + 2))
    function, bounds, start = car_body()
    limits = {"type": "ineq", "fun": lambda x: -function(x)[1]}
    least = minimize(lambda x: function(x)[0], start, bounds=bounds, constraints=limits, options={"maxiter": 300}).fun
    answers, first = timed("car body", torchdec.from_callable(function, bounds), 1500, x0=start), function(start)[0]
    for calls in (150, 200, 300, 500, 1500):
        print(f"after {calls} calls it has {(first - answers[calls]) / (first - least):.1%} of the possible gain")


if __name__ == "__main__":
    main()
