"""The method `sqp`."""

import pytest
import torch
from coupled_problems import projections
from kit import assert_same, disc, sphere

from torchdec import SQP, Integer, Problem, SettingError, Solver, TorchdecWarning, from_callable, run_study, solve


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
