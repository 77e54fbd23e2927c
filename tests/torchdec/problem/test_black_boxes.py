"""`from_callable`, and the constrained examples in SciPy's and pymoo's documentation."""

import math

import numpy as np
import pytest
import scipy.sparse
from kit import generations
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from torchdec import ProblemError, Stop, TorchdecWarning, from_callable, from_pymoo, from_scipy, solve


def best(problem):
    found = solve(problem, seed=0, stop=Stop(max_evaluations=500)).best
    assert found.feasible
    return found


def test_a_black_box_is_called_once_for_each_point_with_its_own_params():
    calls = []

    def fn(x, load):
        calls.append(x.copy())
        return x[0] ** 2 + x[1] ** 2, {"carries": load - x[0]}, [x[1] - 0.5]

    result = solve(from_callable(fn, [(0, 3)] * 2, params={"load": [1.0, 2.0]}), seed=0, stop=Stop(max_evaluations=400))
    assert len(calls) == result.evaluations.sum()
    np.testing.assert_allclose(result.x, [[1, 0.5], [2, 0.5]], atol=1e-7)
    assert result.constraint_names == ("carries", "h1")


def test_skipped_errors_are_counted():
    failed = []

    def fn(x):
        if x[0] < 0:
            failed.append(x)
            raise RuntimeError("diverged")
        return x[0], 0.5 - x[0]

    with pytest.warns(TorchdecWarning, match="diverged"):
        result = solve(from_callable(fn, [(-1, 1)], on_error="skip"), "dec", seed=0, stop=generations(30))
    assert result.failures.item() == len(failed) > 0
    assert result.best.fun == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(RuntimeError, match="diverged"):
        solve(from_callable(fn, [(-1, 1)]), "dec", seed=0)
    with pytest.raises(ProblemError, match=r"at all 101 first points.*diverged"):
        solve(from_callable(fn, [(-2, -1)], on_error="skip"), "dec")


@pytest.mark.parametrize(
    "fn", [lambda x: None, lambda x: x, lambda x: (1, x[0] > 0), lambda x: (1, [0] * (1 + (x[0] > 0.5)))]
)
def test_an_unusable_return_is_an_error_even_when_errors_are_skipped(fn):
    with pytest.raises(ProblemError, match="return"):
        solve(from_callable(fn, [(0, 1)] * 2, on_error="skip"), "dec", seed=0)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1]], -np.inf, 1.9),
        LinearConstraint(scipy.sparse.csr_array([[1.0, 1]]), 0, 1.9),
        NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1.9),
    ],
)
def test_differential_evolution_s_constrained_example(constraint, vectorized):
    found = best(from_scipy(rosen, Bounds([0.0, 0.0], [2.0, 2.0]), constraint, vectorized=vectorized))
    assert found.x.tolist() == pytest.approx([0.96632622, 0.93367155], abs=1e-5)
    assert found.fun == pytest.approx(0.0011352416852625719, abs=1e-7)


def test_minimize_s_example_with_constraint_dicts():
    constraints = (
        {"type": "ineq", "fun": lambda x: x[0] - 2 * x[1] + 2},
        {"type": "ineq", "fun": lambda x, limit: -x[0] - 2 * x[1] + limit, "args": (6,)},
        {"type": "ineq", "fun": lambda x: -x[0] + 2 * x[1] + 2},
    )
    problem = from_scipy(lambda x, a: (x[0] - 1) ** 2 + (x[1] - a) ** 2, [(0, 10)] * 2, constraints, args=(2.5,))
    assert best(problem).x.tolist() == pytest.approx([1.4, 1.7], abs=1e-6)


def test_the_tutorial_s_example_with_an_equality():
    linear = LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1])
    curved = NonlinearConstraint(lambda x: [x[0] ** 2 + x[1], x[0] ** 2 - x[1]], -np.inf, 1)
    found = best(from_scipy(rosen, Bounds([0, -0.5], [1.0, 2.0]), [linear, curved], equality_tolerance=1e-9))
    assert found.x.tolist() == pytest.approx([0.41494531, 0.17010937], abs=1e-5)
    assert (len(found.inequalities), len(found.equalities)) == (3, 1)


def test_scipy_s_integrality_and_bounds_as_a_constraint():
    problem = from_scipy(lambda x: -x[0] - x[1], [(0, 9)] * 2, Bounds(0, [2.5, 3.5]), integrality=[True, False])
    assert best(problem).x.tolist() == pytest.approx([2, 3.5])


def test_pymoo_s_constrained_example():
    class WithEquality(ElementwiseProblem):
        def __init__(self):
            super().__init__(n_var=2, n_obj=1, n_ieq_constr=1, n_eq_constr=1, xl=0, xu=1)

        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"], out["H"] = x[0] + x[1], 1.0 - (x[0] + x[1]), 3 * x[0] - x[1]

    assert best(from_pymoo(WithEquality())).x.tolist() == pytest.approx([0.25, 0.75], abs=1e-4)


def test_pymoo_s_own_problems():
    assert best(from_pymoo(get_problem("g6"))).fun == pytest.approx(-6961.81387558)
    assert best(from_pymoo(get_problem("sphere", n_var=3))).fun == pytest.approx(0, abs=1e-12)
    with pytest.raises(ProblemError, match="2 objectives"):
        from_pymoo(get_problem("zdt1"))


