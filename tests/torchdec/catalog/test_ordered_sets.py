"""SOS1 and SOS2, which become binaries that the user never sees."""

import itertools
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from kit import assert_same, generations

from torchdec import ProblemError, SettingError, Solver, Stop, load_problem, load_result, run_study, solve


def loaded(model):
    model.write("model.nl", io_options={"symbolic_solver_labels": True})
    return load_problem("model.nl")


def piecewise():
    model = pyo.ConcreteModel()
    model.q, model.c = pyo.Var(bounds=(0, 6)), pyo.Var()
    model.curve = pyo.Piecewise(model.c, model.q, pw_pts=[0, 2, 4, 6], f_rule=[0, 5, 6, 3], pw_constr_type="EQ")
    model.cost = pyo.Objective(expr=model.c + (model.q - 3) ** 2 / 2)
    return model


def nearest(aims, level, weights, bounds=(-5, 5), unit=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(aims)), bounds=[None if each is None else unit * each for each in bounds])
    model.cost = pyo.Objective(expr=sum((model.x[place] / unit - aim) ** 2 for place, aim in enumerate(aims)))
    model.set = pyo.SOSConstraint(var=model.x, sos=level, weights=dict(enumerate(weights)))
    return model


def test_pyomo_s_default_piecewise(script_on_the_path):
    model = piecewise()
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory("torchdec").solve(model, options={"runs": 2}))
    assert (pyo.value(model.cost), model.q.value) == pytest.approx((4.375, 0.5))
    assert [each.value for each in model.curve.SOS2_y.values()] == [pytest.approx(0.75), pytest.approx(0.25), 0, 0]
    assert len(model.rc) == 6


def test_every_run_has_its_multipliers_though_one_is_zero_and_rows_repeat_bounds():
    result = solve(loaded(piecewise()), runs=20, seed=32)
    assert result.multipliers[:, :3].tolist() == [pytest.approx([2.5, -1, 0])] * 20


@pytest.mark.parametrize(
    ("level", "unit", "seed"), [(1, 1, 0), (2, 1, 1), (1, 1e-8, 2), (2, 1e-8, 3), (1, 1e8, 4), (2, 1e8, 5)]
)
def test_members_of_either_sign_in_the_order_of_their_weights(level, unit, seed):
    rng = np.random.default_rng(seed)
    aims, weights = rng.uniform(-4, 4, 6), rng.permutation(6)
    order = weights.argsort()
    window = max((order[first : first + level] for first in range(7 - level)), key=lambda each: sum(aims[each] ** 2))
    expected = np.where(np.isin(range(6), window), aims, 0)
    best = solve(loaded(nearest(aims.tolist(), level, weights.tolist(), unit=unit)), seed=0).best
    assert best.feasible
    assert (best.x / unit).tolist() == pytest.approx(expected, rel=1e-5, abs=0)


def test_the_user_sees_only_the_model_s_own_variables():
    problem = loaded(piecewise())
    result = solve(problem, runs=2, seed=0, x0=[5, 4.5, 0, 0, 0.5, 0.5], snapshots=[1], checkpoint="file")
    assert (problem.size, result.x.shape, result.bound_multipliers.shape) == (6, (2, 6), (2, 6))
    assert result.history.populations[1].shape[1] == len(result.optima[0].variables) == 6
    assert result.constraint_names[3:] == ("SOS2 set 1",)
    assert "hidden" not in str(result)
    assert torch.equal(problem.evaluate(result.x).fun, result.fun)
    assert problem.evaluate([3, 1.5, 0.5, 0, 0, 0.5]).violation == pytest.approx(0.5, abs=1e-5)
    result.save("result")
    assert_same(load_result("result"), result)
    assert_same(solve(problem, runs=2, x0=[5, 4.5, 0, 0, 0.5, 0.5], snapshots=[1], checkpoint="file"), result)
    solver = Solver(problem)
    assert solver.result().x.shape == solver.population.shape[::2] == (1, 6)
    solver.step()
    assert solver.population.shape[-1] == 6
    for _ in range(2):  # the second time, its stored points are held against the model
        assert run_study("model.nl", runs=2, out="study")["model", "auto"].x.shape == (2, 6)


def test_a_start_that_keeps_its_set_is_feasible_at_once():
    problem = loaded(nearest([1, 2, 3, 4], 2, range(4)))
    for x0 in ([1, 1, 0, 0], [0, -2, 3, 0], [0, 0, 0, 4]):
        best = solve(problem, "ps-filter", x0=x0, stop=generations(0)).best
        assert (best.x.tolist(), best.feasible) == (x0, True)


@pytest.mark.parametrize(("codes", "fun"), [([16] * 3, 5), ([17] * 3, 1), ([17, 17, 19], 0)])
def test_the_sets_that_ampl_writes_for_piecewise_linear_terms(codes, fun):
    """With a binary of AMPL's own, the model's rows already make the set."""
    model = nearest([1, 2, 3], 1, range(3))
    model.set.deactivate()
    model.sos, model.sosref = (
        pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=kind) for kind in (pyo.Suffix.INT, pyo.Suffix.FLOAT)
    )
    for variable, code, weight in zip(model.x.values(), codes, itertools.count()):
        model.sos[variable], model.sosref[variable] = code, weight
    assert solve(loaded(model), seed=0).best.fun == pytest.approx(fun, abs=1e-6)


def test_an_infeasible_model_is_searched_and_not_refused():
    model = piecewise()
    model.never = pyo.Constraint(expr=model.c >= 7)
    assert not solve(loaded(model), seed=0, stop=Stop(max_evaluations=2000)).best.feasible


def test_what_cannot_be_done_is_refused_by_name():
    with pytest.raises(ProblemError, match=r"variable 'x\[0\]' .* SOS1 set 1, so it needs finite bounds"):
        loaded(nearest([1, 2, 3], 1, range(3), bounds=(0, None)))
    with pytest.raises(ProblemError, match="SOS2 set 1 have one weight"):
        loaded(nearest([1, 2, 3], 2, [1, 2, 2]))
    problem = loaded(piecewise())
    with pytest.raises(SettingError, match="'sqp' takes no integers, and model needs them for its SOS constraints"):
        solve(problem, "sqp")
    with pytest.raises(SettingError, match="SOS constraints"):
        Solver(problem).ask()
    Path("model.nl").write_text(Path("model.nl").read_text().replace("sosno\n2 -1", "sosno\n6 -1"))
    with pytest.raises(ProblemError, match="out of range"):
        load_problem("model.nl")
