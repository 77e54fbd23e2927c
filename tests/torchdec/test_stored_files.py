"""What any release stored opens whole, and goes on."""

import json
import shutil
from pathlib import Path

import pytest
from kit import disc, generations, sphere
from stored_files import METHODS, SEED, STORED, cached, costly, mixed, noisy, required

from torchdec import Auto, Problem, Solver, Stop, load_result, load_study, report, run_study, solve
from torchdec.methods.auto import schedule
from torchdec.study.folder import Folder
from torchdec.study.plan import CellKey
from torchdec.support.storage import FORMAT

EVERY_FORMAT = range(1, FORMAT + 1)


def fetch(version, name):
    source = STORED / f"format-{version}" / name
    (shutil.copytree if source.is_dir() else shutil.copy)(source, name)
    return name


@pytest.mark.parametrize("version", EVERY_FORMAT)
def test_a_study_opens_whole_and_goes_on(version, capsys):
    assert report.main([fetch(version, "study"), "--format=json"]) == 0
    cells_now = json.loads(capsys.readouterr().out)["cells"]
    cells_then = json.loads(Path(fetch(version, "cells.json")).read_text())
    for now, then in zip(cells_now, cells_then, strict=True):
        assert now["best"].items() >= then.pop("best").items()
        for optimum, stored in zip(now["optima"], then.pop("optima"), strict=True) if "optima" in then else ():
            assert optimum.items() >= stored.items()
        for name, value in then.items():
            assert now[name] == (pytest.approx(value) if isinstance(value, float) else value)
    assert load_study("study")["thesis/8", "psfdec-sfp"].history.populations[1].shape == (101, 2)
    stop = Stop(max_generations=3)
    assert len(run_study(["thesis/8", "thesis/7"], "psfdec-sfp", runs=2, stop=stop, out="study").results) == 2
    assert len(load_result(Folder("study").cell_path(CellKey("thesis/8", "auto")))) == 2


@pytest.mark.parametrize("version", EVERY_FORMAT)
@pytest.mark.parametrize("method", METHODS)
def test_a_checkpoint_goes_on(method, version):
    options = {"runs": 2, "checkpoint": fetch(version, f"{method}.checkpoint")}
    stored = solve(disc(), method, stop=generations(3), **options)
    further = solve(disc(), method, stop=generations(12), **options)
    assert (further.seed, further.generations.tolist()) == (SEED, [12, 12])
    assert further.history.fun[:4].tolist() == stored.history.fun.tolist()


def test_names_labels_and_optima_of_format_2():
    answer = {"rate": pytest.approx(1e-3, rel=1e-4), "count": 3, "size": 1.5, "wood": "oak"}
    result = load_result(fetch(2, "mixed.result"))
    assert result.best.variables == result.optima[0].variables == answer
    further = solve(mixed(), runs=2, stop=generations(60), checkpoint=fetch(2, "mixed.checkpoint"))
    assert (further.seed, further.best.variables) == (SEED, answer)


def test_a_cache_of_format_2_is_replayed():
    fetch(2, "cache")
    calls = []
    result = solve(cached(calls), "dec", stop=generations(0))
    assert (result.seed, result.evaluations.item(), len(calls)) == (SEED, 101, 2)  # two calls check the problem


@pytest.mark.parametrize("version", [3, 4])
def test_auto_goes_on_with_a_small_budget_as_it_began(version):
    fetch(version, "costly.checkpoint")
    stored, further = costly(max_generations=1), costly(max_generations=30)
    assert further.history.fun[:1].tolist() == stored.history.fun[:1].tolist()
    assert further.fun.tolist() == pytest.approx([0.0394952] * 2, rel=1e-4)
    assert further.backend == ("eager" if version == 4 else "cpu")


def test_named_outputs_of_format_4():
    stored = load_result(fetch(4, "outputs.result")).best
    assert (stored.outputs["taps"], stored.constraints[0].reading.limit) == (stored.x.tolist(), 26)
    for earlier in ({"checkpoint": fetch(4, "outputs.checkpoint")}, {"known": fetch(4, "outputs.cache")}):
        assert Solver(required([]), stop=generations(1), **earlier).result().best.outputs == stored.outputs


@pytest.mark.parametrize("generation", [2, 20])
def test_a_noisy_solve_of_format_4_goes_on_from_either_stage(generation):
    stored = load_result(fetch(4, "noisy.result"))
    assert (stored.is_noisy, bool(stored.feasible), bool((stored.standard_errors > 0).all())) == (True, True, True)
    fetch(4, f"noisy-{generation}.checkpoint")
    result = noisy(generation, cache=fetch(4, "noisy.cache"))
    assert result.history.fun[:generation].tolist() == stored.history.fun[:generation].tolist()
    assert (int(result.evaluations), result.x[0].tolist()) == (1400, pytest.approx([0.42, 0.3], abs=0.1))


def test_a_population_that_an_earlier_plan_left_smaller_is_filled_up(monkeypatch):
    def solved(count):
        schedule._cycles.cache_clear()
        schedule.position_of.cache_clear()
        return solve(
            Problem(sphere, [(-1, 2)] * 20), Auto(local_search=False), seed=0, stop=generations(count), checkpoint="c"
        )

    with monkeypatch.context() as earlier:
        earlier.setattr(schedule, "_PATIENT_MEMBERS", 0.02)
        stored = solved(800)
    further = solved(801)
    assert further.evaluations - stored.evaluations == schedule.position_of(801, 20, 220_000).population > 50
    assert further.fun <= stored.fun
