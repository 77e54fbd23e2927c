"""`converged`, `active` and the multipliers hold in any units."""

import math

import planted
import pyomo.environ as pyo
import pytest
import torch
from kit import sphere

from torchdec import SQP, Auto, Problem, Stop, TorchdecWarning, from_callable, load_problem, solve

LARGE = 160
IPOPT = Auto(local_solver="ipopt")
TRIALS = [
    *((planted.try_solve, mode, 100 if "sqp" in mode else 12) for mode in planted.MODES),
    *((planted.try_argmin, mode, 30) for mode in ("sqp recorded", "sqp float32", "auto recorded")),
    *((planted.try_valley, mode, 60) for mode in ("sqp recorded", "sqp by differences")),
    (planted.try_trade_off, "sqp recorded", 8),
]


@pytest.mark.parametrize(("trial", "mode", "count"), TRIALS, ids=[f"{each[0].__name__}-{each[1]}" for each in TRIALS])
def test_no_claim_about_a_planted_kkt_point_is_false(trial, mode, count):
    outcomes = {seed: trial(seed, mode) for seed in range(count)}
    assert {seed: claims for seed, (_, claims) in outcomes.items() if claims} == {}
    assert sum(is_solved for is_solved, _ in outcomes.values()) >= (0.95 if "sqp" in mode else 0.75) * count


@pytest.mark.parametrize(
    ("seed", "mode"),
    [
        pytest.param(10288, "sqp recorded float32", id="an implied bound"),
        pytest.param(10491, "sqp by differences", id="noise at zero"),
        pytest.param(10617, "sqp by differences", id="a stalled search's multipliers"),
        pytest.param(11065, "sqp by differences", id="a slight bend"),
        pytest.param(20476, "sqp by differences", id="noise measured over less than a variable's size"),
        pytest.param(11255, "auto recorded", id="slopes taken off a bound"),
        pytest.param(21991, "auto recorded", id="a price from a search that stalled at the answer"),
        pytest.param(10008, "auto", id="rough differences at a vertex"),
        pytest.param(10073, "auto float32", id="a tolerance that admits the box"),
    ],
)
def test_nor_where_one_was(seed, mode):
    assert planted.try_solve(seed, mode)[1] == []


def test_the_planted_problems_expose_a_false_claim():
    case = planted.Planted(1)
    result = solve(case.problem(), "sqp", x0=case.x0, seed=0)
    assert not case.false_claims(result)
    result.x.add_(torch.from_numpy(0.01 * case.units))
    result.multipliers.mul_(1.1)
    assert [claim.split()[0] for claim in case.false_claims(result)] == ["converged", "multipliers"]


@pytest.mark.parametrize("method", ["sqp", "auto"])
@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize(("width", "dtype"), [(1e9, "float64"), (1e15, "float64"), (1e6, "float32")])
def test_a_wide_range_from_zero(width, dtype, compile, method):
    problem = Problem(lambda x: (x[..., 0] / width - 0.3) ** 2 + (x[..., 1] - 0.3) ** 2, [(0, width), (0, 1)])
    for options in ({"x0": [0, 0]}, {"runs": 40 if method == "sqp" else 2}):
        result = solve(problem, method, seed=0, dtype=dtype, compile=compile, **options)
        assert set(result.status) == {"converged"}
        assert result.fun.max() < 1e-10


@pytest.mark.parametrize("make", [Problem, from_callable])
@pytest.mark.parametrize("answer", [1e-9, 1e-12])
@pytest.mark.parametrize(
    "bowl",
    [lambda x, a: (x - a) ** 2, lambda x, a: (x / a - 1) ** 2 + (x / a - 1) ** 4, lambda x, a: x + a * a / (x + 1e-99)],
    ids=["plain", "steep", "lopsided"],
)
def test_a_tiny_answer_is_right_or_not_converged(bowl, answer, make):
    result = solve(make(lambda x: bowl(x[..., 0], answer), [(0, 1)]), "sqp", runs=40, seed=0)
    is_converged = torch.tensor([status == "converged" for status in result.status])
    assert ((result.x[is_converged] / answer - 1).abs() < 0.01).all()
    assert is_converged.all() or make is from_callable or answer < 1e-9


def test_a_narrow_range_in_a_large_model():
    centres, units = torch.linspace(0.2, 0.8, LARGE, dtype=torch.float64), torch.ones(LARGE, dtype=torch.float64)
    units[0] = 1e-6
    best = solve(Problem(lambda x: 1 + sphere(x / units - centres), [(0, u) for u in units]), compile=True, seed=0).best
    assert (best.fun, best.status, best.on_bounds) == (pytest.approx(1, abs=1e-12), "converged", {})


