import errno
import os
import re
import signal
from pathlib import Path

import pytest
from kit import OWN_METHODS, assert_same, assert_same_studies, disc, generations, sphere, start_command, wait_until

from torchdec import (
    DEC,
    Problem,
    SettingError,
    Stop,
    StorageError,
    TorchdecWarning,
    load_study,
    report,
    run_study,
    solve,
)
from torchdec.run import main
from torchdec.study.folder import Folder

SMALL = {"runs": 3, "stop": generations(4), "out": "study"}
ARGUMENTS = ["thesis/20", "thesis/38", "--method=dec", "--runs=3", "--max-generations=4", "--out=study"]


def cells():
    return sorted(Path("study/cells").glob("*.safetensors"))


def contents():
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in cells()}


def test_a_study_resumes_and_extends_without_touching_its_cells():
    first = run_study("thesis/20", "dec", **SMALL)
    before = contents()
    run_study(["thesis/20", disc(name="disc")], "dec,ga", **SMALL)
    assert contents().items() > before.items()
    study = load_study("study")
    assert (study.problems, study.methods, len(study.results)) == (["thesis/20", "disc"], ["dec-pfp", "ga-pfp"], 4)
    assert_same(study["thesis/20", "dec-pfp"], first["thesis/20", "dec-pfp"])
    assert_same(study["disc", "ga-pfp"], solve(disc(), "ga", runs=3, seed=0, stop=generations(4)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"stop": generations(5)}, "max_generations was 4 and is now 5"),
        ({"methods": DEC(crossover_rate=0.5)}, "crossover_rate was 0.9 and is now 0.5"),
        ({"equality_tolerance": 0.5}, "equality_tolerance was 0.0001"),
        ({"problems": Problem(sphere, [(-2, 2)] * 2)}, "functions changed"),
    ],
)
def test_a_changed_study_is_refused_by_name(change, message):
    run_study(disc(), "dec", **SMALL)
    before = contents(), Path("study/manifest.json").read_text()
    with pytest.raises(StorageError, match=message):
        run_study(**{"problems": disc(), "methods": "dec"} | SMALL | change)
    assert (contents(), Path("study/manifest.json").read_text()) == before


def test_a_failed_file_may_be_mended_but_a_solved_one_may_not_change(capsys):
    def run(formula):
        Path("mine.py").write_text(f"import torchdec\nproblem = torchdec.Problem(lambda x: {formula}, [(0, 1)])")
        return main(["mine.py", *ARGUMENTS])

    assert run("1 / 0") == 1
    assert len(cells()) == 2
    assert "line 2: ZeroDivisionError" in load_study("study").failures["mine", "dec-pfp"]
    assert run("x[..., 0]") == 0
    assert not load_study("study").failures
    assert run("-x[..., 0]") == 2
    assert "mine: the problem's file changed" in capsys.readouterr().err


def test_names_must_differ():
    with pytest.raises(SettingError, match="give each its own name"):
        run_study([disc(), disc()], "dec")
    with pytest.raises(SettingError, match="give a dict"):
        run_study(disc(), [DEC(), DEC(population=9)])
    study = run_study(disc(), {"large": DEC(), "small": DEC(population=9)}, **SMALL)
    assert study["problem", "small"].evaluations.tolist() == [45] * 3


def test_a_second_command_is_kept_out(capsys):
    with Folder("study").locked():
        assert main(ARGUMENTS) == 2
    assert "another command is writing" in capsys.readouterr().err
    assert main(ARGUMENTS) == 0


def test_sigkill_at_several_moments_loses_nothing():
    problems = [f"thesis/{number}" for number in (7, 12, 13, 16, 17, 22)]
    for moment in (lambda: Path("study").exists(), lambda: len(cells()) >= 2, lambda: len(cells()) >= 7):
        with start_command(
            *problems, "--method=psfdec,ga", "--runs=4", "--max-generations=40", "--out=study"
        ) as command:
            wait_until(moment)
            command.kill()
        assert command.returncode == -signal.SIGKILL
    assert len(cells()) < 12
    options = {"runs": 4, "stop": Stop(max_generations=40)}
    run_study(problems, "psfdec,ga", out="study", **options)
    assert_same_studies(load_study("study"), run_study(problems, "psfdec,ga", **options))


