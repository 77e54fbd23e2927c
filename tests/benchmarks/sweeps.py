"""`argmin` beside cvxpylayers, and `trade_off` beside pymoo's NSGA-II with 100 members and 25,000 evaluations.

python tests/benchmarks/sweeps.py [layers] [fronts]
"""

import sys
import time
from pathlib import Path
from statistics import median

import torch

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from coupled_problems import projections
from fronts import FRONTS, hypervolume

import torchdec


def forward_and_backward(layer, runs):
    centres = torch.randn(runs, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).requires_grad_()
    began = time.perf_counter()
    x = layer(centres)
    middle = time.perf_counter()
    (x**2).sum().backward()
    return middle - began, time.perf_counter() - middle, centres.grad


def layers():
    import cvxpy
    from cvxpylayers.torch import CvxpyLayer

    x, centre = cvxpy.Variable(3), cvxpy.Parameter(3)
    projection = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - centre)), [cvxpy.sum(x) <= 1, x >= -5, x <= 5])
    peer = CvxpyLayer(projection, parameters=[centre], variables=[x])
    ours = {
        "sqp": lambda c: torchdec.argmin(projections(c), "sqp", seed=0).x,
        "auto": lambda c: torchdec.argmin(projections(c), seed=0).x,
    }
    for name, layer, runs in (
        ("cvxpylayers", lambda c: peer(c)[0], 1000),
        ("sqp", ours["sqp"], 1000),
        ("sqp", ours["sqp"], 10_000),
        ("auto", ours["auto"], 1000),
    ):
        forward_and_backward(layer, 10)
        forward, backward, gradients = zip(*(forward_and_backward(layer, runs) for _ in range(3)), strict=True)
        print(
            f"{name:12} {runs:6} runs: forward {median(forward):.3f} s, backward {median(backward):.4f} s,",
            f"gradient's norm {gradients[0].norm():.6f}",
        )


def fronts():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    torchdec.trade_off(*FRONTS["bnh"][:2], points=4, compile=True)
    for name, (problem, against, reference) in FRONTS.items():
        began = time.perf_counter()
        ours = torchdec.trade_off(problem, against, points=100, seed=0, compile=True).objectives
        middle = time.perf_counter()
        theirs = minimize(get_problem(name), NSGA2(100), ("n_eval", 25_000), seed=0).F
        ratio = hypervolume(ours, reference) / hypervolume(theirs, reference)
        print(
            f"{name:12} {len(ours):3} points, {ratio:.4f} times NSGA-II's hypervolume,",
            f"in {middle - began:.2f} s against {time.perf_counter() - middle:.2f} s",
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("layers", "fronts"):
        globals()[part]()
