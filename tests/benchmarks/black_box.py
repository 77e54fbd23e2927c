"""What a black box costs beyond its function: two workers beside one, and the time for each point beside SciPy's DE.

python tests/benchmarks/black_box.py
"""

import time
from statistics import median

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import torchdec

BOUNDS, TURNS = [(-5, 5)] * 4, 3


def simulation(seconds_at):
    def simulate(x):
        end = time.process_time() + seconds_at(x)
        while time.process_time() < end:
            pass
        return (x**2).sum(), 1 - x.sum()

    return simulate


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def workers(label, function, method):
    stop = torchdec.Stop(max_evaluations=707)
    (one, alone), (two, shared) = (
        timed(torchdec.solve, torchdec.from_callable(function, BOUNDS, workers=count), method, seed=0, stop=stop)
        for count in (1, 2)
    )
    is_same = one.best.fun == two.best.fun
    print(f"{method}, {label}: two workers are {alone / shared:.2f} times as fast; same result: {is_same}")


def overhead(label, objective, constraint=None):
    ratios = []
    for seed in range(TURNS):
        function = objective if constraint is None else lambda x: (objective(x), constraint(x))
        result, seconds = timed(
            torchdec.solve,
            torchdec.from_callable(function, BOUNDS),
            seed=seed,
            stop=torchdec.Stop(max_evaluations=10_000),
        )
        constraints = () if constraint is None else NonlinearConstraint(constraint, -np.inf, 0)
        peer, peer_seconds = timed(
            differential_evolution,
            objective,
            BOUNDS,
            maxiter=80,
            tol=0,
            atol=-1,
            polish=False,
            constraints=constraints,
            seed=seed,
        )
        ours, theirs = seconds / result.evaluations.item(), peer_seconds / (len(peer.population) * (peer.nit + 1))
        ratios.append(ours / theirs)
    print(f"auto, {label}: {ours * 1e6:.0f} us for each point, {median(ratios):.2f} times SciPy's DE")


if __name__ == "__main__":
    torchdec.solve(torchdec.from_callable(simulation(lambda x: 0), BOUNDS), stop=torchdec.Stop(max_generations=9))
    overhead("a bowl", lambda x: (x**2).sum())
    overhead("a bowl with a constraint", lambda x: (x**2).sum(), lambda x: 1 - x.sum())
    overhead("a rugged function", lambda x: (x**2 - 10 * np.cos(6 * x)).sum())
    workers("20 ms", simulation(lambda x: 0.02), "auto")
    workers("2 to 38 ms", simulation(lambda x: 0.002 + 0.036 * (hash(tuple(x)) % 997) / 997), "auto")
    workers("20 ms", simulation(lambda x: 0.02), "dec-pfp")
