"""Kinds of fault that users have met in other solvers."""

import math
import random
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from kit import (
    CONSTRAINED_METHODS,
    EVERY_METHOD,
    ONE_OF_EACH,
    POPULATION_METHODS,
    affordable,
    assert_same,
    bumpy,
    disc,
    generations,
    python,
    sphere,
)

from torchdec import Problem, ProblemError, Stop, StorageError, TorchdecError, from_callable, load_result, solve
from torchdec.backends.cpu.de import DEBlock
from torchdec.kernels.evolution.generations import Evaluated

PRECISE = "auto", "surrogate"  # one run of these will do
population_methods = pytest.mark.parametrize("method", POPULATION_METHODS)
every_method = pytest.mark.parametrize("method", EVERY_METHOD)
constrained_methods = pytest.mark.parametrize("method", CONSTRAINED_METHODS)


def near(value, method):
    """The GA's mutation and coordinate polls creep along a curved constraint; the others land on the answer."""
    return pytest.approx(value, abs=0.05 if method.startswith(("ga", "ps-")) else 1e-3)


def best(problem, method, **options):
    return solve(problem, method, runs=1 if method in PRECISE else 8, seed=0, **options).best


@constrained_methods
def test_an_equality_is_met(method):
    problem = Problem(sphere, [(-2, 2)] * 2, equalities=lambda x: x[..., 0] ** 2 + 2 * x[..., 1] - 1)
    # The thesis's methods stop early on so narrow a band, each run near where it first met it.
    result = solve(problem, method, runs=1 if method in PRECISE else 60, seed=0)
    assert result.feasible.all()
    assert result.best.fun == pytest.approx(0.25, abs=1e-4 if method in PRECISE else 0.02)


@constrained_methods
def test_equalities_only(method):
    problem = Problem(
        lambda x: sphere(x - torch.tensor([1, -1])), [(-3, 3)] * 2, equalities=lambda x: x[..., 0] - x[..., 1]
    )
    found = best(problem, method)
    assert found.feasible
    assert found.fun == near(2, method)


@constrained_methods
def test_nothing_is_feasible(method):
    problem = Problem(lambda x: x[..., 0], [(0, 2)] * 2, inequalities=lambda x: {"demand": 5 - x.sum(-1)})
    budget = affordable(method, 12_000 if method != "auto" else 1000, 30)
    result = solve(problem, method, seed=0, stop=Stop(max_evaluations=budget))
    assert not result.best.feasible
    assert [*result.best.x.tolist(), result.best.violation] == pytest.approx([2, 2, 1], abs=1e-3)
    assert result.best.constraints[0][::3] == ("demand", "violated")
    assert "INFEASIBLE" in str(result)
    assert "demand" in str(result.summary())


@population_methods
def test_a_nan_objective(method):
    problem = Problem(lambda x: x[..., 0].sqrt() + (x[..., 1] - 1) ** 2, [(-1, 3)] * 2)
    result = solve(problem, method, seed=0, stop=Stop(max_generations=200))
    assert result.best.x.tolist() == pytest.approx([0, 1], abs=0.1 if method == "surrogate" else 1e-2)
    assert result.best.feasible
    assert 0 < result.failures[0] < result.evaluations[0]


@constrained_methods
def test_a_nan_constraint(method):
    found = best(Problem(lambda x: x[..., 0], [(-4, 4)], inequalities=lambda x: 1 - x.sqrt()), method)
    assert found.feasible
    assert found.fun == pytest.approx(1, abs=1e-4)


@every_method
def test_one_run_is_all_nan(method):
    def run(middle):
        problem = Problem(lambda x, a: sphere(x) + a, [(-1, 1)] * 2, params={"a": [1, middle, 3]})
        return solve(problem, method, seed=0, stop=Stop(max_generations=15))

    spoilt, whole = run(math.nan), run(2.0)
    assert (spoilt.status[1], spoilt.feasible.tolist()) == ("failed", [True, False, True])
    assert torch.equal(spoilt.x[::2], whole.x[::2])
    assert spoilt.best.run == 0


