"""A cache never mixes the points of two simulators unawares, and stays of use to each."""

from pathlib import Path

import numpy as np
import pytest

from torchdec import Stop, StorageError, TorchdecWarning, from_callable, solve

WHOLE, LEFT, RIGHT = [(-3, 4)] * 2, [(-3, 1), (-3, 4)], [(1.5, 4), (-3, 4)]
WITH_W = {"require": {"g": (None, 2), "w": (None, 9)}}


def old(x):
    return {"f": (x[0] - 1) ** 2 + (x[1] - 2) ** 2, "g": x[0] + x[1]}


def longer(x):
    return old(x) | {"w": x[0]}


def changed(x):
    return longer(x) | {"f": old(x)["f"] - 10}


def run(simulate, bounds=WHOLE, known=None, checkpoint=None, count=101, **options):
    """The result, and the points of all calls."""
    calls = []

    def logged(x):
        calls.append(tuple(x.tolist()))
        return simulate(x)

    options = {"minimize": "f", "require": {"g": (None, 2)}, "cache": None if known else "cache"} | options
    problem, stop = from_callable(logged, bounds, **options), Stop(max_evaluations=count)
    return solve(problem, "dec", seed=0, stop=stop, known=known, checkpoint=checkpoint), calls


@pytest.mark.parametrize("options", [WITH_W, {"minimize": "w", "require": None}, {"minimize": "g", "require": None}])
def test_a_change_beside_other_requirements_is_refused_before_anything_is_written(options):
    run(old)
    before = Path("cache").read_bytes()
    with pytest.raises(StorageError, match="f was"):
        run(changed, **options)
    assert Path("cache").read_bytes() == before


def test_a_witness_that_lacks_an_output_is_completed_by_its_call():
    run(old)
    calls = run(longer, **WITH_W)[1]
    assert len(calls) == len(set(calls)) == 101


def test_an_output_that_is_no_longer_needed_may_go():
    run(longer, **WITH_W)
    assert len(run(old)[1]) == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_a_row_is_compared_before_it_is_replaced(workers):
    first, calls = run(old)
    with pytest.raises(StorageError, match="f was"):
        run(lambda x, at=calls[50]: changed(x) if np.allclose(x, at) else longer(x), workers=workers, **WITH_W)
    again, calls = run(old)
    assert (again.best.fun, len(calls) <= 4) == (first.best.fun, True)


@pytest.mark.filterwarnings("ignore:the problem seems noisy")
def test_noise_is_not_measured_anew_at_each_row_that_is_replaced():
    rng = np.random.default_rng(0)
    run(lambda x: old(x) | {"f": old(x)["f"] + rng.normal(0, 0.01)})
    assert len(run(lambda x: longer(x) | {"f": old(x)["f"] + rng.normal(0, 0.01)}, **WITH_W)[1]) < 115


@pytest.mark.parametrize("known", [None, "cache"])
@pytest.mark.parametrize("simulate", [old, changed])
@pytest.mark.parametrize("apart", [{"bounds": RIGHT}, {"cheap_inequalities": lambda x: 1.5 - x[0]}])
def test_points_that_could_not_be_compared_are_kept_apart(apart, simulate, known):
    run(old, LEFT)
    assert min(run(changed, **apart)[1])[0] >= 1.5
    with pytest.raises(StorageError, match="f was"):
        run(lambda x: old(x) | {"f": 99.0}, known=known)
    with pytest.warns(TorchdecWarning, match="leaving out 101 points"):
        best = run(simulate, known=known)[0].best
    assert best.fun == simulate(best.x.numpy())["f"]


def test_groups_that_agree_become_one():
    run(old, LEFT)
    run(old, RIGHT)
    assert [len(run(old)[1]) for _ in range(2)] == [4 + 101, 2 + 1]  # the last is the answer


def test_a_checkpoint_goes_on_though_known_points_are_left_out():
    run(old, LEFT)
    run(changed, RIGHT)
    with pytest.warns(TorchdecWarning, match="leaving out"):
        first, second = (run(changed, known="cache", cache="cache", checkpoint="c")[0] for _ in range(2))
    assert first.best.fun == second.best.fun


def pair(x):
    return old(x)["f"], old(x)["g"] - 2


@pytest.mark.parametrize(
    ("simulate", "failure"),
    [(old, {"f": None, "g": 0}), (old, {"f": 0, "g": np.nan}), (old, np.nan), (pair, np.inf), (pair, (0, np.nan))],
)
@pytest.mark.parametrize("known", [None, "cache"])
def test_failures_that_were_returned_are_tried_again_after_a_repair(simulate, failure, known):
    options = {"minimize": None, "require": None} if simulate is pair else {}

    def broken(x):
        return simulate(x) if x[0] <= 0 else failure

    points = run(broken, **options)[1]
    assert len(run(broken, **options)[1]) == 2 + 1
    result, calls = run(simulate, known=known, **options)
    assert {point for point in points if point[0] > 0} <= set(calls)
    assert len({point for point in points if point[0] <= 0} & set(calls)) == 2
    assert result.best.x[0] > 0
    if not known:
        assert (len(calls), len(run(simulate, **options)[1])) == (len(set(calls)), 2)


@pytest.mark.filterwarnings("ignore:skipping")
def test_a_repair_is_remembered_and_what_still_fails_is_paid_for_once():
    def half_repaired(x):
        return old(x) if x[0] < 3 else 1 / 0

    run(lambda x: old(x) if x[0] <= 0 else np.nan)
    run(half_repaired, count=1, cheap_inequalities=lambda x: x[0] - 2, on_error="skip")
    assert run(half_repaired, on_error="skip")[0].best.x[0] > 0
    assert len(run(half_repaired, on_error="skip")[1]) == 2


def test_a_failure_outside_the_bounds_is_not_tried():
    run(lambda x: old(x) if x[0] <= 1 else np.nan)
    assert max(run(old, LEFT)[1])[0] <= 1
