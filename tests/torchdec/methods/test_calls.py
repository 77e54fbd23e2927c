"""How a user's own functions are called: seldom, with many points, and with every answer checked."""

import pytest
import torch
from kit import assert_same, disc, generations, sphere

from torchdec import Problem, ProblemError, Stop, load_problem, solve
from torchdec.methods.auto.schedule import default_budget


def as_a_user_s(name, wrap=lambda function: function):
    problem = load_problem(name)
    roles = {role: wrap(function) for role in ("inequalities", "equalities") if (function := getattr(problem, role))}
    return Problem(wrap(problem.objective), problem.bounds, **roles, equality_tolerance=problem.equality_tolerance)


def test_auto_s_searches_share_their_calls_and_leave_autograd_to_the_finish():
    problem, is_traced = as_a_user_s("thesis/2"), []

    def objective(x):
        is_traced.append(x.requires_grad)
        return problem.objective(x)

    result = solve(Problem(objective, problem.bounds, inequalities=problem.inequalities), seed=0)
    assert result.status == ("converged",)
    assert len(is_traced) < 2 * result.generations.item()
    assert 1 < sum(is_traced) < 15


def test_the_multipliers_have_the_digits_of_autograd():
    result = solve(disc(), runs=20, seed=0)
    assert result.multipliers[:, 0].tolist() == pytest.approx([0.5**0.5] * 20, rel=1e-9)


def test_overlapping_rounds_depend_neither_on_the_batch_nor_on_a_checkpoint():
    problem = as_a_user_s("thesis/11")
    whole = solve(problem, runs=10, seed=2)
    assert_same(solve(problem, runs=2, seed=2), whole, runs=2)
    solve(
        problem,
        runs=10,
        seed=2,
        stop=Stop(max_generations=20, max_evaluations=default_budget(problem.size)),
        checkpoint="c",
    )
    assert_same(solve(problem, runs=10, seed=2, checkpoint="c"), whole)


@pytest.mark.parametrize("has_autograd", [True, False])
def test_a_difference_across_a_jump_does_not_make_a_run_converge_short_of_the_optimum(has_autograd):
    """g17's optimum lies at a jump of f. The runs go on to their ends, or else none would have converged."""
    problem = as_a_user_s("cec2006/g17", lambda function: lambda x: function(x if has_autograd else x.detach()))
    result = solve(problem, runs=24, seed=9003, stop=Stop(max_evaluations=80_000))
    is_converged = torch.tensor([status == "converged" for status in result.status])
    assert result.feasible.all()
    assert is_converged.any() or not has_autograd  # by differences alone, about one run in twenty or fewer does
    assert (result.fun[is_converged] <= load_problem("cec2006/g17").success_threshold).all()


def test_no_search_goes_round_and_round_at_a_vertex():
    evaluations = solve(as_a_user_s("thesis/20"), runs=300, seed=0).evaluations
    assert evaluations.max() < 1.6 * evaluations.median()


LATE_FORMS = {
    "float32": lambda rows: [row.float() for row in rows],
    "stacked": lambda rows: torch.stack(rows, -1),
    "strided": lambda rows: list(torch.stack(rows, -1).unbind(-1)),
    "numpy": lambda rows: [row.numpy() for row in rows],
    "named": lambda rows: dict(zip("ab", rows, strict=True)),
}


def changing(form):
    """Its constraints, which float32 holds exactly, take another form after a few calls."""
    calls = []

    def limits(x):
        calls.append(None)
        rows = [(8 * x[..., 0]).floor() + 2, (8 * x[..., 1]).floor() - 3]
        return form(rows) if len(calls) > 4 else rows

    return Problem(sphere, [(-1, 1)] * 3, inequalities=limits)


@pytest.mark.parametrize("form", LATE_FORMS)
def test_any_form_of_answer_will_do_at_any_call(form):
    options = {"runs": 2, "seed": 0, "stop": generations(12)}
    assert_same(solve(changing(LATE_FORMS[form]), "psdec", **options), solve(changing(list), "psdec", **options))


@pytest.mark.parametrize("method", ["dec", "auto"])
@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda rows: rows[:1], r"changed from \(2, 0\) to \(1, 0\)"),
        (lambda rows: rows * 2, r"changed from \(2, 0\) to \(4, 0\)"),
        (lambda rows: [rows[0], rows[1][..., :1]], "returned shape"),
        (lambda rows: [row > 0 for row in rows], "True or False"),
        (lambda rows: None, "is a return missing"),
    ],
)
def test_a_wrong_answer_is_named_at_any_call(form, message, method):
    with pytest.raises(ProblemError, match=message):
        solve(changing(form), method, runs=2, seed=0)


def test_a_batch_that_is_called_in_parts_has_the_results_of_a_small_one():
    shifts = torch.linspace(0, 0.5, 130, dtype=torch.float64)

    def problem(runs):
        return Problem(
            lambda x, shift: (x[..., 0] - shift).abs() + x[..., -1].abs(),
            [(-1, 1)] * 40,
            inequalities=lambda x: [x[..., 1], x[..., 2] - x[..., 3]],
            params={"shift": shifts[:runs]},
        )

    many, fewer = (solve(problem(runs), "dec", seed=0, stop=generations(4)) for runs in (130, 100))
    assert_same(many, fewer, runs=100)