def test_pymoo_s_discrete_and_mixed_variables():
    class Discrete(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"], out["G"] = -np.min(x * [3, 1]), x[0] + x[1] - 10

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = (x["y"] + x["z"]) * (100 if x["b"] else 1)

    assert best(from_pymoo(Discrete(n_var=2, n_ieq_constr=1, xl=0, xu=10, vtype=int))).x.tolist() == [3, 7]
    variables = {"b": Binary(), "y": Integer(bounds=(-2, 2)), "z": Real(bounds=(0.5, 5))}
    assert best(from_pymoo(Mixed(vars=variables))).fun == pytest.approx(-150)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("gap", [0.1, 1.95])
def test_an_objective_that_exists_at_feasible_points_alone(vectorized, gap):
    def fun(x):
        return x[0] - np.vectorize(math.log)(x[0] - x[1] - gap + 0.1) + x[1] ** 2

    constraint = LinearConstraint([[1, -1]], gap, np.inf)
    peer = minimize(fun, [3, 0], bounds=[(0, 3), (0, 3)], constraints=constraint, tol=1e-12)
    problem = from_scipy(fun, [(0, 3), (0, 3)], constraint, vectorized=vectorized)
    assert best(problem).fun == pytest.approx(peer.fun, abs=1e-7)
    assert solve(problem, "dec", seed=0, stop=generations(40)).best.fun == pytest.approx(peer.fun, abs=1e-4)
    outside = problem.evaluate([0.0, 1.0])
    assert (outside.fun, outside.violation) == (math.inf, 1 + gap)
    with pytest.raises(ValueError, match="math domain"):
        solve(from_scipy(fun, [(0, 3), (0, 3)], LinearConstraint([[1, -1]], -1), vectorized=vectorized), seed=0)


@pytest.mark.parametrize(("args", "answer"), [(None, 1), (np.array([2, 1]), 3), ([2.0], 2), (2.0, 2)])
def test_scipy_s_forms_of_args_and_integrality(args, answer):
    problem = from_scipy(lambda x, a=1, b=0: ((x - a - b - 0.2) ** 2).sum(), [(0, 5)] * 2, (), args, [True])
    assert best(problem).x.tolist() == [answer] * 2


def test_subclasses_of_pymoo_s_variables_its_choices_and_a_name_that_is_text():
    class Length(Real):
        pass

    class Beam(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = (x["length"] - 1.4) ** 2 + {"oak": 1, "pine": 0}[x["wood"]] + {8: 1, 2: 1, 5: 0}[x["bolts"]]

    beam = Beam(
        vars={
            "length": Length(bounds=(0, 3)),
            "wood": Choice(options=["oak", "pine"]),
            "bolts": Choice(options=[8, 2, 5]),
        }
    )
    beam.name = "beam"
    assert from_pymoo(beam).name == "beam"
    assert best(from_pymoo(beam)).variables == {"length": pytest.approx(1.4), "wood": "pine", "bolts": 5}


@pytest.mark.parametrize("method", ["auto", "sqp", "dec"])
@pytest.mark.parametrize("jac", [True, rosen_der, "2-point", "3-point", "cs", False])
def test_scipy_s_forms_of_jac(jac, method):
    fun = (lambda x, a: (a * rosen(x), a * rosen_der(x))) if jac is True else lambda x, a: a * rosen(x)
    problem = from_scipy(fun, [(0, 2)] * 2, args=(3,), jac=jac, hess=None)
    found = solve(problem, method, seed=0, stop=generations(70)).best
    assert found.x.tolist() == pytest.approx([1, 1], abs=1e-3)


def test_a_gradient_comes_with_vectorized_values_too_and_a_wrong_jac_is_named():
    def both(x):
        return rosen(x), rosen_der(x)

    assert best(from_scipy(both, [(0, 2)] * 2, vectorized=True, jac=True)).fun < 1e-9
    for fun, jac, words in (
        (both, None, "give jac=True"),
        (rosen, True, "must return .f, g"),
        (rosen, "4", "jac must"),
    ):
        with pytest.raises(ProblemError, match=words):
            solve(from_scipy(fun, [(0, 2)] * 2, jac=jac))


def wave(x):
    return np.exp(1j * (x[0] + 0.1))


@pytest.mark.parametrize("method", ["auto", "sqp", "psfdec"])
@pytest.mark.parametrize(
    "problem",
    [
        from_scipy(wave, [(0, 1)]),
        from_scipy(lambda x: complex(x[0], 1), [(0, 1)], LinearConstraint([[1]], 0, 2)),
        from_scipy(wave, [(0, 1)], vectorized=True),
        from_scipy(lambda x: x[0], [(0, 1)], NonlinearConstraint(wave, 0, 1)),
        from_callable(wave, [(0, 1)]),
        from_callable(lambda x: (x[0], {"phase": wave(x)}), [(0, 1)]),
    ],
)
def test_a_complex_value_is_called_complex(problem, method):
    with pytest.raises(ProblemError, match="returned the complex number"):
        solve(problem, method, seed=0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_objective_may_be_complex_at_infeasible_points(vectorized):
    problem = from_scipy(lambda x: np.emath.sqrt(x[0]), [(-1, 1)], LinearConstraint([[1]], 0.25), vectorized=vectorized)
    assert best(problem).fun == pytest.approx(0.5)