@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_a_row_in_other_units_in_a_large_model(unit):
    problem = Problem(lambda x: sphere(x - 1), [(0, 2)] * LARGE, inequalities=lambda x: unit * (x.sum(-1) - 80))
    (row,) = solve(problem, compile=True, seed=0).best.constraints
    assert (row.state, row.multiplier * unit) == ("active", pytest.approx(1))


@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_variables_in_other_units_in_a_large_model(unit):
    best = solve(Problem(lambda x: sphere(x / unit - 1), [(0, unit / 2)] * LARGE), compile=True, seed=0).best
    assert (best.bound_multipliers * unit).tolist() == pytest.approx([-1] * LARGE)
    assert best.x.tolist() == [unit / 2] * LARGE


def _between_two_inequalities(row):
    return Problem(lambda x: sphere(x - 1), [(-3, 3)] * 3, inequalities=lambda x: {"most": row(x), "least": -row(x)})


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize(
    "row", [lambda x: x[..., 0] + 2.3 * x[..., 1] - 0.7 * x[..., 2] - 0.9, lambda x: sphere(x) - 1.7]
)
def test_an_equality_as_two_inequalities(row, compile):
    result = solve(_between_two_inequalities(row), "sqp", runs=40, seed=0, compile=compile)
    assert result.feasible.all()
    assert result.fun.tolist() == pytest.approx([result.best.fun] * 40)


def test_where_rounding_does_not_allow_that_one_is_told_to_state_an_equality():
    problem = Problem(sphere, [(0, 3)], inequalities=lambda x: {"most": x * x - 2, "least": 2 - x * x})
    with pytest.warns(TorchdecWarning, match="most and least.*state an equality"):
        result = solve(problem, "sqp", seed=0)
    assert (result.status, result.best.feasible) == (("stalled",), False)
    assert "state an equality" in str(result)


def _model_file(objective, *rows):
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.cost, model.rows = pyo.Objective(expr=objective(model.a, model.b)), pyo.ConstraintList()
    for row in rows:
        model.rows.add(row(model.a, model.b))
    model.write("model.nl")
    return load_problem("model.nl")


@pytest.mark.parametrize("method", ["auto", "sqp", IPOPT])
def test_a_cusp_does_not_spend_its_row_s_room(method):
    problem = _model_file(lambda a, b: (a - 2) ** 2 + b**2, lambda a, b: b <= (1 - a) ** 3)
    options = {"runs": 2, "stop": Stop(max_generations=20)} if method == IPOPT else {"runs": 11}
    errors = (solve(problem, method, seed=0, **options).fun - 1).abs()
    assert errors.max() < 2e-5  # spending the room would gain 2e-3
    assert errors.median() < 1e-6 or method == IPOPT


@pytest.mark.parametrize("method", ["auto", "sqp", IPOPT])
def test_nor_does_a_row_with_a_large_multiplier(method):
    problem = _model_file(lambda a, b: 1e6 * (1 - a) + (b - 1) ** 2, lambda a, b: a**2 <= 1)
    best = solve(problem, method, seed=0).best
    assert best.fun == pytest.approx(0, abs=1e-6)
    assert (best.constraints[0].state, best.constraints[0].multiplier) == ("active", pytest.approx(5e5))


@pytest.mark.parametrize("method", ["auto", "sqp", IPOPT])
def test_but_the_room_decides_what_is_feasible(method):
    rows = lambda a, b: a >= 0.1, lambda a, b: b >= 0.2, lambda a, b: a + b <= 0.3
    best = solve(_model_file(lambda a, b: a**2 + b, *rows), method, seed=0).best
    assert (best.feasible, best.fun) == (True, pytest.approx(0.21))


@pytest.mark.parametrize(
    ("objective", "bounds", "status"),
    [(lambda x: -x[..., 0], (0, None), "unbounded"), (lambda x: x[..., 0].log(), (0, 1), "stalled")],
    ids=["a slope", "a pole"],
)
def test_sqp_does_not_converge_where_f_falls_without_limit(objective, bounds, status):
    result = solve(Problem(objective, [bounds]), "sqp", x0=[0.5])
    assert (result.status, math.isnan(result.bound_multipliers.item())) == ((status,), True)