@every_method
def test_fixed_variables(method):
    def objective(x):
        assert (x[..., 0] == 2).all()
        return sphere(x)

    assert best(Problem(objective, [(2, 2), (-1, 1)]), method).fun == pytest.approx(4)
    fixed = best(Problem(objective, [(2, 2), (1, 1)]), method)
    assert (fixed.fun, fixed.evaluations, fixed.generations, fixed.status) == (5, 1, 0, "converged")


@pytest.mark.parametrize("bounds", [(math.inf, math.inf), (1, 0), (math.nan, 1), (-3e38, 3e38)])
def test_unusable_bounds(bounds):
    with pytest.raises(ProblemError, match=r"x\[1\]"):
        solve(Problem(lambda x: pytest.fail("evaluated"), [(0, 1), bounds]), dtype=torch.float32)


@every_method
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_a_start_on_a_bound(method, dtype):
    problem = Problem(lambda x: x[..., 0], [(0.2, 0.9)])
    assert best(problem, method, x0=[0.2], dtype=dtype, stop=generations(0)).fun == pytest.approx(0.2)
    with pytest.raises(ProblemError, match=r"x0\[0\] = 1.5 .*\(0.2, 0.9\)"):
        solve(problem, method, x0=[1.5])


@population_methods
def test_integer_bounds(method):
    seen = set()

    def problem(sign):
        return Problem(
            lambda x: seen.update(x.flatten().tolist()) or sign * x[..., 0], [(0.5, 3.5)], integrality=[True]
        )

    assert [best(problem(sign), method, stop=generations(10)).x.item() for sign in (1, -1)] == [1, 3]
    assert seen == {1, 2, 3}
    with pytest.raises(ProblemError, match="no integer"):
        Problem(sphere, [(0.2, 0.8)], integrality=[True])


@constrained_methods
def test_the_answer_is_feasible_when_evaluated_again(method):
    found = best(disc(), method)
    assert found.fun == near(-math.sqrt(2), method)
    assert disc().evaluate(found.x).violation == 0


@pytest.mark.parametrize(
    "objective",
    [lambda x: x.sum(), lambda x: x.sum(-1).T, lambda x: x[0] ** 2, lambda x: x[:, 0], lambda x: x[0] + x[1]],
    ids=["scalar", "transposed", "x[0]", "x[:, 0]", "x[0] + x[1]"],
)
@pytest.mark.parametrize(("method", "size"), [("auto", 16), ("dec", 101), ("ga", 101), ("ps", 20)])
def test_a_wrong_shape(objective, method, size):
    for runs, variables in ((1, 2), (3, 2), (size, size)):
        with pytest.raises(ProblemError, match=r"x\[\.\.\., 0\]") as caught:
            solve(Problem(objective, [(0, 1)] * variables), method, runs=runs)
        assert "expected (runs, points) = " in str(caught.value) or "IndexError" in str(caught.value)


@pytest.mark.parametrize("method", ["auto", "psfdec"])
def test_seeds_and_workers(method):
    def run(workers):
        offset = 0.25
        problem = from_callable(lambda x: (((x - offset) ** 2).sum(), x[0] - 0.1), [(-1, 1)] * 2, workers=workers)
        return solve(problem, method, runs=2, seed=5, stop=Stop(max_evaluations=250))

    one = run(1)
    torch.rand(3)
    states = torch.get_rng_state(), np.random.get_state()[1].copy(), random.getstate()
    assert_same(one, run(2))
    assert one.history.fun[0, 0] != one.history.fun[0, 1]
    solve(disc(), method, stop=generations(1))
    assert torch.equal(states[0], torch.get_rng_state())
    assert np.array_equal(states[1], np.random.get_state()[1])
    assert states[2] == random.getstate()


