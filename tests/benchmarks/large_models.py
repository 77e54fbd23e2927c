"""The manual's trajectory at two sizes, and three large models with integers beside SCIP.

OMP_NUM_THREADS=1 python tests/benchmarks/large_models.py
"""

import resource
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt

import torchdec

SECONDS = 10


def trajectory(steps):
    example = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "trajectory.py"))
    example["states"].__globals__["STEPS"] = steps
    bounds = [(-2, 2)] * (2 * steps - 2) + [(-5, 5)] * steps
    problem = torchdec.Problem(example["effort"], bounds, equalities=example["dynamics"])
    began, least = time.perf_counter(), 12 * example["DISTANCE"] ** 2 / (1 - steps**-2.0)
    error = torchdec.solve(problem, compile=True, seed=0).best.fun / least - 1
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{problem.size} variables: {time.perf_counter() - began:.2f} s, error {error:.1e}, peak {megabytes:.0f} MB")


def switched(count, users):
    """A model with amounts x[i, j] that need their source i to be on."""
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(range(count), range(users), bounds=(0, 1)), pyo.Var(range(count), domain=pyo.Binary)
    model.needs = pyo.Constraint(range(count), range(users), rule=lambda m, i, j: m.x[i, j] <= m.on[i])
    model.met = pyo.Constraint(range(users), rule=lambda m, j: sum(m.x[:, j]) == 1)
    return model


def facilities(rng, power=2):
    model, opening, serving = switched(12, 25), rng.uniform(5, 40, 12), rng.uniform(5, 50, (12, 25))
    flows = sum(serving[i, j] * (model.x[i, j] + 0.01) ** power for i, j in model.x)
    model.cost = pyo.Objective(expr=flows + sum(opening[i] * model.on[i] for i in model.on))
    return model


def concave_facilities(rng):
    return facilities(rng, power=0.6)


def portfolio(rng):
    model, loadings, own = switched(80, 1), rng.normal(1, 1, (4, 80)), rng.uniform(1, 5, 80)
    model.few = pyo.Constraint(expr=sum(model.on[:]) <= 8)
    common = sum(sum(row[i] * model.x[i, 0] for i in model.on) ** 2 for row in loadings)
    model.risk = pyo.Objective(expr=common + sum(own[i] * model.x[i, 0] ** 2 for i in model.on))
    return model


if __name__ == "__main__":
    for steps in (334, 334, 3334):  # the first loads the kernels and Ipopt
        trajectory(steps)
    with tempfile.TemporaryDirectory() as folder:
        for make in (facilities, concave_facilities, portfolio):
            make(np.random.default_rng(0)).write(path := f"{folder}/model.nl")
            best = torchdec.solve(torchdec.load_problem(path), seed=0, stop=torchdec.Stop(max_seconds=SECONDS)).best
            scip = pyscipopt.Model()
            scip.hideOutput()
            scip.readProblem(path)
            scip.setParam("limits/time", SECONDS)
            scip.optimize()
            theirs = f"{scip.getPrimalbound():.6g} ({scip.getStatus()}, {scip.getSolvingTime():.1f} s)"
            print(f"{make.__name__}: {best.fun:.6g} (feasible: {best.feasible}), SCIP {theirs}", flush=True)