def test_nor_far_from_the_optimum_under_a_loose_tolerance():
    problem = Problem(lambda x: (x[..., 0] / 1e9 - 0.3) ** 2 + (x[..., 1] - 0.3) ** 2, [(0, 1e9), (0, 1)])
    result = solve(problem, SQP(tolerance=0.01), runs=20, seed=0)
    assert (set(result.status), result.fun.max().item()) == ({"converged"}, pytest.approx(0, abs=1e-3))


@pytest.mark.parametrize("make", [Problem, from_callable])
def test_nor_on_a_ridge(make):
    problem = make(lambda x: abs(x[..., 0] - x[..., 1]) + 0.01 * (x[..., 0] + x[..., 1] - 1) ** 2, [(-3, 3)] * 2)
    result = solve(problem, "sqp", runs=30, seed=0)
    assert all(run.fun < 1e-8 for run in result if run.status == "converged")


@pytest.mark.parametrize("make", [Problem, from_callable])
@pytest.mark.parametrize("method", ["sqp", "auto"])
def test_a_line_through_unix_times(method, make):
    times = 1.7e9 + 100 * torch.arange(36, dtype=torch.float64)

    def misfit(x):
        x = torch.as_tensor(x)
        return (x[..., :1] + x[..., 1:] * times - (20 + 1e-3 * (times - 1.7e9))).square().sum(-1)

    best = solve(make(misfit, [(None, None)] * 2), method, seed=0, x0=[0, 0]).best
    assert best.x[1] == pytest.approx(1e-3, rel=1e-4)


def test_a_line_through_years_in_float32():
    years = 2020 + torch.arange(5.0)
    problem = Problem(lambda x: (x[..., :1] + x[..., 1:] * years - (years - 2000)).square().sum(-1), [(None, None)] * 2)
    assert solve(problem, "sqp", x0=[0, 0], dtype="float32").best.x[1] == pytest.approx(1, rel=1e-2)


def test_a_slope_along_a_row_s_normal_hides_no_other():
    problem = Problem(lambda x: 1e8 * x.sum(-1) + (x[..., 0] - 0.3) ** 2, [(-5, 5)] * 2, equalities=lambda x: x.sum(-1))
    assert solve(problem, "sqp", x0=[0.5, -0.5]).best.x.tolist() == pytest.approx([0.3, -0.3], abs=1e-3)


@pytest.mark.parametrize("constant", [1, -2, 1e5])
def test_a_vertex_at_zero_has_its_multipliers(constant):
    def rows(x):
        a, b, _ = (x + 1).unbind(-1)
        return [a + 2 * b - 3, 2 * a + b - 3]

    bounds = [(-1, 4), (-1, 4), (0, 4)]
    problem = Problem(lambda x: constant - x[..., 0] - x[..., 1] + x[..., 2], bounds, inequalities=rows)
    result = solve(problem, runs=5, seed=0)
    assert result.is_active.all()
    assert result.multipliers.flatten().tolist() == pytest.approx([1 / 3] * 10)


def test_so_has_one_beside_a_root_on_its_bound():
    result = solve(load_problem("cec2006/g21"), runs=4, seed=9001)
    assert result.multipliers[:, 0].tolist() == pytest.approx([1] * 4)  # f is x1, and the row is -x1 + ...


@pytest.mark.parametrize(
    ("box", "start", "answer"),
    [
        (lambda x: (math.log(1 + x[0] ** 2) - x[1], [], [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4]), [2, 2], [0, 3**0.5]),
        (lambda x: (-1, [], [x[0] ** 2 + x[1] ** 2 - 25, x[0] * x[1] - 9]), [2, 1], [4.601595, 1.955844]),
    ],
    ids=["HS7", "HS8"],
)
def test_a_search_goes_on_from_a_point_that_was_refused(box, start, answer):
    best = solve(from_callable(box, [(None, None)] * 2), "sqp", x0=start).best
    assert (best.status, best.x.tolist()) == ("converged", pytest.approx(answer, abs=1e-6))


def test_a_large_model_whose_bound_and_row_only_just_hold():
    aims = torch.linspace(-1, 2, LARGE, dtype=torch.float64)  # one is 0, and one is 1
    problem = Problem(lambda x: sphere(x - aims), [(0, 5)] * LARGE, inequalities=lambda x: x - 1)
    best = solve(problem, seed=0, compile=True).best
    assert best.status == "converged"
    assert best.multipliers.tolist() == pytest.approx((2 * (aims - 1).relu()).tolist(), abs=1e-4)
