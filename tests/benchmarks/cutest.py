"""`sqp` beside SciPy's SLSQP on CUTEst problems, from their standard starts. It needs `pip install optiprofiler`.

    python tests/benchmarks/cutest.py [PATTERN]     # by default Hock and Schittkowski's

Both see a black box, and take differences. A solver has solved a problem if it ends feasible, with an f as low as the
other's or at a KKT point. That is checked here, with the problem's exact derivatives.
"""

import csv
import re
import sys
import warnings
from importlib.resources import files
from statistics import median

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy.optimize import lsq_linear, minimize

import torchdec

LARGEST = 60
FEASIBLE, ACTIVE, STATIONARY = 1e-6, 1e-5, 1e-4


class Counted:
    def __init__(self, name):
        self.problem, self.seen = s2mpj_load(name), {}
        self.start = np.clip(self.problem.x0, self.problem.xl, self.problem.xu)
        self.bounds = list(zip(self.problem.xl, self.problem.xu, strict=True))

    def __call__(self, x):
        p = self.problem
        if x.tobytes() not in self.seen:
            g, h = np.append(p.cub(x), p.aub @ x - p.bub), np.append(p.ceq(x), p.aeq @ x - p.beq)
            self.seen[x.tobytes()] = p.fun(x), g, h
        return self.seen[x.tobytes()]

    def violation(self, x):
        _, g, h = self(x)
        return np.max([0, *g, *np.abs(h)])

    def stationarity(self, x):
        p, eye = self.problem, np.eye(len(x))
        g, slope = self(x)[1], p.grad(x)
        of_g, of_h = (np.vstack([np.reshape(a(x), (-1, len(x))), b]) for a, b in ((p.jcub, p.aub), (p.jceq, p.aeq)))
        near = ACTIVE * (1 + np.abs(x))
        signed = np.vstack([of_g[g > -np.abs(of_g) @ near], -eye[x - p.xl < near], eye[p.xu - x < near], 0 * eye[:1]])
        normals = np.nan_to_num(np.vstack([signed, of_h]))
        normals /= np.abs(normals).max(1, keepdims=True).clip(1e-300)
        least = np.append(np.zeros(len(signed)), np.full(len(of_h), -np.inf))
        left = lsq_linear(normals.T, -np.nan_to_num(slope), (least, np.inf), method="bvls").fun
        return np.abs(left).max() / max(1, np.abs(slope).max())


def by_sqp(box):
    result = torchdec.solve(torchdec.from_callable(box, box.bounds), "sqp", x0=box.start, seed=0)
    return result.best.x.numpy(), result.status[0] == "converged"


def by_slsqp(box):
    _, g, h = box(box.start)
    sides = [{"type": "ineq", "fun": lambda x: -box(x)[1]}] * bool(len(g))
    sides += [{"type": "eq", "fun": lambda x: box(x)[2]}] * bool(len(h))
    options = {"maxiter": 1000, "ftol": 1e-9}
    found = minimize(
        lambda x: box(x)[0], box.start, method="SLSQP", bounds=box.bounds, constraints=sides, options=options
    )
    return found.x, found.success


def main(pattern=r"HS\d+"):
    warnings.simplefilter("ignore")
    with (files("optiprofiler.problem_libs.s2mpj") / "probinfo_python.csv").open() as listed:
        rows = [row for row in csv.DictReader(listed) if re.fullmatch(pattern, row["problem_name"])]
    names = [row["problem_name"] for row in rows if max(int(row["dim"]), int(row["mcon"]) / 4) <= LARGEST]
    solved, false_claims, ratios = {by_sqp: 0, by_slsqp: 0}, {by_sqp: [], by_slsqp: []}, []
    for name in names:
        ends = {}
        for solver in solved:
            box = Counted(name)
            x, claims = solver(box)
            count, is_feasible = len(box.seen), box.violation(x) <= FEASIBLE
            ends[solver] = box(x)[0] if is_feasible else np.inf, count, box.stationarity(x), claims
        lowest, counts = min(end[0] for end in ends.values()), []
        for solver, (fun, count, residual, claims) in ends.items():
            is_kkt = fun < np.inf and residual <= STATIONARY
            if is_kkt or (fun < np.inf and fun <= lowest + 1e-6 * max(1, abs(lowest))):
                solved[solver] += 1
                counts.append(count)
            false_claims[solver] += [name] * (claims and not is_kkt)
        ratios += [counts[0] / counts[1]] if len(counts) == 2 else []
        print(f"{name:10}", *(f"{end[0]:16.9g} {end[1]:6} {end[2]:8.1e} {end[3]!s:5}" for end in ends.values()))
    for solver, count in solved.items():
        print(f"{solver.__name__[3:]} solved {count} of {len(names)}; claimed without KKT: {false_claims[solver]}")
    print(f"median ratio of evaluations {median(ratios):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
