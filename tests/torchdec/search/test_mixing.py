"""A function whose points affect each other is refused, and no other is, nor called more often for the check."""

import numpy as np
import pytest
import torch
from kit import EVERY_METHOD, PBEST, RANDOM_SEARCH, generations, python, sphere
from torch import nn

from torchdec import Choice, External, Integer, Problem, ProblemError, Real, Solver, argmin, solve, trade_off
from torchdec.search.undeclared_noise import NoiseWatch

pytestmark = pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")

BOX = [(-1, 2)] * 3
ADVICE = r"axis 1 holds the points.*flatten"


@pytest.fixture(autouse=True)
def without_the_call_that_confirms_noise(monkeypatch):
    monkeypatch.setattr(NoiseWatch, "confirm", lambda *_: None)


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def network(*layers, dtype=torch.float64):
    return nn.Sequential(nn.Linear(3, 8), nn.Tanh(), *layers).to(dtype)


def first_output(net):
    return lambda x: -net(x)[..., 0]


def flattened(net):
    return lambda x: -net(x.flatten(0, 1)).unflatten(0, x.shape[:2])[..., 0]


def one_at_a_time(evaluate, bounds, seed):
    for point in np.random.default_rng(seed).uniform(*bounds.T, (9, len(bounds))):
        evaluate(point)


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("method", [*EVERY_METHOD, PBEST, RANDOM_SEARCH, External(one_at_a_time, "singly")])
def test_a_softmax_over_the_points_is_refused_by_every_method(method, compile, either_backend):
    with pytest.raises(ProblemError, match=ADVICE):
        solve(Problem(first_output(network(nn.Softmax(dim=1))), BOX), method, seed=0, compile=compile)


MIXING = {
    "a norm that takes the points for channels": lambda: first_output(network(nn.BatchNorm1d(8)).eval()),
    "a norm in training": lambda: flattened(network(nn.BatchNorm1d(8))),
    "that and dropout": lambda: flattened(network(nn.BatchNorm1d(8), nn.Dropout(0.2), nn.Linear(8, 1))),
    "float32 weights": lambda: first_output(network(nn.Softmax(dim=1), dtype=torch.float32)),
    "no autograd": lambda: torch.no_grad()(first_output(network(nn.LogSoftmax(dim=1)))),
    "attention": lambda: first_output(network(nn.TransformerEncoderLayer(8, 2, 8, batch_first=True))),
    "a mean": lambda: lambda x: sphere(x - x.mean(1, keepdim=True)),
    "a mean of everything": lambda: lambda x: sphere(x - 0.3) + x.mean(),
    "a weak one beside an offset": lambda: lambda x: 1e6 + sphere(x) + 1e-3 * x.mean(),
    "one under noise": lambda: lambda x: sphere(x) + x.mean() + torch.randn_like(x[..., 0]),
    "a mean as a Python number": lambda: lambda x: sphere(x - x.mean().item() - 0.5),
    "a running sum": lambda: lambda x: sphere(x).cumsum(1),
    "a scale from the largest": lambda: lambda x: sphere(x) / sphere(x).max(),
    "a reshape for a transpose": lambda: lambda x: x.reshape(3, *x.shape[:2])[0],
    "a write into a buffer": lambda: lambda x: torch.zeros_like(x[..., 0]).add_(x.mean()).add_(sphere(x)),
}


@pytest.mark.parametrize(("method", "runs"), [("auto", 1), ("dec", 4), ("sqp", 1), ("sqp", 4)])
@pytest.mark.parametrize("name", MIXING)
def test_other_ways_to_mix_are_refused(name, method, runs):
    with pytest.raises(ProblemError, match=ADVICE):
        solve(Problem(MIXING[name](), BOX), method, runs=runs, seed=0)


@pytest.mark.parametrize("method", ["auto", "dec", "sqp"])
def test_so_is_a_mean_over_the_runs_or_their_params(method):
    with pytest.raises(ProblemError, match=ADVICE):
        solve(Problem(lambda x: sphere(x - x.mean(0)), BOX), method, runs=2, seed=0)
    with pytest.raises(ProblemError, match=ADVICE):
        solve(Problem(lambda x, p: sphere(x) * p / p.sum(), BOX, params={"p": [1.0, 2.0]}), method, seed=0)


@pytest.mark.parametrize("role", ["inequalities", "equalities"])
@pytest.mark.parametrize("bounds", [[(None, None)], [Integer(0, 1)], [Choice([1, 5])], [Real(1, 1e6, log=True)]])
def test_a_constraint_that_mixes_is_named_whatever_its_variable(role, bounds):
    problem = Problem(sphere, bounds, **{role: lambda x: {"fair": x[..., 0], "share": x[..., 0] - x.mean()}})
    with pytest.raises(ProblemError, match=r"share is .* beside other points"):
        solve(problem, seed=0)


