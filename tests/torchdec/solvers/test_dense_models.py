"""Long sums as a matrix: when that is chosen, and that Ipopt gets the same derivatives."""

import numpy as np
import pytest
import torch
from kit import assert_same, sphere
from scipy.optimize import minimize

from torchdec import Problem, solve
from torchdec.solvers import ipopt_nlp, ipopt_sums
from torchdec.solvers.job import FormulaModel
from torchdec.tape import long_sums
from torchdec.tape.recorder import record

SIZE = 24
RNG = np.random.default_rng(0)
A, S = (torch.from_numpy(RNG.normal(size=(rows, SIZE))) for rows in (5, SIZE))
THIN = A * torch.from_numpy(RNG.permuted(np.tile(np.arange(SIZE) < 9, (5, 1)), axis=1))


def formula_of(outputs, size=SIZE):
    x, p = torch.ones(size, dtype=torch.float64), torch.ones(1, dtype=torch.float64)
    return record(lambda: torch.cat([each.reshape(-1) for each in outputs(x, p)]), x, [p])


def halving(x):
    """Each step uses the last one twice, so multiplying out all the brackets would never end."""
    total = x.sum()
    for _ in range(60):
        total = (total + x[0] + total) / 2
    return total


FORMULAS = {
    "fit": lambda x, p: [(x * x.log()).sum(), sphere(A @ x - p)],
    "norm": lambda x, p: [(A @ x - 1).norm()],
    "few entries": lambda x, p: [sphere(THIN @ x), THIN.flip(1) @ x.flip(0) + THIN @ x.roll(3)],
    "linear rows": lambda x, p: [sphere(x), A @ x - 2],
    "rows with a curved term": lambda x, p: [x[0], (A * x).sum(-1) / 3 - x[:5].sin() + A.flip(0) @ x],
    "product with sums": lambda x, p: [x @ S @ x, (A @ x)[0] * (A @ x)[1]],
    "quadratic form": lambda x, p: [(S * x * x[:, None]).sum(), ((x - 1).outer(2 * x) * S).sum() - x.sum()],
    "steep": lambda x, p: [(1 / (1 + (900 * A @ x).exp())).sum() + (A @ x).exp().log1p().sum()],
    "branch without a slope": lambda x, p: [torch.where(A @ x > 0, (A @ x).sqrt(), sphere(A @ x)).sum()],
    "shared": lambda x, p: [halving(x) ** 2, x.cumsum(0) ** 2],
}


@pytest.mark.parametrize("has_blas", [True, False])
@pytest.mark.parametrize("name", FORMULAS)
def test_the_derivatives_are_those_of_the_whole_formula(name, has_blas, monkeypatch):
    formula = formula_of(FORMULAS[name])
    model, rows = FormulaModel(formula, 0, 1, 1e-6, 0, frozenset()), len(formula.outputs) - 1
    for threshold in ("_DENSE", "_NEGLIGIBLE_COST", "_LEAST_SAVING"):
        monkeypatch.setattr(long_sums, threshold, 0)
    if not has_blas:
        monkeypatch.setattr(ipopt_sums, "_BLAS", ())
    assert long_sums.factored(formula)
    ours = ipopt_nlp.IpoptNlp(model)
    monkeypatch.setattr(ipopt_nlp, "factored", lambda formula: None)
    whole, rng = ipopt_nlp.IpoptNlp(model), np.random.default_rng(1)
    point = rng.uniform(0.1, 1, SIZE + rows), [0.7, 1.3]
    for key, function in whole._functions.items():
        arguments = [*point, 0.6, rng.normal(size=rows)][: function.n_in()]
        for found, expected in zip(ours._functions[key].call(arguments), function.call(arguments), strict=True):
            np.testing.assert_allclose(found.full(), expected.full(), rtol=1e-9, atol=1e-10, equal_nan=False)


WIDE = torch.from_numpy(RNG.normal(size=(40, 200)))


@pytest.mark.parametrize(
    ("outputs", "rows"),
    [
        (lambda x, p: [sphere(WIDE @ x - 1)], 40),
        (lambda x, p: [sphere(x), WIDE @ x], 40),
        (lambda x, p: [sphere(x - 1) + x.sum() ** 2], 1),
        (lambda x, p: [sphere(x[1:] - x[:-1] ** 2), x.sum()], None),
        (lambda x, p: [sphere(x.cumsum(0))], None),
        (lambda x, p: [sphere(x).log()], None),
    ],
    ids=["fit", "dense rows", "square of a sum", "chain", "running sums", "no linear sum"],
)
def test_a_matrix_is_used_only_where_it_saves_much(outputs, rows):
    parts = long_sums.factored(formula_of(outputs, 200))
    assert (parts and parts.matrix.shape[0]) == rows


def test_entropy_under_a_dense_fit():
    wanted = WIDE @ torch.from_numpy(np.random.default_rng(2).uniform(size=200))
    problem = Problem(
        lambda x: (x * x.log() - x).sum(-1), [(0, 10)] * 200, inequalities=lambda x: sphere(x @ WIDE.T - wanted) - 0.01
    )
    result, a, b = solve(problem, compile=True, seed=0, runs=2), WIDE.numpy(), wanted.numpy()

    def dual(y):
        x, length = np.exp(-y @ a), np.linalg.norm(y)
        return x.sum() + y @ b + 0.1 * length, b - a @ x + 0.1 * y / length

    assert result.best.fun == pytest.approx(-minimize(dual, np.full(40, 0.01), jac=True).fun, rel=1e-9)
    assert result.status == ("converged",) * 2
    assert result.evaluations.max() < 40_000
    assert (problem.evaluate(result.x).inequalities <= 0).all()
    torch.set_num_threads(2)
    try:
        assert_same(solve(problem, compile=True, seed=0, runs=2), result)
    finally:
        torch.set_num_threads(1)
