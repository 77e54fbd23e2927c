"""The simulator never sees a design that breaks a cheap inequality, and such a design costs nothing."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from kit import EVERY_METHOD, OWN_SEARCHES, PBEST, RANDOM_SEARCH, affordable, assert_same
from pymoo.problems import get_problem

from torchdec import (
    Algorithm,
    Choice,
    External,
    Integer,
    ProblemError,
    Real,
    SettingError,
    Solver,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    from_pymoo,
    from_scipy,
    run_study,
    solve,
    trade_off,
)

SQUARE = [(-2, 2)] * 2


def budget(count):
    return Stop(max_evaluations=count)


def in_disc(x):
    return {"fits": x[0] ** 2 + x[1] ** 2 - 1}


def downhill(x):
    return -x[0] - x[1]


def guarded(calls, fn=downhill, bounds=SQUARE, cheap=in_disc, **options):
    """By default the answer is -sqrt(2), on the cheap inequality."""

    def simulate(x, **params):
        values = cheap(x)
        assert (np.array(list(values.values()) if isinstance(values, dict) else values) <= 0).all()
        calls.append(x)
        return fn(x, **params)

    return from_callable(simulate, bounds, cheap_inequalities=cheap, **options)


@pytest.mark.parametrize("method", [*EVERY_METHOD, PBEST, RANDOM_SEARCH], ids=lambda each: getattr(each, "name", None))
def test_no_method_simulates_or_counts_a_design_that_breaks_one(method):
    calls, most = [], affordable(method, 430, 40)
    result = solve(guarded(calls), method, runs=3, seed=0, stop=budget(most))
    assert len(calls) == result.evaluations.sum()
    assert (result.evaluations <= most).all()
    assert (result.feasible.all(), result.failures.sum(), result.constraint_names) == (True, 0, ("fits",))
    assert result.inequalities[:, 0].tolist() == [in_disc(x)["fits"] for x in result.x.numpy()]
    assert_same(solve(guarded([]), method, seed=0, stop=budget(most)), result, runs=1)


@pytest.mark.parametrize("method", ["dec", "ga", PBEST, RANDOM_SEARCH])
def test_each_run_spends_its_own_budget(method):
    result = solve(guarded([]), method, runs=3, seed=0, stop=budget(333))
    assert (result.evaluations.tolist(), set(result.status)) == ([333] * 3, {"max_evaluations"})


@pytest.mark.parametrize("method", [OWN_SEARCHES, "sqp"])
@pytest.mark.parametrize(
    ("fn", "least"),
    [
        (downhill, -(2**0.5)),
        (lambda x: (downhill(x), {"left": x[0] - 0.6}), -1.4),
        (lambda x: (downhill(x), None, x[0] - 0.6), -1.4),
    ],
)
def test_an_optimum_on_a_cheap_inequality_is_reached(method, fn, least):
    result = solve(guarded([], fn), method, runs=10, seed=0, stop=budget(300))
    assert result.fun.tolist() == pytest.approx([least] * 10, abs=1e-4)
    assert result.feasible.all()


@pytest.mark.parametrize("method", [OWN_SEARCHES, "sqp"])
def test_an_optimum_is_reached_where_no_variable_can_move_alone(method):
    """At the answer the first four are equal, and at x0 all are."""
    problem = guarded([], lambda x: ((x - [0.6, 0.5, 0.4, 0.1, 0.9]) ** 2).sum(), [(0, 1)] * 5, lambda x: -np.diff(x))
    assert solve(problem, method, runs=10, seed=0, stop=budget(400)).fun.tolist() == pytest.approx([0.14] * 10, 1e-4)
    best = solve(problem, "sqp", x0=[0.3] * 5).best
    assert (best.fun, best.multipliers.tolist()) == (pytest.approx(0.14), pytest.approx([0.4, 0.6, 0.6, 0], abs=1e-4))


def test_a_corner_with_a_bound_is_not_taken_for_the_optimum():
    problem = guarded([], lambda x: -x[0] - 2 * x[1], [(0, 2)] * 2, lambda x: x.sum() - 1)
    best = solve(problem, "sqp", x0=[1, 0]).best
    assert (best.x.tolist(), best.constraints[0].state) == (pytest.approx([0, 1], abs=1e-6), "active")


def test_integers_stay_whole_and_choices_stay_options():
    def cheap(x):
        assert (x[0], x[1] in (1.5, 4, 9)) == (round(x[0]), True)
        return x[0] + x[1] + x[2] ** 2 - 12.25

    bounds = [Integer(0, 20), Choice([1.5, 4, 9]), (0, 3)]
    problem = guarded([], lambda x: -x[0] - 1.1 * x[1] - 0.2 * x[2], bounds, cheap)
    assert solve(problem, seed=0, stop=budget(1500)).best.x.tolist() == pytest.approx([3, 9, 0.5], abs=1e-5)


TINY_REGIONS = {
    "a ball of 3e-10": ([(0, 1)] * 6, lambda x: ((x - 0.7) ** 2).sum() - 0.02**2),
    "a thin slab": ([(0, 1)] * 4, lambda x: abs(x.sum() - 1) - 1e-5),
    "ten in order": ([(0, 1)] * 10, lambda x: x[:-1] - x[1:]),
    "a simplex": ([(0, 1)] * 30, lambda x: x.sum() - 1),
    "0.1% with no slope": ([(0, 1)] * 3, lambda x: 0.0 if (abs(x - 0.3) < 0.05).all() else 1.0),
    "no bounds": ([(None, None)] * 2, lambda x: abs(x - 500) - 1),
    "mixed": ([Integer(0, 99), Choice([1.5, 4, 9]), Real(1e-6, 1, log=True)], lambda x: abs(x - [7, 4, 1e-3]) - 1e-4),
}


@pytest.mark.parametrize(("bounds", "cheap"), TINY_REGIONS.values(), ids=TINY_REGIONS)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_tiny_region_is_found(bounds, cheap, dtype):
    calls = []
    result = solve(guarded(calls, np.sum, bounds, cheap), seed=0, dtype=dtype, stop=Stop(max_generations=0))
    assert result.best.feasible
    assert len(np.unique(calls, axis=0)) > 0.9 * len(calls) > 5


@pytest.mark.parametrize("method", ["auto", "sqp", "dec", PBEST, RANDOM_SEARCH])
def test_if_no_design_is_admissible_the_error_names_the_inequality(method):
    calls = []
    with pytest.raises(ProblemError, match=r"no design.*x = \[.*\], 'fits' is 1\b"):
        solve(guarded(calls, cheap=lambda x: {"fine": -1, "fits": 3 - x[0]}), method, seed=0)
    assert not calls


@pytest.mark.parametrize("method", ["auto", "sqp", "ps", PBEST, RANDOM_SEARCH])
def test_a_start_that_breaks_one_is_moved_a_little(method):
    calls = []
    with pytest.warns(TorchdecWarning, match=r"x0 = \[0, 1.001\] breaks a cheap inequality"):
        solve(guarded(calls), method, seed=0, x0=[0, 1.001], stop=budget(20))
    assert calls[0].tolist() == pytest.approx([0, 1], abs=0.01)


@dataclass(frozen=True)
class Cornered(Algorithm):
    def ask(self, state, search):
        return search.upper

    def tell(self, state, x, values, search):
        assert not search.generation or (values.fun.isinf().all() and values.violation.isinf().all())
        return {}


def circle_outside(evaluate, bounds, seed):
    for angle in range(10**9):
        assert evaluate(1.5 * np.array([np.cos(angle), np.sin(angle)])).violation == np.inf


@pytest.mark.parametrize("method", [Cornered(), External(circle_outside, "outside")])
def test_a_method_that_only_breaks_them_stalls(method):
    result = solve(guarded([]), method, seed=0, stop=budget(50))
    assert (result.status, result.evaluations.item(), result.best.feasible) == (("stalled",), 1, True)


@pytest.mark.parametrize("method", [OWN_SEARCHES, "sqp", "dec", "ps-filter"])
@pytest.mark.parametrize("tells_all", [False, True])
def test_ask_gives_only_admissible_designs(method, tells_all):
    calls, options = [], {"runs": 2, "seed": 0, "stop": budget(250)}
    problem = guarded(calls, lambda x: (downhill(x), x[0] - 0.6))
    solver = Solver(problem, method, **options)
    while not solver.done:
        values = problem.evaluate(solver.ask())
        assert values.fun.isfinite().all()
        solver.tell(values) if tells_all else solver.tell(values.fun, values.inequalities[..., 0])
    assert (len(calls), solver.result().constraint_names) == (solver.result().evaluations.sum(), ("g1", "fits"))
    assert_same(solver.result(), solve(problem, method, **options))


@pytest.mark.parametrize("method", ["auto", "dec", PBEST])
def test_a_checkpoint_goes_on_to_the_same_bits(method):
    options = {"runs": 2, "seed": 0, "stop": budget(500)}
    solve(guarded([]), method, checkpoint="c", callback=lambda solver: solver.generation == 2, **options)
    assert_same(solve(guarded([]), method, checkpoint="c", **options), solve(guarded([]), method, **options))
    for changed in (from_callable(downhill, SQUARE), guarded([], cheap=lambda x: {"fits": x @ x - 0.5})):
        with pytest.raises(StorageError, match="another solve"):
            solve(changed, method, checkpoint="c", **options)


def test_a_study_and_a_sweep_keep_to_them():
    calls = []
    problem = guarded(calls, lambda x, slope: -slope * x[0], params={"slope": [1.0, -2.0]})
    (result,) = run_study(problem, "auto", stop=budget(200), out="study").results.values()
    assert (result.fun.tolist(), len(calls)) == (pytest.approx([-1, -2], abs=1e-5), result.evaluations.sum())


def test_a_trade_off_keeps_to_them():
    problem = guarded([], lambda x: (x[0], {"height": x[1]}))
    front = trade_off(problem, "height", points=5, seed=0, stop=budget(200))
    assert front.x.norm(dim=1).tolist() == pytest.approx([1] * len(front), abs=1e-3)
    assert len(front) > 2
    with pytest.raises(ProblemError, match="'fits' is a cheap inequality"):
        trade_off(problem, "fits", points=5, seed=0, stop=budget(200))


def test_evaluate_gives_their_values_and_no_others_at_a_design_that_breaks_one():
    problem = guarded([], lambda x: (downhill(x), x[0], x[1]))
    values = problem.evaluate([[0.5, 0], [2, 0]])
    torch.testing.assert_close(values.inequalities, torch.tensor([[0.5, -0.75], [np.nan, 3]]).double(), equal_nan=True)
    assert values.violation.tolist() == [0.5, np.inf]
    assert problem.evaluate([2.0, 0]).violation == np.inf


def test_a_cache_is_checked_only_at_admissible_designs():
    solve(from_callable(downhill, SQUARE, cache="cache"), "de", seed=0, stop=budget(100))
    assert solve(guarded([], cache="cache"), "de", seed=0, stop=budget(100)).best.feasible


def test_scipy_s_and_pymoo_s_problems_take_them():
    options = {"cheap_inequalities": lambda x: [20 - x[0], -1]}
    for problem in (from_pymoo(get_problem("g6"), **options), from_scipy(np.sum, [(0, 99)] * 2, **options)):
        result = solve(problem, seed=0, stop=budget(60))
        assert (result.constraint_names[-2:], result.x[0, 0] >= 20) == (("cheap[0]", "cheap[1]"), True)


@pytest.mark.parametrize(
    ("cheap", "message"),
    [
        ([in_disc], "must be one function"),
        (lambda x: x[0] < 1, "for a <= b give a - b"),
        (lambda x: None, "returned None"),
        (lambda x: [-1.0] * (1 + (x[0] > 0)), "changed between points"),
        (lambda x: {"left": -1}, "'left' names both"),
    ],
)
def test_bad_ones_are_refused(cheap, message):
    with pytest.raises(ProblemError, match=message):
        solve(from_callable(lambda x: (x[0], {"left": x[0]}), SQUARE, cheap_inequalities=cheap), seed=0)


@pytest.mark.parametrize("cheap", [lambda x, a: x[0] - a, lambda x, *, a: x[0] - a, lambda: 0])
def test_they_depend_on_x_alone(cheap):
    with pytest.raises(ProblemError, match="a function of x alone"):
        from_callable(lambda x, a: x[0], SQUARE, params={"a": [0.0, 1.0]}, cheap_inequalities=cheap)


def test_their_errors_are_never_skipped():
    with pytest.raises(ZeroDivisionError) as caught:
        solve(from_callable(downhill, SQUARE, cheap_inequalities=lambda x: 1 / 0, on_error="skip"))
    assert "in cheap_inequalities, at x" in caught.value.__notes__[0]


def test_a_method_for_bounds_alone_still_refuses_other_constraints():
    with pytest.raises(SettingError, match="handles bounds only"):
        solve(guarded([], lambda x: (x[0], x[1])), "de")
