"""The optimum as a layer."""

import numpy as np
import pytest
import torch
from coupled_problems import projections
from kit import sphere

from torchdec import Choice, Integer, Problem, ProblemError, Real, TorchdecWarning, argmin, from_callable, solve

pytestmark = pytest.mark.filterwarnings("error::torchdec.TorchdecWarning")


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def random_problem(seed):
    """Not convex, with a real, a logarithmic, an open, a fixed, an integer, a listed and a labelled variable."""
    a, b, c, d = torch.randn(4, 3, 7, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))

    def plain(x):
        return torch.cat([x[..., :1], x[..., 1:2].log(), x[..., 2:]], -1)

    def objective(x, p):
        return sphere(plain(x) - p @ a) + (2 * plain(x) @ b.T + p).sin().sum(-1)

    bounds = [
        (-1, 0.6),
        Real(1e-3, 1e3, log=True),
        (None, None),
        (0.5, 0.5),
        Integer(-1, 1),
        Choice([0.1, 0.7]),
        Choice(["a", "b"]),
    ]
    return Problem(
        objective,
        bounds,
        inequalities=lambda x, p: (plain(x) @ c[:2].T).tanh() * (1 + p[..., :2] ** 2) - 0.3,
        equalities=(lambda x, p: plain(x) @ d[0] + x[..., 2] ** 3 * 0.1 - p[..., 2]) if seed % 2 else None,
        equality_tolerance=1e-3 if seed % 4 == 3 else None,
    )


@pytest.mark.parametrize("seed", range(12))
def test_gradients_agree_with_central_differences(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    p, way, mix = (
        leaf(rng.normal(size=(3, 3)) / 2),
        torch.tensor(rng.normal(size=(3, 3))),
        torch.tensor(rng.normal(size=8)),
    )
    optimum = argmin(problem.with_params({"p": p}), seed=0, compile=seed % 3 > 0)
    assert optimum.differentiable.all()
    (torch.cat([optimum.x, optimum.fun[:, None]], 1) @ mix).sum().backward()
    ends = [
        solve(problem.with_params({"p": p + step * way}), seed=0, x0=optimum.x, compile=True) for step in (1e-4, -1e-4)
    ]
    after, before = (torch.cat([end.x, end.fun[:, None]], 1) @ mix for end in ends)
    torch.testing.assert_close((p.grad * way).sum(-1), (after - before) / 2e-4, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize(
    "options", [{"method": "sqp"}, {"method": "auto", "compile": True}, {"method": "sqp", "dtype": "float32"}]
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_projection(options, dtype):
    centres = leaf([[1, 2, 3], [-1, 0, 1], [-9, 0, 0]], dtype)
    optimum = argmin(projections(centres), seed=0, **options)
    assert (optimum.x.dtype, optimum.result.x.requires_grad) == (dtype, False)
    optimum.x[:, 0].sum().backward()
    torch.testing.assert_close(
        centres.grad, torch.tensor([[2, -1, -1], [3, 0, 0], [0, 0, 0]], dtype=dtype) / 3, atol=1e-3, rtol=0
    )


def test_it_reaches_a_module_s_weights_and_a_shared_param():
    layer, shift = torch.nn.Linear(1, 1).double(), leaf([0.5])
    problem = Problem(
        lambda x, u, s: sphere(x - layer(u)) + s * x[..., 0], [(-9, 9)], params={"u": [[1.0], [2.0]], "s": shift}
    )
    argmin(problem, "sqp").x.sum().backward()
    assert [layer.weight.grad.item(), layer.bias.grad.item(), shift.grad.item()] == pytest.approx([3, 2, -1])


def test_a_param_that_an_optimiser_has_changed_is_read_again():
    centres = leaf([[0.0, 0, 0]])
    problem = projections(centres)
    with torch.no_grad():
        centres -= 1
    assert argmin(problem, "sqp").x.tolist() == [pytest.approx([-1] * 3)]


@pytest.mark.parametrize("method", ["sqp", "auto"])
def test_dependent_constraints_and_one_with_no_multiplier(method):
    limit = leaf([2.0])

    def sides(x, c):
        return [c - x.sum(-1), 3 * (c - x.sum(-1)), x[..., 2] * 0 + x[..., 0] - x[..., 1]]

    problem = Problem(
        sphere, [(-5, 5)] * 3, inequalities=sides, equalities=lambda x: [x[..., 2]] * 2, params={"c": limit}
    )
    optimum = argmin(problem, method, seed=0)
    assert torch.autograd.grad(optimum.x[0, 0], limit, retain_graph=True)[0].item() == pytest.approx(0.5)
    assert torch.autograd.grad(optimum.fun[0], limit)[0].item() == pytest.approx(2)


def test_a_root_on_its_bound_spoils_nothing():
    a = leaf([2.0])
    problem = Problem(lambda x, a: a * x[..., 0].sqrt() + (x[..., 1] - a) ** 2, [(0, 3)] * 2, params={"a": a})
    argmin(problem, seed=0).x.sum().backward()
    assert a.grad.item() == pytest.approx(1, abs=1e-5)


def test_a_bad_run_gets_a_zero_gradient_and_one_warning():
    """The runs are good, infeasible, NaN, a ring of optima and a kink."""
    p = leaf([[1, 0, 0, 0], [1, 9, 0, 0], [np.nan, 0, 0, 0], [0, 0, 1, 0], [1, 0, 0, 9]])

    def objective(x, p):
        return (
            p[..., 0] * sphere(x - p[..., :1]) + p[..., 2] * (sphere(x) - 1) ** 2 + p[..., 3] * (x[..., 0] - 0.3).abs()
        )

    problem = Problem(objective, [(-2, 2)] * 2, inequalities=lambda x, p: p[..., 1] - 3 - x.sum(-1), params={"p": p})
    with pytest.warns(TorchdecWarning, match="4 of 5 runs get a zero gradient") as caught:
        optimum = argmin(problem, seed=0)
    assert (len(caught), optimum.differentiable.tolist()) == (1, [True, False, False, False, False])
    optimum.x.sum().backward()
    assert p.grad[0, 0] == pytest.approx(2)
    assert not p.grad[1:].any()


def test_if_no_run_is_differentiable_backward_still_works():
    a = leaf([1.0])
    with pytest.warns(TorchdecWarning):
        optimum = argmin(
            Problem(lambda x, a: a * x[..., 0], [(0, 1)], inequalities=lambda x: 2 - x, params={"a": a}), "sqp"
        )
    optimum.fun.sum().backward()
    assert a.grad.item() == 0


@pytest.mark.parametrize(
    ("problem", "named"),
    [
        (from_callable(lambda x: x @ x, [(-1, 1)], name="bowl"), "'bowl' is a black box"),
        (Problem(lambda x: torch.from_numpy(x.numpy() ** 2).sum(-1), [(-1, 1)]), "the objective .*test_argmin.py"),
        (Problem(lambda x: sphere(x) - x.detach().sum(-1), [(-1, 1)]), "the objective .*detached"),
        (
            Problem(sphere, [(-1, 1)], inequalities={"fine": lambda x: x - 2, "cut": lambda x: 0.5 - x.detach()}),
            "inequalities 'cut'",
        ),
    ],
)
def test_what_autograd_cannot_follow_is_refused_by_name(problem, named):
    with pytest.raises(ProblemError, match=named):
        argmin(problem, "sqp")
