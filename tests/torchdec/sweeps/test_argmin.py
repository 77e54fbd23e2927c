"""The optimum as a layer."""

import numpy as np
import pytest
import torch
from coupled_problems import projections
from kit import generations, sphere
from torch.autograd import forward_ad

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


def slope_of(optimum, value):
    return torch.autograd.grad(optimum.x.sum(), value)[0].tolist()


@pytest.mark.parametrize("method", ["auto", "sqp"])
@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_weak_kink(method, compile, unit):
    p = leaf([0.0015, 0, 0.5])
    problem = Problem(
        lambda x, p: (x[..., 0] / unit - p) ** 2 / 2 + 0.005 * (x[..., 0] / unit).abs(),
        [(-100 * unit, 100 * unit)],
        params={"p": p},
    )
    with pytest.warns(TorchdecWarning, match="2 of 3"):
        assert slope_of(argmin(problem, method, seed=0, compile=compile), p) == pytest.approx([0, 0, unit])


@pytest.mark.parametrize("held", [Integer(0, 3), (0, 0), Choice([0, 2])])
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_an_infinite_slope_where_it_does_not_matter(held, coupling):
    w = leaf([1.0, 0.7])

    def objective(x, w):
        return (x[..., 0] - 2 * w) ** 2 + (w + coupling * x[..., 0] if coupling else w) * x[..., 1].sqrt()

    optimum = argmin(Problem(objective, [(-5, 5), held], params={"w": w}), seed=0)
    assert slope_of(optimum, w) == pytest.approx([2, 2], rel=1e-6)


@pytest.mark.parametrize("is_param", [True, False])
def test_no_gradient_is_nan_or_infinite(is_param):
    w, p = leaf([1.0]), torch.tensor([4.0, 0.0, 1.0], dtype=torch.float64, requires_grad=is_param)
    problem = Problem(lambda x, p: (x[..., 0] - (w * p).sqrt()) ** 2, [(-5, 5)], params={"p": p})
    with pytest.warns(TorchdecWarning, match="1 of 3"):
        optimum = argmin(problem, "sqp", seed=0)
    optimum.x.sum().backward()
    assert (optimum.differentiable.tolist(), w.grad.item()) == ([True, False, True], pytest.approx(1.5))
    assert not is_param or p.grad.tolist() == pytest.approx([0.25, 0, 0.5])


