"""The manual's trajectory at two sizes, dense models beside SLSQP, Rosenbrock's chain, and three large models with
integers beside SCIP, if that is installed.

OMP_NUM_THREADS=1 python tests/benchmarks/large_models.py
"""

import importlib.util
import resource
import runpy
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pyomo.environ as pyo
import torch
from scipy.optimize import minimize

import torchdec

SECONDS, REPEATS = 10, 5


def trajectory(steps):
    example = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "trajectory.py"))
    example["states"].__globals__["STEPS"] = steps
    bounds = [(-2, 2)] * (2 * steps - 2) + [(-5, 5)] * steps
    problem = torchdec.Problem(example["effort"], bounds, equalities=example["dynamics"])
    began, least = time.perf_counter(), 12 * example["DISTANCE"] ** 2 / (1 - steps**-2.0)
    error = torchdec.solve(problem, compile=True, seed=0).best.fun / least - 1
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{problem.size} variables: {time.perf_counter() - began:.2f} s, error {error:.1e}, peak {megabytes:.0f} MB")


def entropy(draw, bounds, size=200, rows=40):
    rng = np.random.default_rng(0)
    matrix = getattr(rng, draw)(size=(rows, size))
    wanted = matrix @ rng.uniform(size=size)
    a, b = torch.from_numpy(matrix), torch.from_numpy(wanted)
    problem = torchdec.Problem(
        lambda x: (x * x.log() - x).sum(-1), [bounds] * size, inequalities=lambda x: ((x @ a.T - b) ** 2).sum(-1) - 0.01
    )
    fit = {
        "type": "ineq",
        "fun": lambda x: 0.01 - ((matrix @ x - wanted) ** 2).sum(),
        "jac": lambda x: -2 * (matrix @ x - wanted) @ matrix,
    }
    peer = {"fun": lambda x: (x * np.log(x) - x).sum(), "jac": np.log, "constraints": fit}
    return f"entropy, {draw} {rows} x {size} matrix, x in {bounds}", problem, peer


def logistic(size=200, rows=150):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, size))
    matrix = features * np.sign(features @ rng.normal(size=size) + 3 * rng.normal(size=rows))[:, None]
    a = torch.from_numpy(matrix)
    problem = torchdec.Problem(lambda x: (-x @ a.T).exp().log1p().sum(-1) + (x * x).sum(-1) / 2, [(-5, 5)] * size)
    peer = {
        "fun": lambda x: np.logaddexp(0, -matrix @ x).sum() + x @ x / 2,
        "jac": lambda x: x - np.exp(-np.logaddexp(0, matrix @ x)) @ matrix,
    }
    return f"logistic regression, {rows} x {size}", problem, peer


def beside_slsqp(name, problem, peer):
    """Each solve records the problem anew. SLSQP has gradients in NumPy, and starts at 0.5."""
    ours, theirs, options = [], [], {"maxiter": 1000, "ftol": 1e-9}
    for seed in range(REPEATS):
        began = time.process_time()
        best = torchdec.solve(problem, compile=True, seed=seed).best
        between = time.process_time()
        start, bounds = np.full(problem.size, 0.5), problem.bounds.numpy()
        found = minimize(x0=start, bounds=bounds, method="SLSQP", options=options, **peer)
        ours.append(between - began)
        theirs.append(time.process_time() - between)
    times = f"{median(ours):.2f} s, {median(ours) / median(theirs):.1f} times SLSQP's"
    print(f"{name}: {times}, {best.status}, f = {best.fun:.10g} and SLSQP's {found.fun:.10g}", flush=True)


def rosenbrock(path, has_start, size=500):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(size), initialize=(lambda _, i: 1 if i % 2 else -1.2) if has_start else None)
    model.f = pyo.Objective(expr=sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(size - 1)))
    model.write(path)
    for runs in (1, 8):
        began, result = time.process_time(), torchdec.solve(torchdec.load_problem(path), runs=runs, seed=0)
        outcome = f"{time.process_time() - began:.1f} s, {set(result.status)}, worst f = {result.fun.max():.1e}"
        print(f"Rosenbrock's chain {'with' if has_start else 'without'} a start, {runs} runs: {outcome}", flush=True)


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


def beside_scip(path, make):
    import pyscipopt

    make(np.random.default_rng(0)).write(path)
    best = torchdec.solve(torchdec.load_problem(path), seed=0, stop=torchdec.Stop(max_seconds=SECONDS)).best
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.setParam("limits/time", SECONDS)
    scip.optimize()
    theirs = f"{scip.getPrimalbound():.6g} ({scip.getStatus()}, {scip.getSolvingTime():.1f} s)"
    print(f"{make.__name__}: {best.fun:.6g} (feasible: {best.feasible}), SCIP {theirs}", flush=True)


if __name__ == "__main__":
    for steps in (334, 334, 3334):  # the first loads the kernels and Ipopt
        trajectory(steps)
    for draw, bounds in (("normal", (1e-6, 10)), ("uniform", (1e-6, 1)), ("normal", (1e-6, None))):
        beside_slsqp(*entropy(draw, bounds))
    beside_slsqp(*logistic())
    with tempfile.TemporaryDirectory() as folder:
        for has_start in (True, False):
            rosenbrock(f"{folder}/model.nl", has_start)
        for make in (facilities, concave_facilities, portfolio) if importlib.util.find_spec("pyscipopt") else ():
            beside_scip(f"{folder}/model.nl", make)
