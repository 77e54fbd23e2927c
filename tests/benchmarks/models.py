"""torchdec beside SCIP, restarted SLSQP and restarted Ipopt on a folder of .nl models, such as MINLPLib's.

    python tests/benchmarks/models.py FOLDER [--seconds 10] [--runs 4] [--only torchdec scip] [--models abel chem]

The folder's index.csv gives each model's `name`, `sense` and `best_known`. A model is solved by a point that breaks no
row, bound or integrality by more than 1e-4, and whose objective is within 1e-3 max(1, |best|) of the best known. Each
solver is stopped at the first such point. Reading the file counts towards its time.
"""

import argparse
import csv
import importlib.util
import time
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import torch
from scipy.optimize import minimize

import torchdec

FEASIBLE_WITHIN, CLOSE_WITHIN = 1e-4, 1e-3
LARGE = 100
REACH = 100  # how far a peer starts from zero where there is no bound


def worst_breach(problem, x):
    values, (lower, upper) = problem.evaluate(x), problem.bounds.T
    breaches = [
        values.inequalities,
        values.equalities.abs(),
        lower - x,
        x - upper,
        (x - x.round()).abs()[problem.integrality],
    ]
    return float(torch.cat(breaches).nan_to_num(np.inf).max())


def ours(path, goal, options):
    deadline, problem = time.perf_counter() + options.seconds, torchdec.load_problem(path)
    stop = torchdec.Stop(max_seconds=deadline - time.perf_counter(), target=goal)
    runs = live = options.runs or (4 if problem.size < LARGE else 1)

    def has_reached_goal(solver):
        nonlocal live
        has_one_ended, live = len(solver.live_runs) < live, len(solver.live_runs)
        return has_one_ended and "target" in solver.result().status

    best = torchdec.solve(problem, runs=runs, seed=options.seed, stop=stop, callback=has_reached_goal).best
    if best.feasible and worst_breach(problem, best.x) > FEASIBLE_WITHIN:
        print(f"{path}: WRONGLY CALLED FEASIBLE")
        return np.inf
    return best.fun if best.feasible else np.inf


def scip(path, goal, options):
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(path)
    sign = 1 if model.getObjectiveSense() == "minimize" else -1
    model.setParams({"limits/time": options.seconds, "limits/primal": sign * goal})
    model.optimize()
    return sign * model.getObjVal() if model.getNSols() else np.inf


def random_start(rng, lower, upper):
    centre = np.clip(0, lower, upper)
    return rng.uniform(
        np.where(np.isinf(lower), centre - REACH, lower), np.where(np.isinf(upper), centre + REACH, upper)
    )


def restarted_slsqp(path, goal, options):
    """With exact slopes from the same tape. It has no integers, so it leaves those models out."""
    problem, rng, deadline = (
        torchdec.load_problem(path),
        np.random.default_rng(options.seed),
        time.perf_counter() + options.seconds,
    )
    if problem.integrality.any():
        return None
    (tape, names), (lower, upper), best = problem.formula, problem.bounds.numpy().T, np.inf
    alone, count = (np.empty((1, 0)), np.zeros(1, np.int64)), 1 + len(names.inequalities)

    def values(x):
        return np.nan_to_num(
            tape.outputs(x.reshape(-1, 1, 1).copy(), *alone, np.zeros((1, 1), np.int64))[:, 0, 0], nan=1e20
        )

    def slopes(x):
        return np.nan_to_num(tape.jacobians(x[None].copy(), *alone)[0])

    constraints = [
        {"type": "ineq", "fun": lambda x: -values(x)[1:count], "jac": lambda x: -slopes(x)[1:count]},
        {"type": "eq", "fun": lambda x: values(x)[count:], "jac": lambda x: slopes(x)[count:]},
    ]
    while time.perf_counter() < deadline and best > goal:
        settings = {
            "method": "SLSQP",
            "bounds": problem.bounds.numpy(),
            "constraints": constraints,
            "options": {"maxiter": 300},
        }
        x = minimize(
            lambda x: values(x)[0], random_start(rng, lower, upper), jac=lambda x: slopes(x)[0], **settings
        ).x.clip(lower, upper)
        found = values(x)
        if max([0, *found[1:count], *np.abs(found[count:])]) <= FEASIBLE_WITHIN:
            best = min(best, found[0])
    return best


