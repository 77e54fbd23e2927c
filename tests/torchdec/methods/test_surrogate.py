"""`surrogate` finds good designs in few calls, whatever their kind, and `auto` hands over to it."""

import math

import numpy as np
import pytest
import torch
from car_body import car_body
from costly_cases import CASES
from kit import assert_same

from torchdec import (
    Auto,
    Choice,
    Integer,
    Problem,
    Real,
    SettingError,
    Solver,
    Stop,
    Surrogate,
    TorchdecWarning,
    from_callable,
    solve,
)
from torchdec.methods.surrogate import state
from torchdec.methods.surrogate.model import FORMS, OutputModel

pytestmark = pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")
SQUARE = [(-2, 2)] * 2


def calls(count, **limits):
    return Stop(max_evaluations=count, **limits)


def bowl(x):
    """Its least f is 0.5, at (0.5, 0.5)."""
    return ((x - 1) ** 2).sum(), x.sum() - 1


def noting(function, seen):
    return lambda x: seen.append(tuple(x)) or function(x)


def reached(case, method, multiple, runs):
    stop = calls(multiple * (len(case.lower) + 2), target=case.goal)
    result = solve(case.problem(), method, runs=runs, seed=5, stop=stop)
    return int((result.feasible & (result.fun <= case.goal)).sum())


@pytest.mark.parametrize("name", CASES)
def test_the_default_method_comes_within_a_percent_on_a_small_budget(name):
    has_several_optima = name in ("gomez3", "hartmann6", "ackley5")
    assert reached(CASES[name], "auto", 40 if has_several_optima else 15, runs=4) >= 3


@pytest.mark.parametrize("name", ["welded_beam", "rosen_suzuki_ripple", "i_beam_nan", "pressure_vessel", "hs71"])
def test_so_does_a_batch_of_four(name):
    assert reached(CASES[name], Surrogate(batch=4), 20, runs=4) >= 3


def test_many_constraints_leave_a_feasible_gain_to_show_all_along():
    function, bounds, start = car_body(40, 30)
    solver = Solver(from_callable(function, bounds), x0=start, seed=0, stop=calls(130))
    gains = {}
    while solver.step():
        best = solver.result().best
        assert best.feasible
        gains[best.evaluations] = function(start)[0] - best.fun
    assert 0.7 * gains[129] < gains[60] < gains[90] < gains[129]


@pytest.mark.parametrize(("of_x", "of_f", "of_g"), [(1e-7, 1e9, 1e-9), (1e7, 1e-9, 1e9)])
def test_units_do_not_matter(of_x, of_f, of_g):
    case = CASES["welded_beam"]

    def scaled(x):
        f, g = case.function(x / of_x)
        return of_f * (f + 1000), np.array(g) * [of_g, 1, 1 / of_g, 1, of_g]

    problem = from_callable(scaled, np.column_stack([case.lower, case.upper]) * of_x)
    result = solve(problem, runs=2, seed=0, stop=calls(70))
    assert (result.feasible & (result.fun / of_f - 1000 < case.goal)).all()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_every_kind_of_variable_takes_only_its_values_and_no_point_comes_twice(dtype):
    sizes, costs, seen = [1, 2.2, 4.7, 10, 22, 47], [3, 0, 2, 1], []

    def function(x):
        rate, count, size, label, _ = x.tolist()
        return (math.log10(rate) + 2) ** 2 + (count - 17) ** 2 / 100 + math.log(size / 10) ** 2 + costs[int(label)]

    bounds = [
        Real(1e-6, 1, log=True),
        Integer(0, 60),
        Choice(sizes),
        Choice(["steel", "oak", "brass", "glass"]),
        (3, 3),
    ]
    best = solve(from_callable(noting(function, seen), bounds), "surrogate", seed=0, stop=calls(70), dtype=dtype).best
    assert list(best.variables.values()) == [pytest.approx(0.01, rel=0.05), 17, 10, "oak", 3]
    assert len(set(seen)) == len(seen) == 70
    assert all(x[1] % 1 == x[3] % 1 == 0 and x[2] in np.array(sizes, dtype) and x[4] == 3 for x in seen)


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize(
    ("most", "cheap", "designs"),
    [(1, None, 4), (3, None, 16), (3, lambda x: x.sum() - 3, 10), (3, lambda x: x[0] + 3 - x[1], 1)],
)
def test_it_has_converged_once_it_has_tried_every_design(most, cheap, designs, batch):
    seen = []
    problem = from_callable(noting(lambda x: x[0] - x[1], seen), [Integer(0, most)] * 2, cheap_inequalities=cheap)
    best = solve(problem, Surrogate(batch=batch), seed=0, stop=calls(50)).best
    assert (best.status, best.fun, best.evaluations, len(seen), len(set(seen))) == ("converged", -most, *[designs] * 3)


def test_a_budget_is_spent_exactly_and_a_larger_one_takes_the_same_path():
    shortest, shorter, longer = [], [], []
    for seen, budget in ((shortest, 5), (shorter, 21), (longer, 34)):
        result = solve(from_callable(noting(bowl, seen), SQUARE), Surrogate(batch=4), seed=0, stop=calls(budget))
        assert (result.best.status, result.best.evaluations, len(seen)) == ("max_evaluations", budget, budget)
    assert (shortest, shorter) == (longer[:5], longer[:21])


