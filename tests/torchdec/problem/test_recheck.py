"""Stored work is held against the problem as it is now."""

import functools
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import assert_same, generations, sphere
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint

from torchdec import Problem, StorageError, from_callable, from_pymoo, from_scipy, run_study, solve


def with_checkpoint(problem, runs=2):
    return solve(problem, "dec", runs=runs, seed=0, stop=generations(5), checkpoint="stored")


def in_study(problem, runs=2, method="dec"):
    (result,) = run_study(problem, method, runs=runs, stop=generations(5), out="stored").results.values()
    return result


both_ways = pytest.mark.parametrize("store", [with_checkpoint, in_study])


class Limited(ElementwiseProblem):
    def __init__(self, limit):
        super().__init__(n_var=2, n_ieq_constr=1, xl=0, xu=2)
        self.limit = limit

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = sphere(x - 1), x.sum() - self.limit


def from_settings(limit, unit=1.0):
    settings = {"limit": limit}
    return Problem(lambda x: sphere(x - 1), [(0, 2)] * 2, inequalities=lambda x: unit * (x.sum(-1) - settings["limit"]))


MAKERS = {
    "scipy": lambda limit: from_scipy(lambda x: sphere(x - 1), [(0, 2)] * 2, LinearConstraint([[1, 1]], ub=limit)),
    "pymoo": lambda limit: from_pymoo(Limited(limit)),
    "a dict": from_settings,
    "tiny units": functools.partial(from_settings, unit=1e-15),
}


@both_ways
@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("limit", [0.5, 1.9 - 1e-9])
def test_a_changed_constant_is_refused_and_an_unchanged_one_resumes(store, make, limit):
    first = store(make(1.9))
    with pytest.raises(StorageError, match=r"at x = \[.*\], g1 was \S+ and is now"):
        store(make(limit))
    assert_same(store(make(1.9)), first)


def test_a_study_cannot_grow_by_a_method_once_its_problem_has_changed():
    in_study(from_settings(1.9))
    with pytest.raises(StorageError, match="g1 was"):
        in_study(from_settings(0.5), method="ga")


def test_a_change_in_what_a_problem_s_file_reads_is_noticed():
    Path("mine.py").write_text(
        "import pathlib, torchdec\n"
        "problem = torchdec.Problem(lambda x: x[..., 0] + float(pathlib.Path('offset').read_text()), [(0, 1)])"
    )
    Path("offset").write_text("1")
    in_study("mine.py")
    Path("offset").write_text("2")
    with pytest.raises(StorageError, match="f was 1"):
        in_study("mine.py")


@both_ways
@pytest.mark.filterwarnings("ignore:the problem seems noisy")
def test_a_noisy_problem_resumes_unless_it_has_changed(store):
    noise = np.random.default_rng(0)

    def noisy(offset):
        return from_callable(lambda x: (sphere(x) + offset + 0.01 * noise.normal(), x[0] - 0.5), [(-1, 1)] * 2)

    first = store(noisy(0))
    for _ in range(20):
        assert torch.equal(store(noisy(0)).x, first.x)
    with pytest.raises(StorageError, match="f was"):
        store(noisy(1))


@both_ways
def test_a_black_box_that_counts_its_calls_pays_two_for_the_check(store):
    calls = 0

    def fn(x):
        nonlocal calls
        calls += 1
        return sphere(x)

    paid = store(from_callable(fn, [(-1, 1)]), runs=9).evaluations.sum()
    store(from_callable(fn, [(-1, 1)]), runs=9)
    assert calls == paid + 2


@both_ways
def test_taking_a_fingerprint_never_fails(store):
    class Hostile:
        def __getattribute__(self, name):
            if name == "__class__":
                return Hostile
            raise AttributeError(name)

        def __call__(self, x):
            return sphere(x)

    for index, problem in enumerate([from_pymoo(get_problem("g6")), Problem(Hostile(), [(0, 1)])]):
        assert_same(store(problem), store(problem))
        Path("stored").rename(f"stored {index}")
