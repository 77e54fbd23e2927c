"""A study that gains runs."""

import shutil
from pathlib import Path

import pytest
import torch
from kit import PBEST, RANDOM_SEARCH, assert_same, assert_same_studies, disc, generations, sphere
from stored_files import STORED

from torchdec import Problem, Stop, StorageError, TorchdecWarning, load_study, run_study
from torchdec.run import main


@pytest.mark.parametrize("method", ["auto", "sqp", "psfdec", "ga", "ps-filter", PBEST, RANDOM_SEARCH])
def test_it_ends_with_the_bits_that_it_would_have_had(method):
    options = {"problems": ["thesis/20", "thesis/7"], "methods": method, "stop": Stop(max_evaluations=4000)}
    for runs in (1, 3, 7):
        grown = run_study(runs=runs, out="study", **options)
    whole = run_study(runs=7, **options)
    assert_same_studies(load_study("study"), whole)
    assert not load_study("study").unfinished
    for cell, result in whole.results.items():
        assert repr(grown[cell].optima) == repr(result.optima)
        assert all(map(torch.equal, grown[cell].history.populations.values(), result.history.populations.values()))


def test_the_earlier_runs_are_not_solved_again_and_outlast_an_interrupt():
    points = []

    def objective(x):
        points.append(x.shape[0] * x.shape[1])
        if len(points) == 9:
            raise KeyboardInterrupt
        return sphere(x)

    options = {"problems": Problem(objective, [(-1, 1)] * 2), "methods": "dec", "stop": generations(4)}
    first = run_study(runs=2, out="study", **options)["problem", "dec-pfp"]
    with pytest.warns(TorchdecWarning, match="interrupted"):
        assert run_study(runs=5, out="study", **options).unfinished == {("problem", "dec-pfp"): "interrupted"}
    assert load_study("study").unfinished == {("problem", "dec-pfp"): "2 of 5 runs"}
    assert_same(load_study("study")["problem", "dec-pfp"], first)
    grown = run_study(runs=5, out="study", **options)
    assert sum(points) <= 5 * 505 + 3 * 101 + 9  # one generation is lost, and the stored points are checked
    assert not list(Path("study/checkpoints").iterdir())
    assert_same_studies(grown, run_study(runs=5, **options))


def test_a_cell_that_is_left_out_is_unfinished_until_it_grows_too():
    options = {"problems": "thesis/20", "stop": generations(4), "out": "study"}
    run_study(methods="dec,ga", runs=2, **options)
    with pytest.warns(TorchdecWarning, match="leaves out 1 stored cell"):
        run_study(methods="dec", runs=4, **options)
    assert load_study("study").unfinished == {("thesis/20", "ga-pfp"): "2 of 4 runs"}
    assert load_study("study").finished().methods == ["dec-pfp"]
    run_study(methods="ga", runs=4, **options)
    assert not load_study("study").unfinished


@pytest.mark.parametrize(("runs", "now"), [(2, 2), (None, 100)])
def test_it_neither_shrinks_nor_grows_unasked(runs, now):
    run_study(disc(), "dec", runs=3, stop=generations(2), out="study")
    with pytest.raises(StorageError, match=f"runs was 3 and is now {now}"):
        run_study(disc(), "dec", runs=runs, stop=generations(2), out="study")


def test_a_front_gains_no_points(capsys):
    arguments = [str(Path(__file__).parents[3] / "docs/examples/first_problem.py"), "--trade-off=shelf", "--out=study"]
    assert main([*arguments, "--runs=3"]) == 0
    assert main([*arguments, "--runs=5"]) == 2
    assert "runs was 3 and is now 5" in capsys.readouterr().err


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_study_grows_and_keeps_its_runs(version):
    shutil.copytree(STORED / f"format-{version}" / "study", "study")
    before = load_study("study")["thesis/8", "psfdec-sfp"]
    with pytest.warns(TorchdecWarning, match="leaves out 3 stored cells"):
        run_study("thesis/8", "psfdec-sfp", runs=4, stop=Stop(max_generations=3), out="study")
    after = load_study("study")["thesis/8", "psfdec-sfp"]
    assert len(after) == 4
    assert_same(after, before, runs=2)
