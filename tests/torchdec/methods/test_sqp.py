"""The method `sqp`."""

import pytest
import torch
from coupled_problems import projections
from kit import assert_same, disc, sphere

from torchdec import (
    SQP,
    Integer,
    Problem,
    SettingError,
    Solver,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    run_study,
    solve,
)


def test_a_sweep_is_a_batch_of_local_solves(either_backend):
    centres = torch.randn(200, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    result, excess = solve(projections(centres), "sqp", x0=[0, 0, 0]), (centres.sum(-1, keepdim=True) - 1).clamp_min(0)
    assert set(result.status) == {"converged"}
    torch.testing.assert_close(result.x, centres - excess / 3)
    torch.testing.assert_close(result.multipliers, 2 * excess / 3)
    assert result.evaluations.max() < 70


def test_it_stays_in_the_basin_of_its_start():
    wells = Problem(lambda x: sphere(x**2 - 1) + 0.3 * x[..., 0], [(-2, 2)])
    assert solve(wells, "sqp", runs=2, x0=[[0.7], [-0.7]]).x.sign().tolist() == [[1], [-1]]


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: x[..., 0], [(0, 2)] * 2, inequalities=lambda x: 5 - x.sum(-1)),
        Problem(lambda x: x[..., 0].sqrt() + (x[..., 1] - 1) ** 2, [(-1, 3)] * 2),
        Problem(lambda x: sphere(x - 9).clamp_max(1), [(-10, 10)] * 2),
    ],
    ids=["nothing feasible", "an infinite slope", "a plateau"],
)
@pytest.mark.parametrize("compile", [False, True])
def test_it_stalls_where_there_is_no_kkt_point_to_show(problem, compile):
    result = solve(problem, "sqp", x0=[1.5, 1.8], compile=compile)
    assert result.status == ("stalled",)
    assert result.multipliers.isnan().all()


@pytest.mark.parametrize("compile", [False, True])
def test_a_start_at_the_optimum_has_converged(compile):
    assert solve(Problem(sphere, [(-1, 1)] * 2), "sqp", x0=[0, 0], compile=compile).status == ("converged",)


def test_it_refuses_integers():
    with pytest.raises(SettingError, match="real variables only, and variable 'teeth'"):
        solve(Problem(sphere, {"teeth": Integer(1, 9)}), "sqp")


def test_ask_and_tell_is_a_black_box():
    box = from_callable(lambda x: (-x[0] - x[1], [x[0] ** 2 + x[1] ** 2 - 1]), [(-2, 2)] * 2)
    solver = Solver(disc(), "sqp", runs=2, seed=1)
    while not solver.done:
        solver.tell(disc().evaluate(solver.ask()))
    assert_same(solver.result(), solve(box, "sqp", runs=2, seed=1))
    assert solver.result().fun.tolist() == pytest.approx([-(2**0.5)] * 2)


def test_a_study_takes_its_settings():
    study = run_study(disc(name="disc"), {"loose": SQP(tolerance=1e-2), "tight": SQP()}, runs=3, out="study")
    assert (study["disc", "loose"].evaluations <= study["disc", "tight"].evaluations).all()
    assert study["disc", "tight"].multipliers[:, 0].tolist() == pytest.approx([0.5**0.5] * 3)


def test_a_study_says_so_if_it_goes_on_with_a_tape():
    run_study(disc(name="disc"), "sqp", runs=2, out="study")
    with pytest.warns(TorchdecWarning, match="may differ from its old ones"):
        run_study(disc(name="disc"), "sqp", runs=2, out="study", compile=True)


def wells(**options):
    """The lowest of its sixteen minima is near -1 in every variable."""
    return Problem(lambda x: sphere(x**2 - 1) + 0.3 * x.sum(-1), [(-2, 2)] * 4, **options)


@pytest.mark.parametrize("compile", [False, True])
def test_several_starts_find_what_one_misses_and_are_never_worse(compile, either_backend):
    one, many = (solve(wells(), SQP(starts=k), runs=40, seed=0, compile=compile) for k in (1, 12))
    assert set(many.status) == {"converged"}
    assert (many.fun <= one.fun + 1e-12).all()
    assert (one.x < 0).all(-1).sum() < 10 and (many.x < 0).all(-1).sum() > 25
    assert_same(solve(wells(), SQP(starts=12), runs=3, seed=0, compile=compile), many, runs=3)


def test_each_given_point_is_a_start_and_the_verdict_is_the_best_one_s():
    # On the circle, f has minima at (1, 0) and (-1, 0), where the multipliers differ.
    problem = Problem(lambda x: 4 * x[..., 1] ** 2 + x[..., 0], [(-2, 2)] * 2, equalities=lambda x: sphere(x) - 1)
    for x0 in ([[[1.1, 0.1], [-1.9, 0.4]]], [[[-1.9, 0.4], [1.1, 0.1]]]):
        result = solve(problem, SQP(starts=2), x0=x0)
        assert result.status == ("converged",)
        assert result.x[0].tolist() == pytest.approx([-1, 0], abs=1e-7)
        assert result.multipliers[0].tolist() == pytest.approx([0.5])


