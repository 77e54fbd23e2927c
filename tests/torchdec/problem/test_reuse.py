"""What a cache outlives, and what it does not."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from kit import generations
from stored_files import STORED, cached

from torchdec import Choice, Integer, Real, Stop, StorageError, from_callable, report, solve

SQUARE, SHORT = [(0, 4)] * 2, Stop(max_evaluations=60)


def bowl(calls, bounds=SQUARE, offset=0.0, **options):
    def simulate(x, **params):
        calls.append(x)
        return np.sin(x).sum() + ((x - 1) ** 2).sum() + offset

    return from_callable(simulate, bounds, **{"cache": "cache"} | options)


@pytest.mark.parametrize(
    ("bounds", "is_allowed"),
    [
        ([(2, 4), (0, 9)], lambda x: x[0] >= 2),
        ([Real(0.1, 4, log=True)] * 2, lambda x: min(x) >= 0.1),
        ([Integer(0, 4)] * 2, lambda x: (x == x.round()).all()),
        ([Choice([2, 3.5]), (0, 4)], lambda x: x[0] in (2, 3.5)),
        ([[(0, 4), (3, 4)], [(3, 4), (0, 4)]], lambda x: max(x) >= 3),
    ],
)
def test_a_cache_outlives_other_bounds_and_is_checked_within_them(bounds, is_allowed):
    earlier, calls = [], []
    solve(bowl(earlier), seed=0, x0=[[[2, 3], [2, 4]]], stop=SHORT)
    with pytest.raises(StorageError, match="f was"):
        solve(bowl(calls, bounds, offset=1), seed=0, stop=SHORT)
    assert all(map(is_allowed, calls))
    calls.clear()
    solve(bowl(calls, bounds), seed=0, stop=SHORT)
    assert all(map(is_allowed, calls))
    assert 2 <= len({x.tobytes() for x in calls} & {x.tobytes() for x in earlier}) <= 3  # witnesses, and the answer


def test_wider_bounds_pay_only_for_new_points():
    solve(bowl([], [Integer(0, 4)] * 2), "de", seed=0, stop=generations(3))
    solve(bowl(calls := [], [Integer(0, 5)] * 2), "de", seed=0, stop=generations(3))
    assert sum(x.max() < 5 for x in calls) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [Choice(["oak", "ash"]), (0, 4)]}, "its labels changed"),
        ({"bounds": [Integer(0, 1), (0, 4)]}, "its labels changed"),
        ({"params": {"load": [1.0]}}, "its param names changed"),
    ],
)
def test_what_gives_x_another_meaning_is_refused(change, message):
    options = {"bounds": [Choice(["oak", "elm"]), (0, 4)]}
    solve(bowl([], **options), seed=0, stop=SHORT)
    before = Path("cache").read_bytes()
    with pytest.raises(StorageError, match=message):
        solve(bowl(calls := [], **options | change), seed=0, stop=SHORT)
    assert (calls, Path("cache").read_bytes()) == ([], before)


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_cache_of_each_format_is_replayed_and_outlives_other_bounds(version):
    shutil.copy(STORED / f"format-{version}" / "cache", "cache")
    with pytest.raises(StorageError, match="changed"):
        solve(bowl([], [Choice(["oak", "elm"]), (0, 1)]))
    problem = cached(calls := [])
    assert (solve(problem, "dec", stop=generations(0)).evaluations.item(), len(calls)) == (101, 2)
    narrower = from_callable(problem.objective, [(0.5, 1), (0, 1)], cache="cache")
    assert solve(narrower, stop=SHORT).best.x[0] == 0.5


def test_a_cache_of_float32_is_checked_in_float32():
    solve(bowl([]), seed=0, dtype="float32", stop=SHORT)
    solve(bowl(calls := []), seed=0, dtype="float32", stop=SHORT)
    assert len(calls) == 2


def test_an_export_has_x_as_the_function_got_it():
    solve(bowl(calls := [], [Choice(["oak", "elm"]), (0, 4)]), "dec", seed=0, dtype="float32", stop=generations(0))
    assert report.main(["cache", "--output=table.csv"]) == 0
    x = np.loadtxt("table.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    assert (calls[0].dtype, set(x[:, 0]), x.tolist()) == (np.float32, {0, 1}, np.array(calls).tolist())