def test_a_start_that_is_given_twice_is_evaluated_once():
    seen, x0 = [], [[[0, 0], [1, 0], [0, 0]], [[0, 1], [1, 1], [2, 1]]]
    result = solve(from_callable(noting(bowl, seen), SQUARE), runs=2, seed=0, x0=x0, stop=calls(12))
    assert (seen.count((0, 0)), len(seen), result.evaluations.tolist()) == (1, 24, [12, 12])


def test_calls_that_are_left_over_buy_digits():
    best = solve(from_callable(bowl, SQUARE), "surrogate", seed=0).best
    assert (best.evaluations, best.feasible, best.constraints[0].state) == (160, True, "active")
    assert best.fun == pytest.approx(0.5, rel=1e-6)


def test_an_equality_s_tolerance_is_spent_only_if_it_was_given():
    def least(**options):
        problem = from_callable(lambda x: (bowl(x)[0], None, bowl(x)[1]), SQUARE, **options)
        best = solve(problem, "surrogate", seed=0, stop=calls(40)).best
        assert best.feasible
        return best.fun

    assert least(equality_tolerance=0.1) == pytest.approx(2 * 0.45**2, rel=1e-3)
    assert least() == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e-4, 1e-5, 1e-9])
def test_an_equality_in_small_units_is_met_closely_though_its_default_tolerance_is_wide(unit):
    problem = from_callable(lambda x: (((x - [1, 2]) ** 2).sum(), None, unit * (x @ x - 1)), SQUARE)
    result = solve(problem, runs=3, seed=0, stop=calls(40))
    assert result.fun.tolist() == pytest.approx([(5**0.5 - 1) ** 2] * 3, rel=2e-3)


def test_it_finds_the_small_part_of_the_box_where_the_simulator_works():
    problem = from_callable(lambda x: bowl(x) if (x > 0).all() else (math.nan, math.nan), [(-3, 2)] * 2)
    result = solve(problem, "surrogate", runs=4, seed=0, stop=calls(80))
    assert result.fun.tolist() == pytest.approx([0.5] * 4, rel=0.01)


@pytest.mark.parametrize("bounds", [SQUARE, [(-2, 2), Choice(np.linspace(-2, 2, 41))]])
def test_it_reaches_an_optimum_on_a_cheap_inequality(bounds):
    seen = []
    problem = from_callable(
        noting(lambda x: -3 * x[0] - 4 * x[1], seen), bounds, cheap_inequalities=lambda x: x @ x - 1
    )
    assert solve(problem, seed=0, stop=calls(25)).best.fun == pytest.approx(-5, rel=1e-4)
    assert max(np.square(seen).sum(1)) <= 1


@pytest.mark.parametrize(("edge", "least"), [(lambda x: x.sum() - 1, 0.5), (lambda x: x @ x - 1, (2**0.5 - 1) ** 2)])
def test_it_follows_a_cheap_inequality_that_is_as_thin_as_an_equality(edge, least):
    problem = from_callable(lambda x: bowl(x)[0], SQUARE, cheap_inequalities=lambda x: abs(edge(x)) - 1e-6)
    assert solve(problem, runs=2, seed=0, stop=calls(25)).fun.tolist() == pytest.approx([least] * 2, rel=0.01)


@pytest.mark.parametrize("earlier", ["surrogate", "sqp", "dec"])
def test_known_points_are_evidence_whichever_method_found_them(earlier):
    case, seen = CASES["g07"], []
    solve(case.problem(cache="friday.sqlite"), earlier, seed=0, stop=calls(110))
    problem = case._replace(function=noting(case.function, seen)).problem()
    with_known, without = (solve(problem, seed=1, stop=calls(21), known=each).best for each in ("friday.sqlite", None))
    assert with_known.feasible
    assert with_known.fun < case.goal * (1.5 if earlier == "dec" else 1)
    assert not (without.feasible and without.fun < 1.5 * case.goal)


def test_a_function_that_is_undefined_only_on_its_bounds_is_followed_up_to_them():
    def mixture(x):
        return (x @ (np.log(x) + np.arange(6) * 4), None, x.sum() - 1) if x.all() else math.nan

    result = solve(from_callable(mixture, [(0, 1)] * 6), runs=3, seed=0, stop=calls(80))
    assert (result.feasible & (result.fun < 0.005)).all()  # the least is -0.018


def test_a_start_where_the_simulator_fails_is_left_behind():
    problem = from_callable(lambda x: bowl(x) if x[0] < 1 else math.nan, SQUARE)
    assert solve(problem, seed=0, x0=[1.9, 0], stop=calls(40)).best.fun == pytest.approx(0.5, rel=0.01)


def test_a_few_known_points_are_made_up_to_a_first_design():
    solve(from_callable(bowl, SQUARE, cache="friday.sqlite"), seed=0, stop=calls(3))
    best = solve(from_callable(bowl, SQUARE), "surrogate", known="friday.sqlite", stop=Stop(max_generations=0)).best
    assert best.evaluations == state.design_size(2) - 3