def test_of_equal_answers_it_gives_the_one_from_x0():
    problem = Problem(lambda x: sphere(x**2 - 1) + 1, [(-2, 2)] * 2)
    x0 = torch.tensor([[1.9, 1.8], [-1.9, 1.8], [1.9, -1.8], [-1.9, -1.8]])
    assert torch.equal(solve(problem, SQP(starts=6), runs=4, x0=x0, seed=0).x.sign(), x0.sign().double())


@pytest.mark.parametrize("compile", [False, True])
def test_a_lower_point_that_is_no_kkt_point_wins_and_is_not_called_converged(compile):
    def objective(x):
        return torch.minimum(sphere(x - 1), (x + 1).abs().sum(-1).sqrt() - 2)

    result = solve(Problem(objective, [(-2, 2)] * 2), SQP(starts=2), x0=[[[1.5, 1.5], [-1.3, -0.8]]], compile=compile)
    assert result.fun < -1.9
    assert result.status == ("stalled",)
    assert result.multipliers.isnan().all()


def test_several_starts_where_nothing_is_feasible_or_f_is_unbounded_or_mostly_undefined():
    infeasible = Problem(lambda x: x[..., 0], [(0, 2)] * 2, inequalities=lambda x: 5 - x.sum(-1))
    result = solve(infeasible, SQP(starts=3), seed=0)
    assert result.status == ("stalled",) and result.violation == 1
    assert solve(Problem(lambda x: x[..., 0], [(None, 1)]), SQP(starts=3), seed=0).status == ("unbounded",)
    narrow = Problem(lambda x: (x[..., 0] - 9.5) ** 2 + 0 * (x[..., 0] - 8.5).log(), [(0, 10)])
    assert solve(narrow, SQP(starts=8), runs=20, seed=0).x[:, 0].tolist() == pytest.approx([9.5] * 20)


@pytest.mark.parametrize("budget", [1, 5, 20, 150, 400])
def test_a_small_budget_is_kept_and_lets_the_first_searches_finish(budget):
    calls = []
    box = from_callable(lambda x: calls.append(None) or float(sphere(x**2 - 1)), [(-2, 2)] * 3)
    result = solve(box, SQP(starts=10), seed=0, stop=Stop(max_evaluations=budget))
    assert len(calls) <= budget and result.evaluations <= budget
    assert result.status == ("max_evaluations",)
    assert budget < 150 or result.fun < 1e-10


def test_a_search_that_crawls_towards_the_constraints_does_not_hold_up_its_run():
    links = torch.tensor([1.0, 0.8, 0.6, 0.4], dtype=torch.float64)

    def reach(x):
        return torch.stack([x.cumsum(-1).cos() @ links + 1.2, x.cumsum(-1).sin() @ links - 1], -1)

    arm = Problem(sphere, [(-2.2, 2.2)] * 4, equalities=reach)
    one, many = (solve(arm, SQP(starts=k), runs=60, seed=0, compile=True) for k in (1, 8))
    assert not one.feasible.all() and one.generations.max() > 300
    assert set(many.status) == {"converged"} and many.generations.max() < 150


@pytest.mark.parametrize("compile", [False, True])
def test_several_starts_go_on_from_a_checkpoint_which_is_no_other_solve_s(compile):
    options = {"runs": 3, "seed": 0, "compile": compile}
    for generations in (0, 9):
        solve(wells(), SQP(starts=5), checkpoint="c", stop=Stop(max_generations=generations), **options)
    with pytest.raises(StorageError, match="starts was 5, and is now 1"):
        solve(wells(), "sqp", checkpoint="c", **options)
    assert_same(solve(wells(), SQP(starts=5), checkpoint="c", **options), solve(wells(), SQP(starts=5), **options))


@pytest.mark.parametrize("starts", [0, 2.5, True, None])
def test_starts_are_counted(starts):
    with pytest.raises(SettingError, match="starts must be"):
        SQP(starts=starts)


def test_a_slow_search_from_x0_is_seen_out():
    def objective(x):
        valley = 1e6 * (x[..., 1] - x[..., 0] ** 2) ** 2 + (1 - x[..., 0]) ** 2
        return valley.minimum(0.5 + (x[..., 0] - 2) ** 2 + (x[..., 1] + 2) ** 2)

    result = solve(Problem(objective, [(-3, 3), (-3, 5)]), SQP(starts=4), seed=0, x0=[-1.9, 3.61], compile=True)
    assert result.fun < 1e-12 and result.generations > 500


@pytest.mark.parametrize("given", [1, 300])
def test_hundreds_of_starts_all_differ(given):
    x0 = torch.rand(1, given, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    solver = Solver(wells(), SQP(starts=700), seed=0, x0=x0)
    solver.tell(wells().evaluate(solver.ask()))
    assert len(solver.population[0].unique(dim=0)) == 700
    assert torch.equal(solver.population[:, :given], x0)
