"""Recording what people write, and falling back on the rest."""

import random
import warnings

import numpy as np
import pytest
import torch
from kit import assert_same, generations, sphere
from torch.nn import functional

from torchdec import Problem, Solver, Stop, TorchdecWarning, from_callable, load_problem, solve
from torchdec.catalog.suites import find_benchmarks

MATRIX = torch.arange(12.0).double().view(3, 4).sin()
SMALL, LARGE = (
    torch.nn.Sequential(torch.nn.Linear(3, width), torch.nn.Tanh(), torch.nn.Linear(width, width)).double()
    for width in (4, 200)
)


def filled(x):
    out = torch.zeros(*x.shape[:-1], 2, dtype=x.dtype)
    out[..., 0] = x[..., 1]
    out[..., 1] += x[..., 0] * x[..., 2]
    x *= 2
    x[x > 3] = 3
    return out.mul_(x[..., :2])


FORMULAS = {
    "arithmetic": lambda x: (2 - x) / (x + 3) * -x + 1 / x - x % 0.7 + x // 0.3 + torch.add(x, 1, alpha=2),
    "powers": lambda x: x**2 + x**-3 + x**0.5 + x**1.7 + 2**x + x**x + x.pow(5) + x.rsqrt() + torch.hypot(x, x + 1),
    "elementary": lambda x: (
        x.sin().asin()
        + x.cos().exp()
        + x.tanh()
        + x.log1p()
        + torch.atan2(x, x - 1)
        + x.sigmoid()
        + torch.special.erf(x)
    ),
    "choices": lambda x: (
        torch.where((x > 1) & ~(x >= 1.5) | (x == 0), x, 0.1) + x.where(x < 1, -x) + (x != 1) * x + (x > 1).double()
    ),
    "clamps": lambda x: (
        x.clamp(0.5, 1.2)
        + x.clamp(max=1)
        + x.clamp_min(1)
        + functional.relu(x - 1)
        + torch.max(x, x.flip(-1))
        + functional.softplus(x)
    ),
    "roundings": lambda x: (
        x.floor() + x.ceil() + x.round() + x.long() + (x - 1).abs() * (x - 1).sign() + (x - 1).log().nan_to_num()
    ),
    "reductions": lambda x: [
        x.sum(-1),
        x.mean(dim=-1),
        x.prod(-1),
        x.amax(-1),
        x.min(-1).values,
        x.var(-1),
        x.logsumexp(-1),
        x.norm(dim=-1),
        torch.linalg.vector_norm(x, 1, -1),
        (x > 1).any(-1) * 1.0,
    ],
    "running": lambda x: torch.cat([x.cumsum(-1), x.cumprod(-1), x.diff(), x.softmax(-1)], dim=-1),
    "indexing": lambda x: torch.stack(
        [x[..., 0], x[:, :, -1], x[..., [2, 1]].sum(-1), x.roll(1, -1)[..., 0], *x.unbind(-1)], -1
    ),
    "shapes": lambda x: (
        (x[..., None] - x.unsqueeze(-2)).square().flatten(-2) + x.repeat(1, 1, 3) + x.movedim(-1, 0)[0][..., None]
    ),
    "matrices": lambda x: [
        x @ MATRIX,
        x @ MATRIX[:, 0],
        (MATRIX.T @ x[..., None])[..., 0],
        torch.einsum("...i,ij,...j->...", x, MATRIX[:, :3], x),
        SMALL(x),
    ],
    "table": lambda x: MATRIX[x[..., 0].long()],
    "in place": filled,
    "params": lambda x, load, sizes: (x - sizes) * load[..., None] + sizes.sum(-1, keepdim=True),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_is_recorded_and_then_no_longer_called(name):
    calls = []
    params = {"load": [1.0, 2.0], "sizes": [[1, 2, 3], [4, 5, 6]]} if name == "params" else None
    problem = Problem(
        lambda x: calls.append(None) or sphere(x - 1), [(0.1, 2)] * 3, inequalities=FORMULAS[name], params=params
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchdecWarning)
        recorded = solve(problem, "dec", runs=2, seed=0, stop=generations(12), compile=True)
    assert len(calls) <= 5
    called = solve(problem, "dec", runs=2, seed=0, stop=generations(12))
    assert len(calls) > 12
    torch.testing.assert_close(recorded.history.violation[:4], called.history.violation[:4])
    torch.testing.assert_close(recorded.inequalities, problem.evaluate(recorded.x).inequalities)


@pytest.mark.parametrize(
    ("objective", "reason"),
    [
        (lambda x: sphere(x) if x.sum() > -99 else None, "branches on values"),
        (lambda x: sphere(x) + 0 * torch.rand_like(x[..., 0]), "random numbers"),
        (lambda x: torch.from_numpy(np.sum(x.numpy() ** 2, -1)), "leaves torch"),
        (lambda x: sphere(LARGE(x)), "too large"),
        (lambda x: x.sort().values[..., 1], "no Tensor.sort"),
        (lambda x: sphere(x) / x.shape[1], "does not give its values"),
    ],
)
def test_anything_else_is_called_as_it_is_after_one_notice(objective, reason):
    problem, options = Problem(objective, [(0, 1)] * 3), {"seed": 0, "stop": generations(4)}
    with pytest.warns(TorchdecWarning, match=reason) as notices:
        result = solve(problem, "dec", compile=True, **options)
    assert len(notices) == 1
    assert_same(result, solve(problem, "dec", **options))


@pytest.mark.parametrize(
    "problem", [Problem(lambda x: sphere(x) + 1e-12 * random.random(), [(0, 1e-3)]), from_callable(sum, [(0, 1)])]
)
def test_so_are_noise_from_outside_torch_and_a_black_box(problem):
    with pytest.warns(TorchdecWarning, match="not recording"):
        solve(problem, "dec", seed=0, stop=generations(1), compile=True)


@pytest.mark.parametrize("suite", ["thesis", "cec2006", "engineering"])
def test_every_built_in_problem_is_recorded_and_its_feasible_answers_are_feasible_in_torch(suite):
    for benchmark in find_benchmarks(suite):
        with warnings.catch_warnings():
            warnings.simplefilter("error", TorchdecWarning)
            result = solve(
                load_problem(benchmark.name), "dec", runs=6, seed=0, stop=Stop(max_generations=400, stall_generations=0)
            )
        values = load_problem(benchmark.name).evaluate(result.x)
        assert torch.equal(values.violation, result.violation), benchmark.name
        assert torch.equal(values.fun, result.fun), benchmark.name
        assert torch.equal(result.feasible, result.feasible | (result.history.violation[-2] == 0)), benchmark.name


def test_sums_of_the_same_terms_advance_side_by_side_so_that_few_registers_are_needed():
    problem = load_problem("thesis/33")
    solver = Solver(problem, "dec", seed=0)
    solver.step()
    assert solver._driver.evaluator.tape.program[2] < problem.size / 2
