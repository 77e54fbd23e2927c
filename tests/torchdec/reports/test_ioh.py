"""`--ioh`, read back by the rules of iohinspector 0.0.8."""

import ast
import itertools
import json
from pathlib import Path

import pytest
from kit import AWKWARD_NAMES, disc, generations
from scripted_studies import FAR, line, script, scripted

from torchdec import Problem, Stop, load_study, run_study
from torchdec.report import main
from torchdec.reports.ioh import save_ioh
from torchdec.reports.summaries import Summaries
from torchdec.search.milestones import PRECISIONS


def loaded(folder="ioh"):
    """By problem and method: the JSON, with the `rows` of each run that survive a monotonic load."""
    cells = {}
    for path in Path(folder).glob("**/*.json"):
        about = json.loads(path.read_text(), parse_constant=pytest.fail)
        (scenario,) = about["scenarios"]
        assert 0 <= about["function_id"] < 2**16
        attributes = {
            name: ast.literal_eval(text) for each in about["experiment_attributes"] for name, text in each.items()
        }
        runs, run, before = [each | {"rows": []} for each in scenario["runs"]], -1, None
        for count, y in (text.split(" ") for text in (path.parent / scenario["path"]).read_text().splitlines()):
            if count != "evaluations":
                run += count == "1"
                runs[run]["rows"] += [(int(count), float(y))] * (float(y) != before)
                before = float(y)
        assert run == len(runs) - 1
        key = about["function_name"], about["algorithm"]["name"]
        assert key not in cells
        cells[key] = about | attributes | {"runs": runs}
    return cells


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_runs_best_values_and_hitting_times_are_the_study_s(dtype, capsys):
    stop = Stop(max_evaluations=9000)
    study = run_study(["cec2006/g06", "cec2006/g08"], "auto,dec", runs=3, stop=stop, dtype=dtype, out="study")
    capsys.readouterr()
    assert main(["study", "--ioh=ioh"]) == 0
    assert capsys.readouterr() == ("", "wrote 4 cells to ioh\n")
    cells = loaded()
    assert cells.keys() == study.results.keys()
    for cell, about in cells.items():
        result, kept = study[cell], study[cell].history.milestones
        assert (about["exact"], about["best_known"], len(about["runs"])) == (True, result.best_known, 3)
        for place, run in enumerate(about["runs"]):
            assert run["evals"] == result.evaluations[place]
            assert run["best"]["y"] == run["rows"][-1][1] == max(run["f"] - result.best_known, 0)
            assert run["f"] == pytest.approx(kept.fun[-1, place].item(), rel=1e-6)
            hits = [next((count for count, y in run["rows"] if y <= each), 0) for each in PRECISIONS]
            assert hits == kept.reached_at[:-1, place].tolist()


def test_an_infeasible_point_is_worse_than_any_other_and_its_run_is_not_lost():
    never = {"else": (-5, 1, 0), 9: (-5, 1, 0)}
    runs = script(never, never, {1: (-5, 1, 0)}, {1: (-5, 1, 0), 2: (7, -1, 0), 3: FAR}, {1: (0.5, -1, 0), 2: FAR})
    save_ioh(Summaries(scripted([line(), line("far", -1e30), line("unknown", None)], {"it": runs}, 5)), "ioh")
    cells = loaded()
    for about in cells.values():
        assert [len(run["rows"]) for run in about["runs"][:3]] == [1, 1, 1]
        assert all(run["best"]["y"] >= about["infeasible_y"] and run["f"] is None for run in about["runs"][:3])
        assert about["runs"][3]["best"]["y"] < about["infeasible_y"] <= about["runs"][3]["rows"][0][1]
    assert [run["rows"][-1] for run in cells["p", "it"]["runs"][3:]] == [(2, 7), (1, 0.5)]
    assert cells["p", "it"]["runs"][3]["best"] == {"evals": 2, "y": 7, "x": [7, -1, 0, 2]}
    assert (cells["unknown", "it"]["runs"][3]["rows"][-1], cells["unknown", "it"]["exact"]) == ((3, 7), False)


def test_names_stay_text_and_inside_the_folder():
    names = [*AWKWARD_NAMES, "a.dat", ".hidden"]
    study = run_study(
        [disc(name=name) for name in names], dict.fromkeys(names[-3:], "dec"), runs=1, stop=generations(0)
    )
    save_ioh(Summaries(study), "ioh")
    assert loaded().keys() == set(itertools.product(names, names[-3:]))
    assert [path.name for path in Path().iterdir()] == ["ioh"]
    assert all(
        part.replace("-", "").replace("_", "").isalnum()
        for path in Path("ioh").rglob("*")
        for part in path.with_suffix("").parts
    )


def test_a_second_export_replaces_the_first_and_nothing_else():
    run_study([disc(name="a"), disc(name="b")], "dec,ga", runs=2, stop=generations(1), out="study")
    assert main(["study", "--ioh=ioh"]) == 0
    for path in list(Path("ioh").glob("*/*.dat")):
        path.with_suffix(".parquet").touch()
    Path("ioh/theirs").mkdir()
    (theirs := Path("ioh/theirs/IOHprofiler_f1_a.json")).write_text('{"version": "0.3.18"}')
    assert main(["study", "--ioh=ioh", "--problem=b", "--method=ga"]) == 0
    theirs.unlink()
    assert list(loaded()) == [("b", "ga-pfp")]
    assert sorted(path.suffix for path in Path("ioh").rglob("*")) == ["", "", ".dat", ".json"]


def test_an_unfinished_cell_is_left_out():
    run_study(disc(name="a"), "dec,ga", runs=2, stop=generations(1), out="study")
    study = load_study("study")
    study.results["a", "ga-pfp"] = study["a", "ga-pfp"][:1]
    assert save_ioh(Summaries(study), "ioh") == len(loaded()) == 1


def test_what_cannot_be_exported_is_refused(capsys):
    sweep = Problem(lambda x, shift: (x[..., 0] - shift) ** 2, [(0, 1)], params={"shift": [0.1, 0.2]})
    run_study(sweep, "dec", stop=generations(1), out="sweep")
    run_study(disc(), "dec", runs=1, stop=generations(1), out="study")
    Path("file").touch()
    for arguments, reason in [
        (["sweep", "--ioh=ioh"], "no sweep"),
        (["--rho", "thesis/8", "--rho-samples=9", "--ioh=ioh"], "needs a study"),
        (["study", "--ioh=file"], "cannot write"),
    ]:
        assert main(arguments) == 2
        assert reason in capsys.readouterr().err