def restarted_ipopt(path, goal, options):
    """With its defaults, from the model's own point and then from random ones. CasADi reads the file."""
    import casadi

    deadline, rng, best, model = (
        time.perf_counter() + options.seconds,
        np.random.default_rng(options.seed),
        np.inf,
        casadi.NlpBuilder(),
    )
    model.import_nl(path)
    if any(model.discrete):
        return None
    x = casadi.vcat(model.x)
    formula = casadi.Function("model", [x], [model.f, casadi.vcat(model.g)]).expand()
    symbols = casadi.SX.sym("x", x.shape[0])
    nlp = dict(zip("xfg", [symbols, *formula(symbols)], strict=True))
    ipopt = {"print_level": 0, "sb": "yes", "max_wall_time": options.seconds / 4}
    solver = casadi.nlpsol("peer", "ipopt", nlp, {"print_time": False, "show_eval_warnings": False, "ipopt": ipopt})
    lower, upper, start = np.array(model.x_lb), np.array(model.x_ub), model.x_init
    while time.perf_counter() < deadline and best > goal:
        found = solver(x0=start, lbx=lower, ubx=upper, lbg=model.g_lb, ubg=model.g_ub)
        fun, rows = (each.full().ravel() for each in formula(found["x"]))
        if np.max([0, *(model.g_lb - rows), *(rows - model.g_ub)]) <= FEASIBLE_WITHIN:
            best = min(best, fun[0])
        start = random_start(rng, lower, upper)
    return best


SOLVERS = {"torchdec": ours, "scip": scip, "slsqp": restarted_slsqp, "ipopt": restarted_ipopt}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--runs", type=int, help="by default 4, or 1 for a large model")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--models", nargs="+")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in ("spring", "pressure-vessel"):  # so that loading the kernels is not charged to the first model
        torchdec.solve(torchdec.load_problem(f"engineering/{name}"), stop=torchdec.Stop(max_generations=3))
    if importlib.util.find_spec("casadi"):  # nor loading Ipopt
        torchdec.solve(
            torchdec.load_problem("engineering/spring"),
            torchdec.Auto(local_solver="ipopt"),
            stop=torchdec.Stop(max_generations=1),
        )
    times = {}
    for row in csv.DictReader((options.folder / "index.csv").read_text().splitlines()):
        if options.models and row["name"] not in options.models:
            continue
        path, best = (
            str(options.folder / f"{row['name']}.nl"),
            float(row["best_known"]) * (-1 if row["sense"] == "max" else 1),
        )
        goal, kind = best + CLOSE_WITHIN * max(1, abs(best)), "mixed-integer" if int(row["n_integer"]) else "continuous"
        for solver in options.only:
            began = time.perf_counter()
            if (found := SOLVERS[solver](path, goal, options)) is not None:
                seconds = time.perf_counter() - began
                times.setdefault((solver, kind), []).append(seconds if found <= goal else np.inf)
                if found > goal or seconds > options.seconds / 3:
                    print(
                        f"{solver:9} {row['name']:28} {found:14.7g} of {best:14.7g} in {seconds:4.1f} s",
                        "missed" * int(found > goal),
                        flush=True,
                    )
    for (solver, kind), seconds in sorted(times.items()):
        solved = sum(np.isfinite(seconds))
        print(f"{solver:9} {kind:14} {solved} of {len(seconds)} solved, first after a median {median(seconds):.3f} s")
    if both := [
        pair
        for pair in zip(times.get(("torchdec", "continuous"), ()), times.get(("ipopt", "continuous"), ()), strict=False)
        if max(pair) < np.inf
    ]:
        own, peer = map(median, zip(*both, strict=True))
        print(f"on the {len(both)} that both solved, torchdec's median is {own:.2f} s and Ipopt's {peer:.2f} s")


if __name__ == "__main__":
    main()
