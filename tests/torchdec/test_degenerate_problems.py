"""Every method ends within its limits, on problems that give it nothing to work with."""

import math

import pytest
import torch
from kit import EVERY_METHOD, PBEST, RANDOM_SEARCH, affordable, bumpy, sphere

from torchdec import Auto, Integer, Problem, Stop, solve

pytestmark = [pytest.mark.usefixtures("either_backend"), pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")]

BOX = [(-2, 2)] * 2
IPOPT = Auto(local_solver="ipopt")
METHODS = [*EVERY_METHOD, Auto(local_search=False), IPOPT, PBEST, RANDOM_SEARCH]


def flat(x):
    return 0 * x[..., 0]


DEGENERATE = {
    "flat": Problem(flat, BOX),
    "flat in a disc": Problem(flat, BOX, inequalities=lambda x: sphere(x) - 1),
    "flat on a circle": Problem(flat, BOX, equalities=lambda x: sphere(x) - 1),
    "flat and infeasible": Problem(flat, BOX, inequalities=lambda x: sphere(x) + 1),
    "flat in integers": Problem(flat, [Integer(0, 1)] * 2),
    "NaN everywhere": Problem(lambda x: flat(x) + math.nan, BOX),
    "a NaN constraint": Problem(sphere, BOX, inequalities=lambda x: flat(x) + math.nan),
    "all fixed": Problem(sphere, [(1, 1)] * 2),
    "fixed and infeasible": Problem(sphere, [(1, 1)] * 2, inequalities=sphere),
    "flat in what is free": Problem(lambda x: x[..., 0], [(1, 1), (-2, 2)]),
    "one variable": Problem(sphere, [(-1, 2)]),
}


def name_of(method):
    return "ipopt" if method is IPOPT else getattr(method, "name", None)


def takes(method, problem):
    is_constrained = problem.inequalities or problem.equalities
    return not (method in ("de", "ps") and is_constrained) and not (method == "sqp" and problem.integrality.any())


def solved(problem, method, stop, **options):
    """Each generation evaluates something, so one that comes after as many as the budget is ended as a callback's."""

    def is_endless(solver):
        return solver.generation > stop.max_evaluations + 5

    return solve(problem, method, runs=2, seed=0, stop=stop, compile=method is IPOPT, callback=is_endless, **options)


@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize(("budget", "stall"), [(1, None), (3, 1), (420, None), (420, 2)])
def test_a_degenerate_problem_ends_within_its_budget(method, budget, stall):
    budget = min(budget, 120) if method in (IPOPT, "ps", "ps-filter") else budget  # their generations are small
    budget = affordable(method, budget, 40)
    for name, problem in DEGENERATE.items():
        if takes(method, problem):
            result = solved(problem, method, Stop(max_evaluations=budget, stall_generations=stall))
            assert (result.evaluations <= budget).all(), name
            assert not {"callback", "running"} & set(result.status), name
            again = problem.evaluate(result.x)
            torch.testing.assert_close((result.fun, result.violation), (again.fun, again.violation), equal_nan=True)
            if "NaN" in name:
                assert result.status == ("failed",) * 2, name
            elif method == "surrogate":  # it stalls, or runs out of designs
                assert "converged" not in result.status or "fixed" in name or "integers" in name, name
            elif name.startswith("flat") and method not in ("sqp", "ps", "ps-filter"):  # those begin with one point
                assert result.status == ("max_evaluations",) * 2, name


@pytest.mark.parametrize("stall", [None, 5])
def test_auto_spends_its_default_budget_on_a_flat_objective_and_no_more(stall):
    def is_endless(solver):
        return solver.generation > 5000

    stop = Stop(stall_generations=stall)
    best = solve(DEGENERATE["flat in a disc"], seed=0, stop=stop, callback=is_endless).best
    assert (best.status, best.feasible) == ("max_evaluations", True)
    assert 39_000 < best.evaluations <= 40_000


@pytest.mark.parametrize("name", ["flat", "flat in a disc", "flat and infeasible"])
def test_sqp_ends_though_its_starts_have_one_value(name):
    result = solved(DEGENERATE[name], "sqp", Stop(max_evaluations=300), x0=[[[1.5, 1.0], [-1.0, 1.5]]])
    assert set(result.status) <= {"converged", "stalled"}
    assert result.feasible.all() == (name != "flat and infeasible")


@pytest.mark.parametrize("method", ["auto", IPOPT, PBEST, RANDOM_SEARCH], ids=name_of)
def test_a_spent_budget_wins_over_a_stall_rule_that_ends_the_same_generation(method):
    def best(**stall):
        return solve(bumpy(), method, seed=0, stop=Stop(max_evaluations=400, **stall), compile=method is IPOPT).best

    spent = best(stall_generations=0)
    tied = best(stall_generations=spent.generations, stall_tolerance=1e9)
    assert (tied.status, tied.generations) == ("max_evaluations", spent.generations)
