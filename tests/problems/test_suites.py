import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from torchdec import load_problem
from torchdec.catalog.suites import find_benchmarks

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
ALL = [each for suite in ("thesis", "cec2006", "engineering") for each in find_benchmarks(suite)]


def uniform(problem, *shape, seed=0):
    lower, upper = problem.bounds.unbind(-1)
    share = torch.rand(*shape, problem.size, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    return lower + share * (upper - lower)


@pytest.mark.parametrize("number", REFERENCE)
def test_a_thesis_problem_matches_the_reference(number):
    expected, problem = REFERENCE[number], load_problem(f"thesis/{number}", equality_tolerance=0.01)
    assert problem.bounds.T.tolist() == [expected["lower"], expected["upper"]]
    for probe in expected["probes"]:
        values = problem.evaluate(probe["x"])
        assert (len(values.inequalities), len(values.equalities)) == (
            expected["n_inequalities"],
            expected["n_equalities"],
        )
        assert float(values.fun) == pytest.approx(probe["f"], rel=1e-11, abs=1e-13)
        assert float(values.violation) == pytest.approx(probe["G"], rel=1e-11, abs=1e-13)
    for tolerance, key in ((0.01, "delta_0.01"), (0, "exact")):
        problem = load_problem(f"thesis/{number}", equality_tolerance=tolerance)
        values = problem.evaluate(expected[f"x_{key}"])
        assert float(values.fun) == pytest.approx(expected[f"f_{key}"], rel=1e-9, abs=1e-9)
        assert values.violation <= 1e-6
        assert problem.best_known == pytest.approx(expected[f"f_{key}"])
    assert load_problem(f"thesis/{number}", 1e-4).best_known == pytest.approx(expected["f_delta_0.0001"])


def test_tolerances_are_the_thesis_s_and_an_unlisted_one_has_no_best_known():
    assert [load_problem(f"thesis/{number}").equality_tolerance for number in (8, 9)] == [0.01, 0.001]
    assert load_problem("thesis/9").best_known == pytest.approx(5126.4842, abs=1e-4)
    assert load_problem("thesis/9", 0.005).best_known is None
    assert load_problem("thesis/20", 0.005).best_known is not None


@pytest.mark.parametrize("number", range(1, 25))
def test_a_cec_problem_matches_pygmo(number):
    pygmo = pytest.importorskip("pygmo")
    peer, problem = pygmo.problem(pygmo.cec2006(number)), load_problem(f"cec2006/g{number:02}")
    np.testing.assert_array_equal(problem.bounds.T, peer.get_bounds())
    for point in uniform(problem, 20):
        values, expected, equalities = problem.evaluate(point), peer.fitness(point.numpy()), peer.get_nec()
        ours = [values.fun[None], values.equalities.abs().sort().values, values.inequalities.sort().values]
        theirs = [expected[:1], np.sort(abs(expected[1 : 1 + equalities])), np.sort(expected[1 + equalities :])]
        np.testing.assert_allclose(torch.cat(ours), np.concatenate(theirs), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("benchmark", [each for each in ALL if each.best_point], ids=lambda each: each.name)
def test_the_best_point_has_the_best_value(benchmark):
    problem = benchmark.build(None)
    values = problem.evaluate(benchmark.best_point)
    assert float(values.fun) == pytest.approx(problem.best_known, rel=1e-5)
    # The designs' points are printed to six digits, and some of their constraints are in the millions.
    assert values.violation <= (0.05 if benchmark.group == "engineering" else 1e-6)
    assert benchmark.source


@pytest.mark.parametrize("benchmark", find_benchmarks("engineering")[:-1], ids=lambda each: each.name)
def test_slsqp_confirms_a_design_s_best_value(benchmark):
    problem, start = benchmark.build(None), np.array(benchmark.best_point, dtype=float)
    bounds = np.where(problem.integrality[:, None], start[:, None], problem.bounds)
    scale = problem.evaluate(start * 1.01).inequalities.abs().numpy() + 1
    found = minimize(
        lambda x: float(problem.evaluate(x).fun) / problem.best_known,
        np.clip(start * 1.01, *bounds.T),
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda x: -problem.evaluate(x).inequalities.numpy() / scale},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert found.fun == pytest.approx(1, rel=1e-7)


def test_enumeration_confirms_the_gear_train():
    teeth = np.arange(12, 61)
    products = np.unique(np.outer(teeth, teeth))
    best = ((1 / 6.931 - products[:, None] / products) ** 2).min()
    assert load_problem("engineering/gear-train").best_known == pytest.approx(best, rel=1e-7, abs=0)


@pytest.mark.parametrize("benchmark", ALL, ids=lambda each: each.name)
def test_a_point_has_the_same_bits_alone_and_in_a_batch(benchmark):
    problem = benchmark.build(None)
    points = uniform(problem, 3, 37).permute(2, 0, 1).contiguous().permute(1, 2, 0)
    together = problem.evaluate(points)
    for run, member in np.ndindex(3, 7):
        alone = problem.evaluate(points[run, 5 * member].clone())
        for name in ("fun", "inequalities", "equalities"):
            expected = getattr(together, name)[run, 5 * member]
            torch.testing.assert_close(getattr(alone, name), expected, rtol=0, atol=0, equal_nan=True)
