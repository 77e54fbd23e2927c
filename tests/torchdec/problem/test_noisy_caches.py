"""A noisy black box's cache keeps each repeat, and is held against the function without being fooled by its noise."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from noises import NOISES

from torchdec import DE, Solver, Stop, StorageError, from_callable, solve
from torchdec.problem.cache import Cache
from torchdec.reports.evaluations import cache_table

BOX = [(-1, 1)] * 2
pytestmark = pytest.mark.filterwarnings("ignore:skipping points")


class Simulator:
    """It notes each call's x."""

    def __init__(self, noise="normal", shift=0.0):
        self.calls, self.noise, self.shift, self.rng = [], NOISES[noise], shift, np.random.default_rng(1)

    def seeded(self, x, seed):
        self.calls.append((*x, seed))
        return self.noise(x @ x, np.random.default_rng(seed)) + self.shift

    def unseeded(self, x):
        self.calls.append(tuple(x))
        return self.noise(x @ x, self.rng) + self.shift

    def partly_seeded(self, x, seed):
        return self.unseeded(x) + np.random.default_rng(seed).normal()


def black_box(function, **options):
    return from_callable(function, BOX, **{"cache": "cache", "noisy": True, "on_error": "skip"} | options)


def values_at(problem, points, seeds=None):
    """As a solve has them."""
    problem.begin(0, may_recall_seed=False)
    seeds = np.arange(len(points)) if problem.noisy and seeds is None else seeds
    try:
        return problem.outputs_at(points, np.zeros(len(points), int), {}, math.inf, {}, seeds)[0].tolist()
    finally:
        problem.release()


def some_points(count=30, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


def test_each_repeat_has_a_row_and_is_paid_for_once():
    simulator, points = Simulator(), np.zeros((3, 2))
    first = values_at(black_box(simulator.unseeded), points)
    assert len(set(first)) == 3
    assert values_at(black_box(simulator.unseeded), points) == first
    assert len(simulator.calls) == 3
    assert [row["seed"] for row in cache_table("cache").records()] == [0, 1, 2]


def test_the_same_solve_again_pays_only_for_the_check():
    simulator, options = Simulator(), {"stop": Stop(max_evaluations=60), "runs": 2}
    problem = black_box(simulator.seeded, cache=True)
    solve(problem, DE(population=10), seed=0, **options)
    paid = len(simulator.calls)
    solve(problem, DE(population=10), seed=0, **options)
    assert len(simulator.calls) == paid + 2


def test_rows_with_and_without_seeds_share_a_file_and_never_serve_for_each_other():
    points = some_points(5)
    assert values_at(black_box(lambda x: 1.0), points) == [1] * 5
    assert values_at(black_box(lambda x: 2.0, noisy=False), points) == [2] * 5
    assert values_at(black_box(lambda x: 1.0), points, 5 + np.arange(5)) == [1] * 5
    calls = []
    assert values_at(black_box(lambda x: calls.append(x) or 2.0, noisy=False), points) == [2] * 5
    assert (len(calls), len(Cache("cache").entries())) == (2, 15)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_an_older_file_gains_seeds_and_keeps_its_rows(version):
    shutil.copy(Path(__file__).parents[1] / f"stored/format-{version}/cache", "cache")
    earlier, store = Cache("cache"), Cache("cache")
    before = store.entries()
    (point, params, _), outcome = before[0].job, before[1].outcome
    assert store.find((point, params, 7)) is None
    store.add((point, params, 7), outcome, None)
    assert repr(store.entries()[:-1]) == repr(before)
    for each in (store, earlier):
        assert each.find((point, params, 7)).outcome == outcome
        assert each.find((point, params, None)).row == before[0].row


def test_every_known_repeat_is_evidence_and_none_is_free():
    points, simulator = np.array([[0.5, 0.5]] * 3 + [[-0.5, 0.0]]), Simulator()
    stored = values_at(black_box(simulator.unseeded), points)[:3]
    stored += values_at(black_box(simulator.unseeded, noisy=False), points[:1])
    problem = black_box(simulator.unseeded, cache=None, cheap_inequalities=lambda x: -x[0])
    evaluator = Solver(problem, known="cache")._driver.evaluator
    known, outputs = evaluator.known_points({}, 0, *np.transpose(BOX))
    assert known.tolist() == [[0.5, 0.5]] * 4
    assert outputs.tolist() == [[each, -0.5] for each in stored]
    assert not evaluator.are_known(known, np.zeros(4, int), {}).any()
    assert evaluator.outputs(torch.from_numpy(known.T[:, None]), {})[0, 0, 0].item() not in stored


def test_a_solve_does_not_repeat_the_calls_that_it_knows():
    simulator, options = Simulator(), {"stop": Stop(max_evaluations=40), "seed": 0, "known": "cache"}
    spent = sum(int(solve(black_box(simulator.seeded), DE(population=10), **options).evaluations) for _ in range(2))
    assert len(Cache("cache").entries()) == spent


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kind", ["seeded", "unseeded", "partly_seeded"])
def test_an_unchanged_function_is_never_refused_and_costs_few_calls(noise, kind):
    simulator, extra = Simulator(noise), 0
    for trial in range(10):
        problem = black_box(getattr(simulator, kind), cache=True)
        values_at(problem, some_points(seed=trial))
        simulator.calls.clear()
        problem.begin(0, may_recall_seed=False)
        extra += len(simulator.calls)
    assert extra <= 10 * (2 if kind == "seeded" else 20 if noise == "failures" else 12)


@pytest.mark.parametrize(
    ("kind", "noise", "shift", "rows"),
    [
        ("seeded", "normal", 1e-9, 30),
        ("seeded", "shocks", 1e-6, 4),
        ("unseeded", "normal", 1, 30),
        ("unseeded", "failures", 1, 30),
        ("unseeded", "zero or one", 3, 30),
    ],
)
def test_a_changed_function_is_refused(kind, noise, shift, rows):
    values_at(black_box(getattr(Simulator(noise), kind)), some_points(rows))
    changed = getattr(Simulator(noise, shift), kind)
    with pytest.raises(StorageError, match=r"more than their noise: at x = \[.*\], f was"):
        values_at(black_box(changed), some_points(1))
    with pytest.raises(StorageError, match="more than their noise"):
        Solver(black_box(changed, cache=None), known="cache")


def test_a_change_in_one_named_output_is_refused_by_its_name():
    def stated(limit):
        return black_box(
            lambda x, seed: {"cost": seed % 7, "load": x[0] + limit}, minimize="cost", require={"load": (None, 1)}
        )

    values_at(stated(0.0), some_points())
    values_at(stated(0.0), some_points())
    with pytest.raises(StorageError, match="load was"):
        values_at(stated(0.1), some_points())
