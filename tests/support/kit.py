"""What many tests share."""

import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import torch

from torchdec import Auto, External, Problem, Result, Stop
from torchdec.catalog.sources import find_method
from torchdec.methods import METHODS
from torchdec.search.values import Values, order_keys

OWN_METHODS = str(Path(__file__).parents[2] / "docs" / "examples" / "own_method.py")
PBEST = find_method(f"{OWN_METHODS}:PBest").algorithm
EVERY_METHOD = list(METHODS)
POPULATION_METHODS = [name for name in METHODS if name != "sqp"]  # they take integers, and use up a budget
CONSTRAINED_METHODS = [name for name, method in METHODS.items() if not method.unconstrained_only()]
DE_FAMILY = [name for name in METHODS if "dec" in name or name == "de"]
ONE_OF_EACH = [PBEST, "auto", "psfdec-sfp", "ga-pfp", "de", "ps", "ps-filter"]
OWN_SEARCHES = Auto(local_solver="dense")  # it does not hand over to `surrogate`
AWKWARD_NAMES = ["=1+1", "<b>", "[red]", "a_b & 5%", "Größe", "$x$ \\q ../up"]


def affordable(method, count, most):
    """Of runs or of evaluations. `surrogate` takes milliseconds for each point, so it gets no more than the `most`."""
    return min(count, most) if method == "surrogate" else count


def sphere(x):
    return (x**2).sum(-1)


def disc(**options):
    """Its answer is -sqrt(2), on the constraint."""
    return Problem(lambda x: -x[..., 0] - x[..., 1], [(-2, 2)] * 2, inequalities=lambda x: sphere(x) - 1, **options)


def bumpy(**options):
    """Bounds only, so that every method takes it."""
    return Problem(lambda x: sphere(x - 0.3) - (5 * x).cos().sum(-1), [(-3, 3)] * 3, **options)


def generations(count):
    return Stop(max_generations=count, stall_generations=0)


def values_of(fun, violation):
    fun, violation = (torch.atleast_2d(torch.as_tensor(each, dtype=torch.float64)) for each in (fun, violation))
    return Values(fun[None], order_keys(fun, violation))


def assert_same(first, second, runs=None):
    """Bit for bit, in the first `runs` runs."""
    for name in (each.name for each in fields(Result) if each.type is torch.Tensor):
        ours, theirs = getattr(first, name)[:runs], getattr(second, name)[:runs]
        rtol = 1e-4 * (name == "inequality_scales")  # an estimate, from values that a tape may round otherwise
        torch.testing.assert_close(
            ours, theirs, rtol=rtol, atol=0, equal_nan=True, msg=lambda text, name=name: f"{name}: {text}"
        )
    assert first.status[:runs] == second.status[:runs]
    for name in ("generations", "evaluations", "fun", "violation", "filter_size") if runs is None else ():
        torch.testing.assert_close(
            getattr(first.history, name), getattr(second.history, name), rtol=0, atol=0, equal_nan=True
        )
    if first.history.milestones and second.history.milestones:
        ours, theirs = ([column[:, :runs] for column in each.history.milestones] for each in (first, second))
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0, equal_nan=True)


def assert_same_studies(first, second):
    assert set(first.results) == set(second.results)
    for cell in first.results:
        assert_same(first.results[cell], second.results[cell])


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, timeout=600, check=False, **options
    )


def start_command(*arguments, output=subprocess.PIPE, **options):
    command = [sys.executable, "-m", "torchdec.run", *arguments]
    return subprocess.Popen(command, stdout=output, stderr=output, text=True, **options)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def _search_at_random(evaluate, bounds, seed):
    rng = np.random.default_rng(seed)
    while True:
        evaluate(rng.uniform(*bounds.T, (9, len(bounds))))


RANDOM_SEARCH = External(_search_at_random, "random")