class StoredSlope(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        ctx.slope = x.exp()
        return x.exp()

    @staticmethod
    def backward(ctx, gradient):
        return gradient * ctx.slope


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_wrapped_simulator_is_refused_by_name(unit):
    def problem(exp):
        bounds = [(-5 * unit, 5 * unit)]
        return Problem(lambda x, p: exp(x[..., 0] / unit) + (x[..., 0] / unit - p) ** 2 / 2, bounds, params={"p": p})

    p = leaf([3.0])
    assert slope_of(argmin(problem(torch.exp), "sqp", seed=0), p) == pytest.approx([0.3117 * unit], rel=1e-3)
    with pytest.raises(ProblemError, match=r"the objective .*double backward is wrong"):
        argmin(problem(StoredSlope.apply), "sqp", seed=0)


def test_so_is_a_param_that_is_partly_detached():
    problem = Problem(lambda x, p: (x[..., 0] - p - p.detach()) ** 2, [(-9, 9)], params={"p": leaf([1.0])})
    with pytest.raises(ProblemError, match="detached"):
        argmin(problem, "sqp")


def cube_root(p):
    problem = Problem(lambda x, p: x[..., 0] ** 4 / 4 - p * x[..., 0], [(-3, 3)], params={"p": p})
    return argmin(problem, "sqp", x0=[2]).x.sum()


def test_second_derivatives_and_forward_mode_raise():
    p = leaf([1.0])
    assert torch.autograd.functional.jacobian(cube_root, p, create_graph=True).item() == pytest.approx(1 / 3)
    with pytest.raises(RuntimeError, match="once_differentiable"):
        torch.autograd.functional.hessian(cube_root, p)
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(p.detach(), torch.ones_like(p))
        with pytest.raises(ProblemError, match="no forward mode"):
            cube_root(dual)
        with pytest.raises(ProblemError, match="no forward mode"):
            argmin(Problem(lambda x: sphere(x - dual), [(-3, 3)]), "sqp")
    for transform in (torch.func.jacfwd, torch.func.grad):
        with pytest.raises(ProblemError, match=r"torch\.func"):
            transform(cube_root)(p.detach())


@pytest.mark.parametrize(
    "bounds",
    [
        lambda u: [(0, u), (-9, 9)],
        lambda u: {"a": Real(0, u), "b": (None, None)},
        lambda u: torch.stack([0 * u, u, -9 * u, 9 * u]).view(2, 2),
        lambda u: torch.stack([0 * u, u, -9 * u, 9 * u]).view(1, 2, 2),
        lambda u: [(u, u), (-9, 9)],
    ],
)
def test_a_learnt_bound(bounds):
    u = leaf(2.0)
    problem = Problem(lambda x: (x[..., 0] - 3) ** 2 + (x[..., 1] - x[..., 0] / 2) ** 2, bounds(u))
    optimum = argmin(problem, "sqp", seed=0)
    slopes = [torch.autograd.grad(each, u, retain_graph=True)[0].item() for each in (*optimum.x[0], optimum.fun[0])]
    assert slopes == pytest.approx([1, 0.5, -2])


def test_equal_bounds_carry_a_variable_whose_multiplier_is_zero():
    p = leaf(1.0)
    problem = Problem(lambda x: (x[..., 1] - x[..., 0]) ** 2 + (x[..., 1] - 1) ** 2, [(p, p), (-5, 5)])
    x = argmin(problem, "sqp", seed=0).x[0]
    assert [torch.autograd.grad(each, p, retain_graph=True)[0].item() for each in x] == pytest.approx([1, 0.5])


def test_so_do_two_inequalities_that_make_an_equality():
    p = leaf(0.0)
    problem = Problem(sphere, [(-5, 5)] * 2, inequalities=lambda x: [x.sum(-1) - p, 1e3 * (p - x.sum(-1))])
    argmin(problem, "sqp", seed=0).x[0, 0].backward()
    assert p.grad.item() == pytest.approx(0.5)


def test_a_bound_that_an_optimiser_has_changed_is_read_again():
    u = leaf(2.0)
    problem = Problem(lambda x: (x[..., 0] - 3) ** 2, [(0, u)])
    with torch.no_grad():
        u += 2
    optimum = argmin(problem, "sqp", seed=0)
    assert (optimum.x.item(), slope_of(optimum, u)) == (pytest.approx(3), 0)


@pytest.mark.parametrize("upper", [1, None])
def test_projections_onto_a_simplex_are_differentiable_at_its_vertices_too(upper):
    p = torch.randn(1000, 8, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).requires_grad_()
    problem = Problem(lambda x, p: sphere(x - p), [(0, upper)] * 8, equalities=lambda x: x.sum(-1) - 1, params={"p": p})
    optimum = argmin(problem, "sqp", seed=0)
    is_used = optimum.x > 1e-9
    assert optimum.differentiable.all()
    assert (is_used.sum(1) == 1).sum() > 40
    optimum.x[:, 0].sum().backward()
    torch.testing.assert_close(p.grad, (torch.eye(8)[0] - 1 / is_used.sum(1, True).double()) * is_used * is_used[:, :1])


def test_a_population_s_answer_is_differentiable_too():
    centres = leaf([[1.0, 2, 3], [-9, 0, 0]])
    argmin(projections(centres), "dec", seed=0, stop=generations(600)).x[:, 0].sum().backward()
    assert centres.grad.tolist() == [pytest.approx([2 / 3, -1 / 3, -1 / 3]), [0, 0, 0]]


def test_it_runs_where_its_solve_ran(monkeypatch):
    """A small `sqp` stays on the CPU, though there is a GPU."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert argmin(projections(leaf([[1.0, 2, 3]])), "sqp", device="auto").differentiable.all()
