"""One warning for noise that was not declared, and none for rounding."""

import itertools
import random
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from kit import assert_same, generations, sphere

from torchdec import DE, Integer, Problem, Solver, Stop, from_callable, from_scipy, run_study, solve
from torchdec.engine import driver, slicing
from torchdec.search.spreads import differ_clearly, spread_of
from torchdec.search.undeclared_noise import NoiseWatch

BOX, GRID = [(-1, 1)] * 2, [Integer(0, 6)] * 2
RNG = np.random.default_rng(0)


@contextmanager
def warned(times):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert sum("noisy=True" in str(each.message) for each in caught) == times


def hidden_noise(size=0.1):
    """With no generator in sight, as from another program."""
    return itertools.cycle((size * np.random.default_rng(0).normal(size=9973)).tolist()).__next__


JITTER = hidden_noise(1e-9)


def counting(function, calls):
    return lambda x: calls.append(x) or function(x)


def helper():
    return RNG.normal()


class Model:
    def __init__(self):
        self.rng = np.random.RandomState(0)

    def run(self, x):
        return x @ x + self.rng.normal()


def test_the_warning_shows_the_point_the_output_and_its_values():
    noise = hidden_noise()
    problem = from_callable(lambda x: (x @ x, {"stockouts": noise() - 1}), GRID)
    with pytest.warns(match=r"at x = \[\d, \d\], stockouts was \S+ in one call and \S+ in another.*noisy=True"):
        solve(problem, "dec", seed=0, stop=generations(1))


@pytest.mark.parametrize(
    ("method", "bounds", "runs"), [("auto", BOX, 1), ("auto", GRID, 5), ("sqp", BOX, 1), ("dec", GRID, 1)]
)
def test_a_method_s_own_repeats_show_noise_at_no_cost(method, bounds, runs):
    noise, calls = hidden_noise(), []
    problem = from_callable(counting(lambda x: x @ x + noise(), calls), bounds)
    with warned(1):
        result = solve(problem, method, runs=runs, seed=0, stop=Stop(max_evaluations=500))
    assert len(calls) == result.evaluations.sum()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ x + helper(),
        lambda x: x @ x + np.random.normal(),
        lambda x: x @ x + random.gauss(0, 1),
        lambda x: x @ x + random.random(),
        lambda x: x @ x + np.random.default_rng().normal(),
        Model().run,
    ],
)
def test_a_black_box_that_draws_random_numbers_is_called_once_more(function):
    calls = []
    with warned(1):
        result = solve(from_callable(counting(function, calls), BOX, cache=True), "de", seed=0, stop=generations(2))
    assert len(calls) == result.evaluations + 1


@pytest.mark.parametrize("method", ["auto", "de", "sqp"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: Problem(lambda x: sphere(x) + torch.randn(x.shape[:2]), BOX),
        lambda: Problem(lambda x: sphere(x) + torch.from_numpy(RNG.normal(size=x.shape[:2])), BOX),
        lambda: from_callable(lambda x: x @ x + RNG.normal(), BOX),
        lambda: from_scipy(lambda x: (x * x).sum(0) + RNG.normal(size=x.shape[1]), BOX, vectorized=True),
    ],
)
def test_the_warning_changes_no_bits(make, method, monkeypatch):
    def solved():
        torch.manual_seed(0)
        RNG.bit_generator.state = np.random.PCG64(0).state
        return solve(make(), method, seed=0, runs=2, stop=Stop(max_evaluations=500))

    with warned(1):
        watched = solved()
    monkeypatch.setattr(driver, "NoiseWatch", lambda problem, is_wanted: NoiseWatch(problem, False))
    with warned(0):
        assert_same(solved(), watched)


def test_a_generator_that_workers_draw_from_shows_in_the_function_s_code():
    rng = np.random.default_rng(0)
    with warned(1):
        solve(from_callable(lambda x: x @ x + rng.normal(), BOX, workers=2, cache=True), "de", stop=generations(1))


def test_ask_and_tell_are_watched_too():
    solver = Solver(Problem(None, GRID), "de", seed=0, stop=generations(3))
    with warned(1):
        while not solver.done:
            x = solver.ask()
            solver.tell(sphere(x) + torch.randn(x.shape[:2]))


@pytest.mark.parametrize("stored", ["cache", "checkpoint"])
def test_the_checks_of_stored_work_show_noise(stored):
    noise, kept = hidden_noise(0.01), {stored: "stored"}
    problem = from_callable(lambda x: {"cost": x @ x + noise()}, BOX, minimize="cost", cache=kept.get("cache"))
    for times in (0, 1):
        with warned(times):
            solve(problem, DE(population=10), seed=0, stop=generations(1 + times), checkpoint=kept.get("checkpoint"))


def test_slices_and_studies_warn_once(monkeypatch):
    problem = Problem(lambda x: sphere(x) + torch.randn(x.shape[:2]), BOX)
    with warned(1):
        run_study(problem, ["de", "ga"], runs=3, stop=generations(2))
    monkeypatch.setattr(slicing, "most_runs", lambda setup: 2)
    with warned(1):
        solve(problem, "de", runs=6, stop=generations(2))


def reseeding(x):
    np.random.seed(int(1e6 * abs(x[0])))
    return x @ x + 0.1 * np.random.normal()


@pytest.mark.parametrize("bounds", [BOX, GRID])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x @ x + JITTER(), x[0] - x[1] + JITTER()),
        lambda x: (x @ x, -5 * (1 + JITTER())),
        lambda x: float(np.float32((1e4 + x @ x) * (1 + 100 * JITTER()))),
        lambda x: x @ x + 0.1 * np.sin(1e9 * x[0]),
        lambda x: x @ x + 0.1 * np.random.default_rng(0).normal(),
        reseeding,
    ],
)
def test_rounding_and_ripples_are_no_noise_and_cost_no_call(function, bounds):
    calls = []
    with warned(0):
        result = solve(from_callable(counting(function, calls), bounds), seed=0, stop=Stop(max_evaluations=500))
    assert len(calls) == result.evaluations


def test_runs_with_other_params_are_at_other_points():
    with warned(0):
        solve(from_callable(lambda x, a: a + x @ x, GRID, params={"a": [0, 1, 2]}), "de", stop=generations(3))


@pytest.mark.parametrize("unit", [1e-15, 0.3, 1e12])
@pytest.mark.parametrize("offset", [0, -1e5])
def test_clearly_is_the_same_in_any_units_and_with_any_offset(unit, offset):
    x = np.linspace(0, 1, 30)
    spread = spread_of(np.where(x > 0.8, 1e30, unit * (10 * x + offset)))
    pairs = unit * (offset + np.array([[0.1, 0.1], [0.2, 0.100001]]))
    assert differ_clearly(pairs, spread).tolist() == [True, False]
