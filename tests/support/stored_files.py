"""The files that each format's release stored. Once a new format is settled, this adds its folder:

python tests/support/stored_files.py
"""

import json
import math
import os
from pathlib import Path

import numpy as np
from kit import disc, generations

from torchdec import Choice, Integer, Problem, Real, Stop, from_callable, report, run_study, solve
from torchdec.support.storage import FORMAT

STORED = Path(__file__).parents[1] / "torchdec" / "stored"
METHODS = ["auto", "psfdec", "ga", "ps-filter"]
SEED = 41


def mixed():
    def objective(x):
        return (x[..., 0].log10() + 3) ** 2 + (x[..., 1] - 2.4) ** 2 + x[..., 2] + x[..., 3]

    bounds = {
        "rate": Real(1e-6, 1, log=True),
        "count": Integer(0, 9),
        "size": Choice([1.5, 4]),
        "wood": Choice(["oak", "elm"]),
    }
    return Problem(objective, bounds, inequalities=lambda x: {"enough": 3 - x[..., 1]}, name="Größe")


def cached(calls):
    def bowl(x):
        calls.append(x)
        return ((x - 0.3) ** 2).sum(), {"low": 0.4 - x[0]}

    return from_callable(bowl, {"a": (0, 1), "b": (0, 1)}, cache="cache")


def required(calls, **options):
    def simulate(x):
        calls.append(x)
        return {"power": x @ x, "gain": 25 + x.sum(), "taps": x, "corner": "slow"}

    stated = {"minimize": "power", "require": {"gain": (26, None)}, "cheap_inequalities": lambda x: x[0] - 0.4}
    return from_callable(simulate, {"a": (0, 1), "b": (0, 1)}, **stated, **options)


def store_outputs():
    problem = required([], cache="outputs.cache")
    solve(problem, seed=SEED, stop=generations(1), checkpoint="outputs.checkpoint").save("outputs.result")


def costly(**limits):
    """`auto` on a black box with a small budget, which from format 4 on is `surrogate`."""
    problem = from_callable(lambda x: (((x - 0.3) ** 2).sum(), 0.4 - x[0], x[1] - x[2] ** 2), [(0, 1)] * 3)
    stop = Stop(max_evaluations=150, **limits)
    return solve(problem, runs=2, seed=SEED, stop=stop, checkpoint="costly.checkpoint")


def noisy(generation, **options):
    """Up to that generation. It is in its first stage in the second, and in its last in the twentieth."""

    def simulate(x, seed):
        errors = 0.1 * np.random.default_rng(seed).normal(size=2)
        return ((x - 0.3) ** 2).sum() + errors[0], [0.4 - x[0] + errors[1]]

    problem, stop = from_callable(simulate, [(-2, 2)] * 2, noisy=True, **options), Stop(max_evaluations=1400)
    checkpoint = f"noisy-{generation}.checkpoint"
    end = math.inf if Path(checkpoint).exists() else generation
    return solve(problem, seed=SEED, stop=stop, checkpoint=checkpoint, callback=lambda solver: solver.generation >= end)


def store_noisy():
    noisy(2, cache="noisy.cache")
    noisy(20)
    noisy(1000).save("noisy.result")
    Path("noisy-1000.checkpoint").unlink()


def store():
    for method in METHODS:
        solve(disc(), method, runs=2, seed=SEED, stop=generations(3), checkpoint=f"{method}.checkpoint")
    solve(mixed(), runs=2, seed=SEED, stop=generations(3), checkpoint="mixed.checkpoint")
    solve(mixed(), runs=2, seed=SEED).save("mixed.result")
    short = Stop(max_generations=3)
    run_study(["thesis/8", mixed()], ["auto", "psfdec-sfp"], runs=2, stop=short, out="study")
    report.main(["study", "--output=cells.json"])
    cells = json.loads(Path("cells.json").read_text())["cells"]
    Path("cells.json").write_text(json.dumps(cells, indent=1) + "\n")
    solve(cached([]), "dec", seed=SEED, stop=generations(0))
    store_outputs()
    costly(max_generations=1)
    store_noisy()
    Path("study/.lock").unlink()


if __name__ == "__main__":
    folder = STORED / f"format-{FORMAT}"
    folder.mkdir()  # never over a released format's files
    os.chdir(folder)
    store()