def test_a_long_cell_goes_on_from_its_checkpoints(monkeypatch):
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", 2)
    calls = []

    def objective(x):
        calls.append(None)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return sphere(x)

    problem, options = Problem(objective, [(-1, 1)] * 3), {"runs": 4, "stop": generations(20)}
    stopped = run_study(problem, "dec", out="study", **options)
    assert stopped.interrupted
    assert stopped["problem", "dec-pfp"].status == ("max_generations",) * 2 + ("interrupted",) * 2
    assert not cells()
    resumed = run_study(problem, "dec", out="study", **options)
    assert len(calls) == 2 * 21 + 1 + 2  # the call that was interrupted, and a check of each slice
    assert not list(Path("study/checkpoints").iterdir())
    assert_same(resumed["problem", "dec-pfp"], solve(problem, "dec", seed=0, **options))


def test_a_full_disk_is_named_and_loses_nothing(monkeypatch, capsys):
    sync = os.fsync

    def fail_after_one_cell(descriptor):
        if cells():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail_after_one_cell)
        assert main(ARGUMENTS) == 1
    printed, before = capsys.readouterr(), contents()
    assert "No space left on device" in printed.err
    assert "thesis/38" in printed.out
    assert not list(Path("study").rglob("*.partial"))
    assert main(ARGUMENTS) == 0
    assert contents().items() > before.items()


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:40], lambda data: data[:-1] + b"\x55"])
def test_a_damaged_cell_is_named_and_solved_again(damage, capsys):
    whole = run_study(["thesis/20", "thesis/38"], "dec", **SMALL)
    cells()[0].write_bytes(damage(cells()[0].read_bytes()))
    assert report.main(["study"]) == 1
    printed = capsys.readouterr()
    assert "thesis/20 by dec-pfp is missing" in printed.err
    assert "thesis/38" in printed.out
    with pytest.warns(TorchdecWarning, match="damaged"):
        run_study(["thesis/20", "thesis/38"], "dec", **SMALL)
    assert_same_studies(load_study("study"), whole)


@pytest.mark.parametrize("newer", ["manifest", "cell"])
def test_a_newer_format_is_refused_and_left_alone(newer, capsys):
    main(ARGUMENTS)
    path = Path("study/manifest.json") if newer == "manifest" else cells()[0]
    path.write_bytes(re.sub(rb'("format": ?"?)\d', rb"\g<1>7", path.read_bytes()))
    before = contents()
    assert main(ARGUMENTS) == 2
    assert "has format 7, newer than" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(("before", "after"), [(6, 2), (2, 6), (4, 3)])
def test_slices_of_another_size_go_on_from_the_checkpoints(before, after, monkeypatch):
    points = []

    def objective(x):
        points.append(x.shape[0] * x.shape[1])
        if sum(points) - points[-1] < 8000 <= sum(points):
            raise KeyboardInterrupt
        return sphere(x)

    problem = Problem(objective, [(-1, 1)] * 3)
    options = {"runs": 6, "stop": Stop(max_generations=30, stall_generations=6, stall_tolerance=1e-6)}
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", before)
    assert run_study(problem, "dec", out="study", **options).interrupted
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", after)
    resumed = run_study(problem, "dec", out="study", **options)["problem", "dec-pfp"]
    assert sum(points) <= resumed.evaluations.sum() + 6 * 101 + 6  # one generation is lost, and the bests are checked
    assert_same(resumed, solve(problem, "dec", seed=0, **options))


def test_two_settings_of_one_class_are_labelled_as_their_file_names_them(capsys):
    settings = "\nA = PBest(population=10)\nB = PBest(population=20)\nC = torchdec.DEC(population=9)\n"
    Path("mine.py").write_text(Path(OWN_METHODS).read_text() + settings)
    methods = "--method=mine.py:A,mine.py:B,mine.py:C,dec,mine.py:SCIPY,mine.py:A"
    assert main(["thesis/20", methods, "--runs=2", "--max-generations=3", "--out=study"]) == 0
    study = load_study("study")
    assert study.methods == ["A", "B", "C", "dec-pfp", "scipy-de"]
    assert [int(study["thesis/20", name].evaluations[0]) for name in study.methods[:4]] == [40, 80, 36, 404]
    Path("other.py").write_text("import torchdec\nC = torchdec.DEC(population=8)")
    assert main(["thesis/20", "--method=mine.py:C,other.py:C"]) == 2
    assert "give each its own name in its file" in capsys.readouterr().err
