"""Black boxes with 40 (n + 2) calls: the share of runs that end feasible and within 1%, beside SciPy's local solvers.

python tests/benchmarks/small_budget.py [--runs 20] [--only auto]
"""

import argparse
import contextlib
import warnings

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import torchdec

MAIN = [f"cec2006/g{number:02}" for number in (1, *range(3, 12))] + ["engineering/spring", "engineering/welded-beam"]
OTHERS = [f"cec2006/g{number}" for number in (13, 14, 15, 16, 18, 19, 24)]
OTHERS += ["engineering/cantilever", "engineering/three-bar-truss", "thesis/34", "thesis/42", "thesis/43", "thesis/45"]


class Spent(Exception):
    pass


def point_function(problem):
    """f, g and h at one point, by the problem's tape, so that the benchmark takes little time."""
    solver = torchdec.Solver(problem, "dec", stop=torchdec.Stop(max_generations=0))
    solver.step()
    evaluator, none = solver._driver.evaluator, (np.empty((1, 0)), np.zeros(1, np.int64), np.zeros((1, 1), np.int64))

    def function(x):
        values = evaluator.tape.outputs(np.array(x, float).reshape(-1, 1, 1), *none)[:, 0, 0]
        return values[0], values[1 : 1 + evaluator.inequalities], values[1 + evaluator.inequalities :]

    return function


def ours(problem, budget, runs):
    black_box = torchdec.from_callable(point_function(problem), problem.bounds)
    result = torchdec.solve(black_box, runs=runs, seed=7, stop=torchdec.Stop(max_evaluations=budget))
    return np.where(result.feasible, result.fun, np.inf)


def restarted(method, problem, budget, seed):
    """In the unit box. A point is paid for once, though the solver asks for its objective and constraints apart."""
    function, (lower, upper), rng = point_function(problem), problem.bounds.numpy().T, np.random.default_rng(seed)
    known = {}

    def values(z):
        if z.tobytes() not in known:
            if len(known) == budget:
                raise Spent
            known[z.tobytes()] = function(lower + z.clip(0, 1) * (upper - lower))
        return known[z.tobytes()]

    with contextlib.suppress(Spent):
        while True:
            start = rng.random(len(lower))
            fun, *sides = values(start)
            constraints = [
                NonlinearConstraint(lambda z, part=part: values(z)[part], least, most)
                for part, least, most in ((1, -np.inf, -1e-8), (2, 0, 0))
                if len(sides[part - 1])
            ]
            scale = max(1, abs(fun)) if np.isfinite(fun) else 1
            minimize(
                lambda z, scale=scale: values(z)[0] / scale,
                start,
                method=method,
                bounds=[(0, 1)] * len(start),
                constraints=constraints,
                tol=1e-9 if method == "SLSQP" else None,
            )
    feasible = [
        f
        for f, g, h in known.values()
        if (g <= 0).all() and (abs(h) <= problem.equality_tolerance).all() and np.isfinite(f)
    ]
    return min(feasible, default=np.inf)


SOLVERS = {"auto": ours} | {
    name: lambda problem, budget, runs, name=name: np.array(
        [restarted(name, problem, budget, seed) for seed in range(runs)]
    )
    for name in ("SLSQP", "COBYQA")
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for names in (MAIN, OTHERS):
        print(f"\n| problem | {' | '.join(options.only)} |\n|---|{'---|' * len(options.only)}")
        shares = []
        for name in names:
            problem = torchdec.load_problem(name, 1e-4)
            goal, budget = problem.best_known + 0.01 * abs(problem.best_known), 40 * (problem.size + 2)
            shares.append(
                [100 * np.mean(SOLVERS[solver](problem, budget, options.runs) <= goal) for solver in options.only]
            )
            print(f"| {name} | {' | '.join(f'{share:.0f}' for share in shares[-1])} |", flush=True)
        print(f"| all | {' | '.join(f'{share:.0f}' for share in np.mean(shares, 0))} |")


if __name__ == "__main__":
    main()
