"""A solve of very many runs goes in slices, and its back end leaves the state in blocks."""

import pytest
import torch
from kit import assert_same, disc, sphere

from torchdec import Problem, Solver, Stop, TorchdecWarning, from_callable, solve
from torchdec.backends.cpu.pieces import Pieces
from torchdec.engine import slicing
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.search import recording

AIMS = torch.randn(23, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def sweep(objective=lambda x, aim: sphere(x - aim), aims=AIMS):
    bounds = torch.stack([-1 - aims.abs(), torch.ones_like(aims)], -1)
    return Problem(objective, bounds, equalities=lambda x: sphere(x) - 0.5, params={"aim": aims})


@pytest.fixture
def slices_of_five(monkeypatch):
    return lambda: monkeypatch.setattr(slicing, "most_runs", lambda setup: 5)


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("method", ["sqp", "auto", "psfdec"])
def test_slices_give_what_the_whole_does(method, compile, slices_of_five):
    options = {"seed": 0, "compile": compile, "stop": Stop(max_generations=40), "snapshots": [2]}
    whole = solve(sweep(), method, **options)
    slices_of_five()
    sliced = solve(sweep(), method, **options)
    assert_same(sliced, whole)
    assert torch.equal(sliced.params["aim"], AIMS) and sliced.is_sweep
    assert torch.equal(sliced.history.populations[2], whole.history.populations[2])


def test_a_great_sweep_is_cut_unless_its_runs_have_to_go_together():
    great = sweep(aims=AIMS.repeat(10_000, 1))
    recorded, called = (slicing.most_runs(make_setup(great, "sqp", compile=each)) for each in (True, False))
    assert 1000 < recorded < called < 100_000
    assert slicing.most_runs(make_setup(great, "sqp", stop=Stop(max_seconds=9))) == 230_000
    assert slicing.most_runs(make_setup(from_callable(sum, [(0, 1)]), "sqp", runs=230_000)) == 230_000
    assert slicing.most_runs(make_setup(disc(), "auto", runs=100, compile=True)) >= 100


def test_a_problem_is_recorded_or_refused_once(slices_of_five, monkeypatch):
    tries, record = [], recording.record
    monkeypatch.setattr(recording, "record", lambda *given: tries.append(None) or record(*given))
    slices_of_five()
    solve(sweep(), "sqp", seed=0, compile=True)
    with pytest.warns(TorchdecWarning, match="not recording") as caught:
        solve(sweep(lambda x, aim: sphere(x.sort().values - aim)), "sqp", seed=0, compile=True)
    assert len(tries) == 2 and len(caught) == 1


def test_a_tape_that_proves_wrong_in_a_late_slice_is_dropped_for_all(slices_of_five, monkeypatch):
    shift, result = [0.0], Driver.result

    def changing(driver, **options):
        found = result(driver, **options)
        shift[0] = float(driver.setup.first_run > 0 or shift[0])
        return found

    problem = sweep(lambda x, aim: sphere(x - aim) + shift[0] * x[..., 0])
    slices_of_five()
    monkeypatch.setattr(Driver, "result", changing)
    with pytest.warns(TorchdecWarning, match="Solving again"):
        sliced = solve(problem, "sqp", seed=0, compile=True)
    assert_same(sliced, solve(problem, "sqp", seed=0))


@pytest.mark.parametrize("step", ["advance", "result", "__enter__"])
def test_ctrl_c_anywhere_keeps_the_slices_that_have_ended(step, slices_of_five, monkeypatch):
    whole, usual, pressed = solve(sweep(), "sqp", seed=0), getattr(Driver, step), []

    def pressing(driver, *given):
        if driver.setup.first_run >= 8 and not pressed:
            pressed.append(driver.setup.first_run)
            raise KeyboardInterrupt
        return usual(driver, *given)

    slices_of_five()
    monkeypatch.setattr(Driver, step, pressing)
    monkeypatch.setattr("torchdec.support.interrupts.REPEAT_SECONDS", 0)
    with pytest.warns(TorchdecWarning, match="interrupted"):
        cut = solve(sweep(), "sqp", seed=0)
    assert_same(cut, whole, runs=pressed[0])
    assert cut.status[pressed[0] :] == ("interrupted",) * (23 - pressed[0])
    assert not cut.feasible[pressed[0] :].any()
    assert "NOT BEGUN" in repr(cut[-2:])
    assert torch.equal(cut.params["aim"], AIMS)


def test_the_state_is_joined_only_when_it_is_looked_at(monkeypatch):
    joins, joined = [], Pieces.joined
    monkeypatch.setattr(Pieces, "joined", lambda pieces: joins.append(None) or joined(pieces))
    expected = solve(sweep(), "sqp", seed=0, compile=True)
    monkeypatch.setattr("torchdec.backends.cpu.stepwise._RECORDED_BYTES", 8000)
    joins.clear()
    result = solve(sweep(), "sqp", seed=0, compile=True, callback=lambda solver: False)
    assert len(joins) <= 3 < result.generations.max() / 3
    assert_same(result, expected)
    solver = Solver(sweep(), "sqp", seed=0, compile=True)
    while solver.step():
        assert len(solver.population) == len(solver.live_runs)
    assert_same(solver.result(), expected)


def test_instances_that_all_raise_do_not_end_a_sweep_that_skips_them(monkeypatch):
    monkeypatch.setattr(slicing, "_CALLED_SLICE", 1)
    signs = torch.tensor([-1.0] * 4 + [1.0] * 4)
    problem = Problem(
        lambda x, sign: sphere(x) + torch.linalg.cholesky(sign[..., None, None])[..., 0, 0],
        [(-1, 2)],
        params={"sign": signs},
        on_error="skip",
    )
    with pytest.warns(TorchdecWarning):
        assert solve(problem, "sqp", seed=0).status == ("failed",) * 4 + ("converged",) * 4


def test_advice_from_the_first_slice_says_so(slices_of_five):
    problem = Problem(lambda x, a: sphere(x) + a.sqrt(), [(-1, 2)], params={"a": torch.linspace(-1, 1, 20)})
    slices_of_five()
    with pytest.warns(TorchdecWarning, match="^in the first 5 instances, the objective is NaN"):
        solve(problem, "dec", seed=0, stop=Stop(max_generations=1))