def test_a_closure_that_raises_in_a_worker():
    def simulate(x):
        raise ZeroDivisionError("the mesh is degenerate")

    before = set(psutil.Process().children())
    with pytest.raises(ZeroDivisionError, match="degenerate"):
        solve(from_callable(simulate, [(0, 1)], workers=2), seed=0)
    assert not [each for each in set(psutil.Process().children()) - before if "popen_loky" in " ".join(each.cmdline())]


@every_method
def test_the_evaluation_count(method):
    counts = torch.zeros(3, dtype=torch.int64)

    def objective(x, run):
        counts[run[:, 0]] += x.shape[1]
        return sphere(x)

    problem = Problem(objective, [(-1, 1)] * 2, params={"run": torch.arange(3)})
    result = solve(problem, method, seed=0, stop=Stop(max_evaluations=105))
    assert torch.equal(result.evaluations, counts)
    assert (0 if method == "sqp" else 90) < counts.min() <= counts.max() <= 105
    assert set(result.status) == {"converged" if method == "sqp" else "max_evaluations"}


@every_method
def test_ctrl_c_gives_the_last_whole_generation(method):
    calls = []

    def objective(x):
        calls.append(None)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return bumpy().objective(x)

    result = solve(Problem(objective, [(-3, 3)] * 3), method, runs=2, seed=0)
    whole = solve(bumpy(), method, runs=2, seed=0, stop=Stop(max_generations=int(result.generations[0])))
    assert result.status == ("interrupted",) * 2
    assert torch.equal(result.x, whole.x)
    assert torch.equal(result.evaluations, whole.evaluations)


@pytest.mark.parametrize(("method", "calls", "reached"), [("dec", 5, 4), ("psdec", 11, 9), ("psdec", 12, 10)])
def test_ctrl_c_right_after_a_kernel_leaves_no_generation_half_done(method, calls, reached, monkeypatch):
    """The first call only proposes, and the tenth generation takes two if it has a poll."""
    evolve, evaluated = DEBlock._evolve, []

    def interrupted(self, generation, what):
        evolve(self, generation, what)
        evaluated.append(what)
        if 1 + sum(each != Evaluated.NOTHING for each in evaluated) == calls:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(DEBlock, "_evolve", interrupted)
        result = solve(bumpy(), method, runs=2, seed=0)
    assert result.generations.tolist() == [reached] * 2
    assert torch.equal(result.x, solve(bumpy(), method, runs=2, seed=0, stop=Stop(max_generations=reached)).x)


def test_resuming_in_a_new_process_gives_the_same_bits():
    for method in EVERY_METHOD:
        solve(
            bumpy(),
            method,
            runs=3,
            seed=1,
            stop=Stop(max_generations=3 if method == "sqp" else 25),
            checkpoint=f"{method}.ckpt",
        )
    script = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1] / "support")!r})
import kit, torchdec
for method in kit.EVERY_METHOD:
    options = dict(runs=3, stop=torchdec.Stop(max_generations=60), checkpoint=method + ".ckpt")
    assert torchdec.Solver(kit.bumpy(), method, **options).generation == (3 if method == "sqp" else 25)
    torchdec.solve(kit.bumpy(), method, **options).save(method + ".result")
"""
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr
    for method in EVERY_METHOD:
        assert_same(
            load_result(f"{method}.result"), solve(bumpy(), method, runs=3, seed=1, stop=Stop(max_generations=60))
        )


@pytest.mark.parametrize("method", ONE_OF_EACH)
@pytest.mark.parametrize("share", [0, 0.1, 0.999])
def test_a_truncated_checkpoint_is_refused_and_left_alone(method, share):
    path = Path("solve.ckpt")
    solve(bumpy(), method, seed=0, stop=generations(2), checkpoint=path)
    cut = path.read_bytes()[: int(share * path.stat().st_size)]
    path.write_bytes(cut)
    with pytest.raises(StorageError, match=r"solve\.ckpt is damaged or truncated") as caught:
        solve(bumpy(), method, seed=0, stop=generations(4), checkpoint=path)
    assert isinstance(caught.value, TorchdecError)
    assert path.read_bytes() == cut
