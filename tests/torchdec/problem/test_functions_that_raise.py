"""A torch function that raises at some points: the error names one, or they are skipped."""

import json
import math
import re

import pytest
import torch
from kit import EVERY_METHOD, PBEST, RANDOM_SEARCH, assert_same, generations, sphere

from torchdec import Problem, ProblemError, Real, SettingError, TorchdecWarning, argmin, solve, trade_off

pytestmark = pytest.mark.filterwarnings("ignore:skipping points")

METHODS = [*EVERY_METHOD, PBEST, RANDOM_SEARCH]
SAMPLE = torch.tensor([1.0, 0.5], dtype=torch.float64)
BOX = {"variance": (0.1, 2), "covariance": (-1, 1)}


def covariance(x):
    variance, shared = x.unbind(-1)
    return torch.stack([variance + 0.1, shared, shared, variance + 0.1], -1).unflatten(-1, (2, 2))


def likelihood(x):
    """A Gaussian process's, negated. Its least is where the eigenvalues are 9/8 and 1/8."""
    factor = torch.linalg.cholesky(covariance(x))
    whitened = torch.linalg.solve_triangular(factor, SAMPLE[:, None].expand(*x.shape, 1), upper=False)
    return sphere(whitened[..., 0]) / 2 + factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)


def fussy(x):
    if (x[..., 0] < -0.2).any():
        raise ArithmeticError("too far left")
    return tolerant(x)


def tolerant(x):
    return (x[..., 0] * x[..., 0] + x[..., 1] * x[..., 1]).where(x[..., 0] >= -0.2, math.nan)


def noted_point(raised):
    (note,) = raised.value.__notes__
    assert "on_error='skip'" in note
    return json.loads(re.match(r"at x = (\[.*?\])", note)[1])


@pytest.mark.parametrize("method", METHODS)
def test_the_error_has_a_note_of_a_point_that_causes_it(method):
    with pytest.raises(torch.linalg.LinAlgError) as raised:
        solve(Problem(likelihood, BOX), method, runs=30, seed=0)
    variance, shared = noted_point(raised)
    assert abs(shared) >= variance + 0.1


@pytest.mark.parametrize("method", ["auto", "dec", "sqp"])
def test_so_it_has_late_in_a_solve_and_in_a_constraint_and_in_the_user_s_units(method, either_backend):
    def limit(x, aim):
        if ((x[..., 0] - aim).abs() < 1e-5).any():
            raise ZeroDivisionError
        return -x[..., 0]

    for variable in ((1, 9), Real(1, 9, log=True)):
        problem = Problem(lambda x, aim: (x[..., 0] - aim) ** 2, [variable], inequalities=limit, params={"aim": [3.0]})
        with pytest.raises(ZeroDivisionError) as raised:
            solve(problem, method, seed=0)
        assert noted_point(raised) == pytest.approx([3], abs=1e-5)
        assert "aim = 3.0" in raised.value.__notes__[0]


@pytest.mark.parametrize("method", ["auto", "sqp", "psdec"])
def test_the_likelihood_is_solved_by_skipping(method):
    with pytest.warns(TorchdecWarning, match="skipping points that fail.*not positive-definite"):
        result = solve(Problem(likelihood, BOX, on_error="skip"), method, runs=8 if method == "sqp" else 1, seed=0)
    assert result.best.fun == pytest.approx(1 + math.log(9 / 64) / 2, abs=1e-7)
    assert result.best.x.tolist() == pytest.approx([0.525, 0.5], abs=1e-3)
    assert result.failures.sum() > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_skipped_point_is_one_that_is_nan(method):
    options = {"runs": 3, "seed": 4, "stop": generations(2)}
    skipped = solve(Problem(fussy, [(-1, 1)] * 2, on_error="skip"), method, **options)
    assert_same(skipped, solve(Problem(tolerant, [(-1, 1)] * 2), method, **options))


def test_each_point_keeps_its_own_params_and_constraints():
    def limits(x, shift):
        return {"matrix": (x + shift[..., None])[..., None].expand(-1, -1, 2, 3), "checked": fussy(x)}

    problem = Problem(sphere, [(-1, 1)] * 2, inequalities=limits, params={"shift": [0.0, 10, 20]}, on_error="skip")
    x = torch.tensor([[0.0, -1, 1], [-1, -1, -1], [0.5, 0, -1]], dtype=torch.float64)[..., None].expand(3, 3, 2)
    values, failed = problem.evaluate(x), x[..., 0] < 0
    assert torch.equal(values.violation.isinf(), failed)
    assert values.inequalities[..., 0][~failed].tolist() == [0, 1, 20.5, 20]
    assert problem.evaluate([-1.0, 0]).inequalities.shape == (3, 7)  # none is left to show their number


def test_a_checkpoint_goes_on_though_a_run_has_only_failures():
    def solved(count, **options):
        problem = Problem(fussy, [[(-1, 1)] * 2, [(-1, -0.5)] * 2], on_error="skip")
        return solve(problem, "ps", seed=4, stop=generations(count), **options)

    solved(2, checkpoint="c")
    assert_same(solved(5, checkpoint="c"), solved(5))
    assert solved(5).status == ("max_generations", "failed")


def test_a_layer_skips_too():
    aim = torch.tensor([0.5], dtype=torch.float64, requires_grad=True)
    problem = Problem(
        lambda x, aim: fussy(x) - 2 * aim * x[..., 0], [(-1, 1)] * 2, params={"aim": aim}, on_error="skip"
    )
    argmin(problem, "sqp", x0=[0.1, 0.1], seed=0).x.sum().backward()
    assert aim.grad.item() == pytest.approx(1)


def test_a_front_skips_in_its_second_objective_too():
    problem = Problem(lambda x: sphere(x - 0.5), [(-1, 1)] * 2, on_error="skip")
    front = trade_off(problem, fussy, points=3, seed=0, stop=generations(8))
    assert front.objectives[[0, -1]].flatten().tolist() == pytest.approx([0, 0.5, 0.5, 0], abs=1e-3)


@pytest.mark.filterwarnings("error:skipping points", "ignore:the problem has float32")
def test_what_is_no_point_s_fault_is_not_skipped():
    def solved(objective):
        return solve(Problem(objective, [(0, 1)] * 2, on_error="skip"), seed=0, stop=generations(30))

    with pytest.raises(ProblemError, match=r"failed at all \d+ first points.*ZeroDivisionError"):
        solved(lambda x: 1 / 0)
    with pytest.raises(ProblemError, match="returned shape"):
        solved(lambda x: x)
    assert solved(lambda x: x @ torch.ones(2)).x.dtype == torch.float32
    assert solved(lambda x: ((x.numpy() - 0.3) ** 2).sum(-1)).best.fun < 1e-10
    with pytest.raises(SettingError, match="on_error must be"):
        Problem(sphere, [(0, 1)], on_error="ignore")
