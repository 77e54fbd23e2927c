"""Black boxes with 10 (n + 2) and 40 (n + 2) calls: the share of runs that are feasible and within 1%, beside peers.

python tests/benchmarks/small_budget.py [--runs 20] [--only auto batch=4 COBYQA] [--sets awkward main further]
python tests/benchmarks/small_budget.py --runs 3 --most-variables 6 --only auto COBYQA egobox

egobox takes seconds to choose a point, so it runs only if `--only` names it, and only on the smaller budget.
"""

import argparse
import contextlib
import functools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import torchdec

sys.path.append(str(Path(__file__).parents[1] / "support"))
from costly_cases import CASES, Case

MAIN = [f"cec2006/g{number:02}" for number in (1, *range(3, 12))] + ["engineering/spring", "engineering/welded-beam"]
FURTHER = [f"cec2006/g{number}" for number in (13, 14, 15, 16, 18, 19, 24)]
FURTHER += ["engineering/cantilever", "engineering/three-bar-truss", "thesis/34", "thesis/42", "thesis/43", "thesis/45"]
SETS = {"awkward": list(CASES), "main": MAIN, "further": FURTHER}
BUDGETS = 10, 40  # times n + 2
EQUALITY_TOLERANCE = 1e-4
SEED = 2027


class Over(Exception):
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


def case_of(name):
    if name in CASES:
        return CASES[name]
    problem = torchdec.load_problem(name, EQUALITY_TOLERANCE)
    goal = problem.best_known + 0.01 * abs(problem.best_known)
    return Case(point_function(problem), *problem.bounds.numpy().T, np.zeros(problem.size), goal)


def ours(method, case, budget, runs):
    """The calls after which each run had reached the goal, or infinity. A larger budget takes the same path."""
    stop = torchdec.Stop(max_evaluations=budget, target=case.goal)
    result = torchdec.solve(case.problem(), method, runs=runs, seed=SEED, stop=stop)
    return np.where(result.feasible & (result.fun <= case.goal), result.evaluations, np.inf)


class Counter:
    """A case in the unit box, for a peer. A point is paid for once, though its f, g and h are asked for apart."""

    def __init__(self, case, budget):
        self.case, self.budget, self.seen, self.calls_to_goal = case, budget, {}, np.inf

    def __call__(self, z):
        function, lower, upper, steps, goal = self.case
        x = lower + z.clip(0, 1) * (upper - lower)
        x = np.where(steps > 0, np.round(x / np.where(steps > 0, steps, 1)) * steps, x)
        if x.tobytes() not in self.seen:
            if len(self.seen) == self.budget or self.calls_to_goal < np.inf:
                raise Over
            f, g, h = self.seen[x.tobytes()] = [np.array(each, float) for each in (*function(x), [])[:3]]
            if f <= goal and (g <= 0).all() and (abs(h) <= EQUALITY_TOLERANCE).all():
                self.calls_to_goal = len(self.seen)
        return self.seen[x.tobytes()]


def restarted(method, values, seed):
    size, rng = len(values.case.lower), np.random.default_rng([SEED, seed])
    while True:
        start = rng.random(size)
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
            bounds=[(0, 1)] * size,
            constraints=constraints,
            tol=1e-9 if method == "SLSQP" else None,
        )


def by_egobox(values, seed):
    """With its defaults, except that it is told how strictly the constraints are judged."""
    import egobox

    size = len(values.case.lower)
    _, g, h = Counter(values.case, 1)(np.full(size, 0.51))
    limits = [egobox.CstrSpec.leq(-1e-6, 1e-6)] * len(g) + [egobox.CstrSpec.eq(0.0, EQUALITY_TOLERANCE)] * len(h)
    optimiser = egobox.Egor([[0.0, 1.0]] * size, cstr_specs=limits)
    try:
        optimiser.minimize(
            lambda points: np.array([np.hstack(values(z)) for z in points]),
            max_iters=values.budget,
            seed=SEED + seed,
            stop_on_error=True,
        )
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # as a panic in Rust is
        if values.calls_to_goal == np.inf and len(values.seen) < values.budget:
            print(f"egobox failed after {len(values.seen)} calls: {error}", file=sys.stderr)


def peer(search, case, budget, runs):
    counters = [Counter(case, budget) for _ in range(runs)]
    for seed, counter in enumerate(counters):
        with contextlib.suppress(Over):
            search(counter, seed)
    return np.array([each.calls_to_goal for each in counters])


SOLVERS = {
    "auto": (functools.partial(ours, "auto"), BUDGETS),
    "batch=4": (functools.partial(ours, torchdec.Surrogate(batch=4)), (15, 60)),
    "SLSQP": (functools.partial(peer, functools.partial(restarted, "SLSQP")), BUDGETS),
    "COBYQA": (functools.partial(peer, functools.partial(restarted, "COBYQA")), BUDGETS),
    "egobox": (functools.partial(peer, by_egobox), BUDGETS[:1]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:-1])
    parser.add_argument("--sets", nargs="+", default=list(SETS), help="their names, or those of single problems")
    parser.add_argument("--most-variables", type=int, default=sys.maxsize)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    solvers = [SOLVERS[name] for name in options.only]
    headings = [f"{name}, {budget}" for name in options.only for budget in SOLVERS[name][1]]
    for names in options.sets:
        print(f"\n| {names} | {' | '.join(headings)} | seconds |\n|---|{'---|' * (len(headings) + 1)}")
        shares = []
        for name in SETS.get(names, [names]):
            case, began = case_of(name), time.perf_counter()
            if len(case.lower) > options.most_variables:
                continue
            unit = len(case.lower) + 2
            calls = [solve(case, max(budgets) * unit, options.runs) / unit for solve, budgets in solvers]
            shares.append(
                [100 * np.mean(own <= each) for own, solver in zip(calls, solvers, strict=True) for each in solver[1]]
            )
            figures = [*shares[-1], time.perf_counter() - began]
            print(f"| {name} | {' | '.join(f'{each:.0f}' for each in figures)} |", flush=True)
        print(f"| all | {' | '.join(f'{share:.1f}' for share in np.mean(shares, 0))} | |")


if __name__ == "__main__":
    main()