def test_a_layer_a_front_and_every_further_step_refuse_it():
    problem = Problem(MIXING["a mean"](), BOX)
    solver = Solver(problem, "dec", seed=0)
    for call in (solver.step, solver.step, lambda: argmin(problem), lambda: trade_off(Problem(sphere, BOX), mixed)):
        with pytest.raises(ProblemError, match=ADVICE):
            call()


def mixed(x):
    return sphere(x) / x.abs().mean()


def shifted_by_the_batch(x):
    logits = 1e6 + 30 * x
    return (logits - logits.max()).exp().sum(-1).log() + logits.max() - 1e6


def masked(x):
    fun = sphere(x)
    is_far = fun > 2
    fun[is_far] = fun[is_far].sqrt() + torch.randn_like(fun[is_far])
    return fun


def iterated_until_all_are_close(x):
    root = 1 + sphere(x)
    while ((root**2 - 1 - sphere(x)).abs() > 1e-4).any():
        root = (root + (1 + sphere(x)) / root) / 2
    return root


def sorted_and_put_back(x):
    values, order = sphere(x).sort(1)
    return torch.empty_like(values).scatter_(1, order, values.sqrt())


def filled_by_numpy(x):
    fun = torch.empty(x.shape[:2], dtype=x.dtype)
    fun.numpy()[:] = (x.detach().numpy() ** 2).sum(-1)
    return fun


def with_its_own_slopes(x):
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        return sphere(torch.autograd.grad(x.sin().sum(), x)[0])


def in_float32(function):
    return lambda x: function(x.float())


INNOCENT = {
    "a softmax over the outputs": lambda: first_output(network(nn.Softmax(dim=-1))),
    "a flattened one": lambda: flattened(network(nn.BatchNorm1d(8), nn.Softmax(dim=1)).eval()),
    "dropout": lambda: first_output(network(nn.Dropout(0.5), nn.Linear(8, 1))),
    "a wide float32 network": lambda: in_float32(
        first_output(network(nn.Linear(8, 300), nn.GELU(), nn.Linear(300, 1), dtype=torch.float32))
    ),
    "an offset in float32": lambda: in_float32(lambda x: (x + 1e4) @ torch.ones(3) - 3e4),
    "torch's noise": lambda: lambda x: sphere(x) + torch.poisson(sphere(x)) + torch.randn(()),
    "NumPy's noise": lambda: lambda x: sphere(x) + np.random.default_rng().normal(),
    "NaN in places": lambda: lambda x: x.sqrt().sum(-1),
    "vmap": lambda: torch.vmap(torch.vmap(lambda point: point.dot(point))),
    "a loop over the points": lambda: lambda x: torch.stack([torch.stack([sphere(p) for p in run]) for run in x]),
    "a shift that cancels": lambda: shifted_by_the_batch,
    "one by a Python number": lambda: lambda x: sphere(x) - (shift := x.mean().item()) + shift,
    "a mask": lambda: masked,
    "a shared number of iterations": lambda: iterated_until_all_are_close,
    "sorting": lambda: sorted_and_put_back,
    "NumPy": lambda: filled_by_numpy,
    "autograd inside": lambda: with_its_own_slopes,
}


@pytest.mark.parametrize(("method", "runs"), [("auto", 1), ("dec", 4), ("sqp", 1), ("sqp", 4)])
@pytest.mark.parametrize("name", INNOCENT)
def test_noise_and_rounding_pass_and_every_point_is_counted(name, method, runs):
    function, seen = INNOCENT[name](), []

    def objective(x):
        seen.append(x[..., 0].numel())
        return function(x)

    result = solve(Problem(objective, BOX), method, runs=runs, seed=0, stop=generations(2))
    assert sum(seen) == result.evaluations.sum()


def test_the_check_leaves_the_function_s_tensors_and_random_numbers_alone():
    total, generator = torch.zeros(2, dtype=torch.float64), torch.Generator().manual_seed(1)

    def objective(x):
        total[:1].add_(x[..., 0].numel())
        return sphere(x) + torch.rand(()) + torch.rand((), generator=generator)

    solve(Problem(objective, BOX), "dec", seed=0, stop=generations(0))
    assert total.tolist() == [101, 0]
    for used, seed in ((None, 0), (generator, 1)):
        fresh = torch.Generator().manual_seed(seed)
        assert torch.rand((), generator=used) == [torch.rand((), generator=fresh) for _ in range(2)][1]


def test_a_suspicion_that_the_function_dispels_refuses_nothing():
    def objective(x):  # a repetition sees the tensor move, and not the number
        return sphere(x) + x.max() - x.max().item()

    assert solve(Problem(objective, BOX), "dec", seed=0).best.fun == pytest.approx(0, abs=1e-6)


def test_the_check_does_not_load_torch_s_compiler():
    script = "import sys, torchdec; torchdec.solve(torchdec.Problem(lambda x: x.sum(-1), [(0, 1)]), 'ps')"
    assert python("-c", script + "; print('torch._dynamo' in sys.modules)").stdout == "False\n"