def test_a_full_archive_forgets_and_goes_on(monkeypatch):
    monkeypatch.setattr(state, "_CAPACITY", 0)
    monkeypatch.setattr(state, "_CAPACITY_PER_VARIABLE", 16)
    solver = Solver(from_callable(bowl, SQUARE), "surrogate", seed=0, stop=calls(100))
    while solver.step():
        assert solver._driver.state.method_state.memory.points.shape[-1] <= 32
    assert solver.result().best.fun == pytest.approx(0.5, rel=1e-4)


def test_a_sweep_has_its_own_params_and_bounds_in_each_run():
    bounds = torch.tensor([[[-2, 2], [-2, 2]], [[0, 0], [-2, 2]], [[1, 2], [1, 2]]], dtype=torch.float64)
    problem = from_callable(lambda x, centre: ((x - centre) ** 2).sum(), bounds, params={"centre": [0.5, -1, 0]})
    result = solve(problem, seed=0, stop=calls(30))
    np.testing.assert_allclose(result.x, [[0.5, 0.5], [0, -1], [1, 1]], atol=1e-2)


@pytest.mark.parametrize("method", ["auto", Surrogate(batch=3)])
def test_ask_and_tell_goes_on_from_a_checkpoint_after_every_batch(method, monkeypatch):
    monkeypatch.setattr("torchdec.engine.checkpoint.INTERVAL_SECONDS", 0)
    options = {"runs": 2, "seed": 0, "stop": calls(23)}
    while not (solver := Solver(Problem(None, SQUARE), method, checkpoint="lab.ckpt", **options)).done:
        x = solver.ask()
        solver.tell(((x - 1) ** 2).sum(-1), x.sum(-1) - 1)
    assert_same(solver.result(), solve(from_callable(bowl, SQUARE), method, **options))


def test_a_model_s_slopes_are_those_of_its_values():
    points, offsets = np.random.default_rng(0).random((30, 3)), np.array([0.1, np.inf, 1])
    outputs = np.column_stack([np.exp(8 * points[:, 0]), points.prod(1) - 0.2])
    for form in FORMS:
        model, x = OutputModel(points, outputs, points[0], offsets, 8, (form,)), np.full(3, 0.4)
        values, slopes = model.expansion(x)
        above, below = (model.values(x + step * np.eye(3)) for step in (1e-5, -1e-5))
        np.testing.assert_allclose(slopes, (above - below).T / 2e-5, rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(values, model.values(x[None])[0], atol=1e-9)
        np.testing.assert_allclose(model.values(points), model.scaled(outputs), atol=1e-4)


def test_it_needs_bounds_and_a_sensible_batch():
    with pytest.raises(Exception, match="surrogate"):
        solve(from_callable(bowl, [(0, None), (0, 1)]), "surrogate")
    with pytest.raises(SettingError, match="batch"):
        Surrogate(batch=0)


def hands_over(problem, method="auto", budget=400, **limits):
    return Solver(problem, method, stop=calls(budget, **limits))._driver.setup.method.hands_over


def test_auto_hands_over_only_on_a_black_box_with_a_small_budget():
    black_box = from_callable(bowl, SQUARE)
    assert hands_over(black_box)
    assert hands_over(black_box, target=1, max_generations=3, stall_generations=0)
    assert hands_over(Problem(None, [(0, 2e8)] * 2))
    assert not hands_over(black_box, budget=401)
    assert not hands_over(black_box, stall_generations=5)
    assert not hands_over(black_box, Auto(local_solver="dense"))
    assert not hands_over(black_box, Auto(local_search=False))
    assert not hands_over(Problem(lambda x: x.sum(-1), SQUARE))
    assert not hands_over(from_callable(bowl, [(0, None)] * 2))
    assert hands_over(from_callable(bowl, [(-3e9, 4e9)] * 2))
    with pytest.warns(TorchdecWarning, match=r"x\[1\].*'surrogate'"):
        assert not hands_over(from_callable(bowl, [(0, 1), (-1e9, 1e9)]))
    assert not hands_over(from_callable(bowl, SQUARE * 100))


def test_it_then_keeps_its_name_and_its_settings():
    auto, surrogate = (
        solve(from_callable(bowl, SQUARE), each, seed=0, stop=calls(20)) for each in ("auto", "surrogate")
    )
    assert torch.equal(auto.x, surrogate.x)
    assert (auto.method, auto.settings["method"]) == ("auto", Auto().as_json())


def test_a_checkpoint_of_auto_s_own_searches_goes_on_with_them(monkeypatch):
    problem, options = from_callable(bowl, SQUARE), {"seed": 0, "checkpoint": "auto.ckpt"}
    with monkeypatch.context() as patch:
        patch.setattr("torchdec.engine.setup.suited_to_budget", lambda method, *_: method)
        solve(problem, stop=calls(200, max_generations=2), **options)
        expected = solve(problem, seed=0, stop=calls(200))
    assert_same(solve(problem, stop=calls(200), **options), expected)
