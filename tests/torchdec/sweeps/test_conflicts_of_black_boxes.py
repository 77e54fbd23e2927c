"""What `conflicts` finds in a black box, and what it pays."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from conflict_cases import CUBE, GIVES, assert_groups, four
from scipy.optimize import NonlinearConstraint

from torchdec import Integer, Stop, TorchdecWarning, conflicts, from_callable, from_scipy, load_problem, solve

pytestmark = pytest.mark.filterwarnings("error::torchdec.TorchdecWarning")
REQUIRE = {"gain": (4, 9), "margin": (3, None), "power": (None, 5000)}


def counted(function):
    calls = []

    def counting(x):
        calls.append(tuple(x))
        return function(x)

    return counting, calls


def plain(x):
    return x.sum(), four(x)


def amplifier(x):
    return {"cost": x.sum(), "gain": x[0], "margin": [x[1], x[1] + 1], "power": 1000 * (x[0] + x[1])}


@pytest.mark.parametrize("budget", [200, None])
def test_no_point_is_paid_for_twice(budget):
    function, calls = counted(plain)
    found = conflicts(from_callable(function, CUBE), seed=0, stop=Stop(max_evaluations=budget))
    assert_groups(found, GIVES, rel=1e-4)
    assert len(set(calls)) == len(calls) == found.evaluations <= (budget or 10_000)


@pytest.mark.parametrize("budget", [1, 2, 7, 20])
def test_the_calls_that_check_a_cache_are_within_the_budget_too(budget):
    function, calls = counted(plain)
    problem = from_callable(function, CUBE, cache="calls.db")
    solve(problem, "sqp", seed=5, stop=Stop(max_evaluations=10))
    calls.clear()
    with pytest.warns(TorchdecWarning, match="nothing was decided"):
        found = conflicts(problem, seed=0, stop=Stop(max_evaluations=budget))
    assert len(calls) <= found.evaluations <= budget


def test_a_requirement_is_an_output_and_its_new_limit_is_printed():
    found = conflicts(from_callable(amplifier, CUBE, minimize="cost", require=REQUIRE), "sqp", seed=0)
    assert_groups(found, {"gain": 2, "margin": 2, "power": 2000})
    for line in (">= 4 would have to be >= 2", ">= 3 would have to be >= 1", "<= 5000 would have to be <= 7000"):
        assert f"{line}\n" in str(found)


def test_a_second_search_is_served_by_the_cache_and_known_points_are_free():
    function, calls = counted(lambda x: {"gain": x[0], "power": 2 * x[0]})

    def within(power, **options):
        require = {"gain": (4, None), "power": (None, power)}
        return from_callable(function, [(0, 10)], maximize="gain", require=require, **options)

    first = conflicts(within(6, cache="calls.db"), "sqp")
    calls.clear()
    assert conflicts(within(6, cache="calls.db"), "sqp") == first != []
    assert len(calls) <= 2  # which check the cache
    calls.clear()
    found = conflicts(within(8.001), known="calls.db", stop=Stop(max_evaluations=6))
    assert found.feasible
    assert len(calls) == found.evaluations <= 6


def test_workers_serve_every_sweep():
    def function(x):
        Path(f"worker {os.getpid()}").touch()
        return x[0], {"least": 4 - x[0], "most": x[0] - 3}

    assert_groups(conflicts(from_callable(function, [(0, 10)], workers=2), "sqp", seed=0), {"least": 1, "most": 1})
    assert 1 <= len(list(Path().glob("worker *"))) <= 2


@pytest.mark.parametrize("options", [{"method": "sqp"}, {"stop": Stop(max_evaluations=100)}])
def test_cheap_inequalities_are_held_as_the_bounds_are(options):
    function, calls = counted(lambda x: (0, {"least": 4 - x[0], "most": x[0] - 8}))
    problem = from_callable(function, [(0, 10)], cheap_inequalities=lambda x: {"room": x @ [1] - 3})
    found = conflicts(problem, seed=0, **options)
    assert_groups(found, {"least": 1}, rel=1e-3)
    assert max(calls) <= (3,)
    assert len(calls) == found.evaluations
    assert "cheap inequalities were held" in str(found)


def test_cheap_inequalities_that_conflict_cost_nothing():
    function, calls = counted(plain)
    found = conflicts(from_callable(function, [(0, 9)], cheap_inequalities=lambda x: [4 - x[0], x[0] - 3]), seed=0)
    assert_groups(found, {"cheap[0]": 1, "cheap[1]": 1})
    assert (calls, found.evaluations) == ([], 0)


def test_models_do_not_take_hard_equalities_for_a_conflict():
    stated = load_problem("cec2006/g05")

    def function(x):
        values = stated.evaluate(x)
        return values.fun.item(), values.inequalities.numpy(), values.equalities.numpy()

    assert conflicts(from_callable(function, stated.bounds), seed=0, stop=Stop(max_evaluations=360)).feasible


def test_a_function_that_fails_almost_everywhere():
    def function(x):
        return math.nan if x[0] < 9.9 else (0, {"most": x[0] - 9})

    assert_groups(
        conflicts(from_callable(function, [(0, 10)]), seed=0, stop=Stop(max_evaluations=2000)), {"most": 0.9}, rel=1e-3
    )


def test_a_fraction_is_no_witness_for_a_relaxed_integer():
    problem = from_callable(lambda x: (0, [2.3 - x[0], x[0] - 2.6]), [Integer(0, 9), (0, 1)], relax_integers=True)
    assert_groups(conflicts(problem, seed=0), {"g1": 0.3, "g2": 0.4})


def test_a_vectorized_problem_from_scipy():
    limits = NonlinearConstraint(lambda x: np.stack([x[0], x[0]]), [4, -np.inf], [np.inf, 3])
    (group,) = conflicts(from_scipy(lambda x: x[0], [(0, 10)], limits, vectorized=True), seed=0)
    assert list(group.relaxations.values()) == pytest.approx([1, 1])


def test_ctrl_c_returns_what_is_established():
    def function(x):
        if len(calls) == last:
            raise KeyboardInterrupt
        return x.sum(), four(x) | {"tall": 12 - x[2]}

    counting, calls = counted(function)
    last = None
    whole = conflicts(from_callable(counting, CUBE), "sqp", seed=0)
    assert len(whole) == 2
    for last, count in ((3, 0), (whole.evaluations - 1, 1)):  # noqa: B007
        counting, calls = counted(function)
        with pytest.warns(TorchdecWarning, match="interrupted"):
            found = conflicts(from_callable(counting, CUBE), "sqp", seed=0)
        assert (found, found.complete, found.feasible) == (whole[:count], False, False)
        assert "The search was interrupted" in str(found)
