"""`auto` beside the thesis's methods, SciPy's DE, pymoo and restarted SLSQP, at one budget.

    python tests/benchmarks/quality.py [--runs 5] [--budget 30000]

A run ends at its first success. All get the same torch functions, and a Jacobian counts as n evaluations.
"""

import argparse
import contextlib
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize

import torchdec

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from hard_problems import PROBLEMS

NAMES = ["thesis/1", "thesis/11", "thesis/20", "thesis/21", "thesis/29", "engineering/pressure-vessel"]
NAMES += ["minimax", "ackley-inequality", "rastrigin-inequality", "schwefel-sphere"]


class Ended(Exception):
    pass


class Meter:
    """A problem for a peer. It counts points, and ends the run at a success or at the budget."""

    def __init__(self, problem, budget):
        self.problem, self.budget, self.spent, self.succeeded = problem, budget, 0, False
        self.bounds, self._last = problem.bounds.numpy(), (None, None)
        self.constraints = len(self(self.bounds.mean(1, keepdims=True))) - 1

    def __call__(self, x):
        """f and then the sides that must not be positive, for x (n, points)."""
        if self._last[0] is not None and np.array_equal(x, self._last[0]):
            return self._last[1]
        points = np.where(self.problem.integrality, x.T.round(), x.T).clip(*self.bounds.T)
        if self.spent + len(points) > self.budget:
            raise Ended
        self.spent += len(points)
        values, tolerance = self.problem.evaluate(points), self.problem.equality_tolerance
        self.succeeded = bool(((values.violation == 0) & (values.fun <= self.problem.success_threshold)).any())
        if self.succeeded:
            raise Ended
        sides = values.inequalities, values.equalities - tolerance, -values.equalities - tolerance
        self._last = x.copy(), np.nan_to_num(np.column_stack([values.fun, *sides]).T, nan=1e30)
        return self._last[1]


def scipy_de(meter, seed):
    """SciPy asks for f again at the feasible points, which is not charged."""

    def objective(x):
        points = np.where(meter.problem.integrality, x.T.round(), x.T)
        return meter.problem.evaluate(points).fun.numpy()

    sides = NonlinearConstraint(lambda x: meter(x.reshape(len(x), -1))[1:].reshape(-1, *x.shape[1:]), -np.inf, 0)
    options = {"tol": 0, "atol": -1, "polish": False, "vectorized": True, "updating": "deferred"}
    differential_evolution(
        objective,
        meter.bounds,
        constraints=sides,
        seed=seed,
        maxiter=meter.budget // (15 * len(meter.bounds)),
        **options,
    )


def pymoo_de(meter, seed):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize as pymoo_minimize

    class Peer(Problem):
        def _evaluate(self, x, out):
            values = meter(x.T)
            out["F"], out["G"] = values[0], values[1:].T

    lower, upper = meter.bounds.T
    problem = Peer(n_var=len(lower), n_ieq_constr=meter.constraints, xl=lower, xu=upper)
    pymoo_minimize(problem, DE(variant="DE/rand/1/bin", CR=0.9), ("n_eval", meter.budget), seed=seed)


def restarted_slsqp(meter, seed):
    """From uniform starts, in the unit box, with each function scaled by its first slope."""
    rng, (lower, upper) = np.random.default_rng(seed), meter.bounds.T
    slopes = {}

    def values(z):
        return meter((lower + z * (upper - lower))[:, None])[:, 0]

    def jacobian(z):
        if z.tobytes() not in slopes:
            slopes.clear()
            here, step = values(z), np.where(z > 0.5, -1e-8, 1e-8)
            probes = lower[:, None] + (z[:, None] + np.diag(step)) * (upper - lower)[:, None]
            slopes[z.tobytes()] = (meter(probes) - here[:, None]) / step
            meter._last = (lower + z * (upper - lower))[:, None], here[:, None]
        return slopes[z.tobytes()]

    def search(start):
        scale = np.abs(jacobian(start)).max(1)
        scale[scale == 0] = 1
        sides = {"type": "ineq", "fun": lambda z: -(values(z) / scale)[1:] - 1e-11}
        sides["jac"] = lambda z: -(jacobian(z) / scale[:, None])[1:]
        options = {"bounds": [(0, 1)] * len(start), "constraints": sides, "method": "SLSQP", "tol": 1e-12}
        minimize(lambda z: values(z)[0] / scale[0], start, jac=lambda z: jacobian(z)[0] / scale[0], **options)

    while True:
        search(rng.random(len(lower)))


def peer(search, problem, runs, budget):
    meters = [Meter(problem, budget) for _ in range(runs)]
    for seed, meter in enumerate(meters):
        with contextlib.suppress(Ended):
            search(meter, seed)
    return [meter.spent for meter in meters if meter.succeeded]


def ours(method, problem, runs, budget):
    stop = torchdec.Stop(max_evaluations=budget, target=problem.success_threshold, stall_generations=0)
    result = torchdec.solve(problem, method, runs=runs, seed=0, stop=stop)
    return result.evaluations_to_success[result.success].tolist()


CONTESTANTS = {name: partial(ours, name) for name in ("auto", "psfdec-pfp", "ga-pfp")} | {
    "SciPy DE": partial(peer, scipy_de),
    "pymoo DE": partial(peer, pymoo_de),
    "restarted SLSQP": partial(peer, restarted_slsqp),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--budget", type=int, default=30_000)
    parser.add_argument("--problems", nargs="+", default=NAMES)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("Each entry: successful runs, their median evaluations, and the seconds for all runs.\n")
    print(f"| problem | {' | '.join(CONTESTANTS)} |\n|---|{'---|' * len(CONTESTANTS)}")
    for name in options.problems:
        problem, entries = PROBLEMS[name]() if name in PROBLEMS else torchdec.load_problem(name, 1e-4), []
        for contestant in CONTESTANTS.values():
            began = time.perf_counter()
            costs = contestant(problem, options.runs, options.budget)
            cost = f"{np.median(costs):.0f}" if costs else "-"
            entries.append(f"{len(costs)}, {cost}, {time.perf_counter() - began:.2f} s")
        print(f"| {name} | {' | '.join(entries)} |", flush=True)


if __name__ == "__main__":
    main()
