"""A solve that starts from the evidence in an earlier one's cache."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import CONSTRAINED_METHODS, PBEST, RANDOM_SEARCH, assert_same, disc, generations
from pymoo.problems import get_problem
from stored_files import STORED, cached

from torchdec import (
    Choice,
    Integer,
    Real,
    SettingError,
    Solver,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    from_pymoo,
    solve,
    trade_off,
)

SQUARE = [(0, 4)] * 2


def budget(count):
    return Stop(max_evaluations=count)


def stage(x, load=1.0):
    a, b = x.tolist()
    return {"power": float(load) * (a * a + b * b), "gain": 22 + a + b}


def amplifier(calls, simulate=stage, bounds=SQUARE, gain=26, **options):
    def logged(x, **params):
        calls.append(tuple(x.tolist()))
        return simulate(x, **params)

    return from_callable(logged, bounds, minimize="power", require={"gain": (gain, None)}, **options)


def friday(designs=None, method="dec", **options):
    """Fills the cache, by default with a random population and the optimum. Returns the points."""
    calls, stop = [], budget(101 if designs is None else len(designs))
    solve(amplifier(calls, cache="friday", **options), method, seed=0, x0=[designs or [[2, 2]]], stop=stop)
    return calls


@pytest.mark.parametrize("method", [*CONSTRAINED_METHODS, PBEST, RANDOM_SEARCH])
def test_known_points_are_neither_simulated_nor_counted_and_the_best_is_on_record(method):
    earlier, calls = friday(), []
    before = Path("friday").read_bytes()
    result = solve(amplifier(calls), method, runs=2, seed=0, known="friday", stop=budget(30))
    assert (len(calls), set(calls[2:]) & set(earlier)) == (2 + result.evaluations.sum(), set())  # two witnesses
    assert (result.evaluations <= 30).all()
    assert result.fun.tolist() == pytest.approx([8, 8], abs=1e-12)
    assert result.best.outputs == stage(result.best.x)
    assert (Path("friday").read_bytes(), [each.name for each in Path().iterdir()]) == (before, ["friday"])


def test_the_best_is_that_under_the_present_requirements_bounds_and_cheap_inequalities():
    designs = [[2, 2], [3.5, 1.5], [2.4, 2.6], [1.2, 3.8], [4, 4]]
    friday(designs)
    options = {"gain": 27, "bounds": [(0, 3), (0, 4)], "cheap_inequalities": lambda x: 0.5 - abs(x[0] - x[1])}
    solver = Solver(amplifier(calls := [], **options), known="friday")
    assert (solver.result().best.x.tolist(), solver.result().evaluations.item()) == ([1.2, 3.8], 0)
    assert calls == [(1.2, 3.8)]


def test_a_search_goes_on_from_the_best_known_point():
    friday([[3, 3], [2.5, 2]])
    solve(amplifier(calls := []), "sqp", seed=0, known="friday", stop=budget(10))
    assert calls[2] == pytest.approx((2.5, 2), abs=0.01)


def test_what_a_method_is_told():
    def simulate(x, load):
        return stage(x, load) if x[0] < 100 else 1 / 0

    options = {"bounds": [Real(0.1, 1e3, log=True), Choice([1, 2.5, 4])], "on_error": "skip"}
    with pytest.warns(TorchdecWarning, match="skipping"):
        for load in (1.0, 2.0):
            designs = [[3.3, 4], [200, 1], [0.7, 2.5], [1, 3], [500, 1]][:: 1 if load == 1 else 2]
            friday(designs, simulate=simulate, params={"load": [load]}, **options | {"bounds": [(0, 1e3), (0, 4)]})
        driver = Solver(amplifier([], simulate, params={"load": [2.0, 1.0, 3.0]}, **options), known="friday")._driver
    ask = driver.evaluator.known_points
    params, lower, upper = driver.state.instances.params, np.log([0.1, 1]), np.array([np.log(300), 2])
    points, outputs = ask(params, 1, lower, upper)
    np.testing.assert_allclose(points, [[np.log(3.3), 2], [np.log(200), 0], [np.log(0.7), 1]])
    np.testing.assert_allclose(outputs, [[3.3**2 + 16, -3.3], [np.nan] * 2, [0.7**2 + 6.25, 0.8]])
    assert ask(params, 0, lower, upper)[1][:, 0].tolist() == pytest.approx([2 * (3.3**2 + 16), 2 * (0.7**2 + 6.25)])
    assert [each.shape for each in ask(params, 2, lower, upper)] == [(0, 2), (0, 2)]
    assert driver.result().best.outputs["gain"] == 29.3


def test_a_point_that_float32_cannot_hold_is_not_known_to_it():
    friday([[2.1, 2.1], [3, 3]])
    assert Solver(amplifier([]), known="friday", dtype="float32").result().best.x.tolist() == [3, 3]
    with pytest.warns(TorchdecWarning, match="no known point is an admissible design"):
        Solver(amplifier([], bounds=[(0, 2.5)] * 2), known="friday", dtype="float32")


@pytest.mark.parametrize("method", ["auto", "dec", PBEST, RANDOM_SEARCH])
def test_a_solve_ends_if_every_point_is_known(method):
    friday([[a, b] for a in range(1, 4) for b in range(1, 4)])
    result = solve(amplifier(calls := [], bounds=[Integer(1, 3)] * 2), method, seed=0, known="friday", stop=budget(500))
    assert (result.best.x.tolist(), result.evaluations.item(), len(calls)) == ([2, 2], 0, 2)
    assert result.status[0] in ("stalled", "converged")


def test_a_changed_simulator_is_noticed_at_the_witnesses_and_at_the_answer():
    friday([[4, 4], [2, 2], [3, 3]])
    with pytest.raises(StorageError, match=r"friday belongs to another problem.*power was 8 and is now 16"):
        solve(amplifier([], lambda x: stage(x, 2)), known="friday")
    boxes = [[(0, 4)] * 2, [(3, 4)] * 2]
    with pytest.raises(StorageError, match="power was 18"):
        solve(
            amplifier([], lambda x: stage(x, 1 + (abs(x[0] - 3) < 0.1)), boxes), "dec", known="friday", stop=budget(3)
        )


@pytest.mark.parametrize("method", ["auto", "dec", RANDOM_SEARCH])
def test_it_may_be_the_cache_itself_and_a_killed_solve_goes_on(method):
    earlier, calls = friday([[3, 3], [1, 4]]), []
    shutil.copy("friday", "copy")
    options = {"runs": 2, "seed": 1, "stop": budget(350)}
    whole = solve(amplifier([]), method, known="copy", **options)

    def dying(x):
        return stage(x) if len(calls) < 500 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        solve(amplifier(calls, dying, cache="friday"), method, known="friday", checkpoint="c", **options)
    assert not set(calls[2:]) & set(earlier)
    resumed = solve(amplifier(later := [], cache="friday"), method, known="./friday", checkpoint="c", **options)
    assert_same(resumed, whole)
    assert resumed.outputs == whole.outputs
    assert len(set(later) & set(calls)) <= 7  # the checks, the answers and the point that failed


def test_a_cache_that_is_known_too_need_not_exist_yet():
    problem = amplifier(calls := [], cache="own")
    first, second = (solve(problem, "dec", seed=0, known="own", stop=budget(150)) for _ in range(2))
    assert second.best.fun <= first.best.fun
    assert (len(set(calls)), len(calls)) == (300, 302)


def test_a_checkpoint_notices_other_known_points():
    friday([[3, 3]])
    options = {"seed": 0, "stop": budget(50), "checkpoint": "c"}
    solve(amplifier([]), known="friday", **options)
    Path("friday").unlink()
    friday([[3, 2]])
    for known in ("friday", None):
        with pytest.raises(StorageError, match="known changed"):
            solve(amplifier([]), known=known, **options)


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_ask_leaves_them_out(method):
    earlier, options = friday(), {"runs": 2, "seed": 0, "known": "friday", "stop": budget(150)}
    solver = Solver(problem := amplifier(calls := []), method, **options)
    while not solver.done:
        solver.tell(problem.evaluate(solver.ask()))
    assert not set(calls[2:]) & set(earlier)
    assert_same(solver.result(), solve(problem, method, **options))


@pytest.mark.parametrize("method", ["auto", "dec", PBEST, RANDOM_SEARCH])
def test_a_gpu_spares_the_same_points(method, cuda):
    earlier, calls = friday([[3, 3], [1, 4]]), []
    problem = amplifier(calls, cheap_inequalities=lambda x: 1 - x[0])
    result = solve(problem, method, runs=2, seed=0, x0=[3, 3], known="friday", device="cuda", stop=budget(150))
    assert (len(calls), set(calls[2:]) & set(earlier), min(calls)[0] >= 1) == (
        2 + result.evaluations.sum(),
        set(),
        True,
    )
    assert result.best.outputs == stage(result.best.x)


def test_a_trade_off_takes_them():
    earlier = friday()
    front = trade_off(amplifier(calls := []), "gain", points=4, seed=0, known="friday", stop=budget(80))
    assert (len(front) > 2, set(calls[2:]) & set(earlier)) == (True, set())
    torch.testing.assert_close(front.objectives[:, 0], front.x.square().sum(1))


def test_a_problem_that_takes_whole_batches_takes_them():
    first = solve(from_pymoo(get_problem("g6"), cache="friday"), seed=0, stop=budget(200))
    assert solve(from_pymoo(get_problem("g6")), "dec", known="friday", stop=budget(5)).best.fun <= first.best.fun


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_cache_of_each_format_is_only_read(version):
    shutil.copy(stored := STORED / f"format-{version}" / "cache", "old")
    result = Solver(from_callable(cached([]).objective, [(0, 1)] * 2), known="old").result()
    assert (result.best.feasible, Path("old").read_bytes()) == (True, stored.read_bytes())
    with pytest.warns(TorchdecWarning, match="no point in old has all the values"):
        solve(amplifier([]), known="old", stop=generations(0))


def test_what_cannot_be_known_is_refused_and_nothing_is_created():
    friday([[3, 3]])
    Path("empty").touch()
    for problem, known, error, message in [
        (amplifier([]), "thursday", StorageError, "thursday does not exist"),
        (amplifier([]), ".", StorageError, "is a folder"),
        (amplifier([]), "empty", StorageError, "not a torchdec cache"),
        (amplifier([]), True, SettingError, "known must be the path"),
        (amplifier([], bounds=SQUARE * 2), "friday", StorageError, "number of variables changed"),
        (disc(), "friday", SettingError, "cache of a black box"),
    ]:
        with pytest.raises(error, match=message):
            solve(problem, known=known)
    assert (sorted(each.name for each in Path().iterdir()), Path("empty").read_bytes()) == (["empty", "friday"], b"")
