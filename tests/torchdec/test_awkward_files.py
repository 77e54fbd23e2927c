"""Files and streams that are damaged, edited by hand, or hold awkward text."""

import contextlib
import copy
import csv
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from kit import disc, generations, python, start_command
from stored_files import METHODS, STORED, cached

import torchdec
from torchdec import StorageError, load_result, load_study, report, solve
from torchdec.run import main
from torchdec.support.storage import FORMAT

SWEEP = (
    "from torchdec import Problem\nproblem = Problem(lambda x, a: (x[..., 0] - a) ** 2, {'ρ': (0, 9), 'σ₁': (0, 1)})"  # noqa: RUF001
)


def sweep(rows, *arguments):
    Path("mine.py").write_text(SWEEP)
    Path("in.csv").write_text("".join(f"{row}\n" for row in ["a,label", *rows]), newline="")
    return main(["mine.py", "--params=in.csv", "--method=dec", "--max-generations=1", *arguments])


@pytest.mark.parametrize(
    "later", [["5,x"] * 6, ["5,a longer label"] * 12_000, ["5,x", '6,"quoted"'], ["5,x", '6,a pipe of 12"', "7,x"], []]
)
def test_an_open_quote_is_refused_with_its_line(later, capsys):
    assert sweep(["1,x", "2,x", "3,x", '4,"big can', *later]) == 2
    assert "in.csv, line 5: a quote opens" in capsys.readouterr().err


def test_a_line_break_in_a_label_leaves_one_row_of_text():
    assert sweep(['1,"x\r=1+1"', '2,"two\nlines, ""quoted"""', '3,a pipe of 12"'], "--csv=out.csv") == 0
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_bytes().decode("utf-8-sig"), newline="")))
    assert [row["label"] for row in rows] == ["x\r=1+1", 'two\nlines, "quoted"', 'a pipe of 12"']


@pytest.mark.parametrize(("label", "needs_another_engine"), [("ΔΩ ≤ µ Größe", False), ("梁", True)])
def test_latex_takes_greek_and_says_which_engine_other_scripts_need(label, needs_another_engine, capsys):
    assert sweep([f"1,{label}"], "--out=study") == 0
    assert report.main(["study", "--output=report.tex"]) == 0
    text = Path("report.tex").read_text()
    assert r"\ensuremath{\rho} & \ensuremath{\sigma}\textsubscript{1}" in text
    assert ("lualatex" in text) == ("lualatex" in capsys.readouterr().err) == needs_another_engine
    if shutil.which("pdflatex") and not needs_another_engine:
        subprocess.run(["pdflatex", "-halt-on-error", "report.tex"], check=True, capture_output=True)


def changed_headers(path):
    """The file with one tensor's last two axes swapped, or with another dtype of the same size."""
    data = path.read_bytes()
    length = int.from_bytes(data[:8], "little")
    header = json.loads(data[8 : 8 + length])
    for name, entry in header.items():
        shape = entry.get("shape", [0])
        swapped = {"shape": [*shape[:-2], *shape[-2:][::-1]]}
        for change in (swapped, {"dtype": "F64" if entry.get("dtype") == "I64" else "I64"}) if all(shape) else ():
            if entry | change != entry:
                text = json.dumps(header | {name: entry | change}).encode()
                yield len(text).to_bytes(8, "little") + text + data[8 + length :]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
@pytest.mark.parametrize("method", [*METHODS, "a result"])
def test_a_header_that_has_changed_is_damage(method, version):
    folder, options = STORED / f"format-{version}", {"runs": 2, "stop": generations(5), "checkpoint": "file"}
    path = next(folder.glob("study/cells/thesis-8_psf*" if method == "a result" else f"{method}.checkpoint"))
    refused, harmless = 0, None
    for data in changed_headers(path):
        Path("file").write_bytes(data)
        try:
            result = load_result("file") if method == "a result" else solve(disc(), method, **options)
        except StorageError:
            refused += 1
        else:  # an older auto's local searches are not read
            shutil.copy(path, "file")
            harmless = harmless or solve(disc(), "auto", **options)
            assert (method, result.x.tolist()) == ("auto", harmless.x.tolist())
    assert refused > 15


def edits(node):
    """Change each field in place to each wrong value in turn."""
    for key, value in list(
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        for wrong in (None, "text", [], [None], {}, -1.5):
            node[key] = wrong
            yield
        node[key] = value
        yield from edits(value)


def test_a_manifest_edited_by_hand_is_read_or_called_damaged(capsys):
    shutil.copytree(STORED / f"format-{FORMAT}" / "study", "study")
    manifest, refused = copy.deepcopy(load_study("study").manifest), 0
    for _ in edits(manifest):
        Path("study/manifest.json").write_text(json.dumps(manifest))
        try:
            load_study("study")
        except StorageError as error:
            refused += "damaged" in str(error)
        else:
            assert report.main(["study", "--format=csv"]) == 0 or "no finished cell" in capsys.readouterr().err
    assert refused > 250


@pytest.mark.parametrize(
    "edit",
    [
        *(
            f"UPDATE evaluations SET {change}"
            for change in ("x = '[' || rowid || ']'", "x = rowid", "params = '[]'", "g = NULL")
        ),
        *(f"UPDATE evaluations SET {change}" for change in ("g = '[\"a\"]'", "h = '7'", "f = 'low'", "g = '{'")),
        "UPDATE about SET value = '[]' WHERE name = 'seed'",
        "UPDATE about SET value = '' WHERE name = 'bounds'",
    ],
)
def test_so_is_a_cache(edit):
    shutil.copy(STORED / "format-2" / "cache", "cache")
    with contextlib.closing(sqlite3.connect("cache", isolation_level=None)) as database:
        database.execute(edit)
    with pytest.raises(StorageError, match="damaged"):
        solve(cached([]), "dec", stop=generations(0))


def test_what_a_killed_writer_left_goes_at_the_next_write():
    script = (
        "import os; from torchdec.support.files import *; os.fsync = lambda _: os._exit(9); write_atomically('a', b'1')"
    )
    assert python("-c", script).returncode == 9
    assert len(list(Path().glob(".*.partial"))) == 1
    solve(disc(), "dec", stop=generations(0)).save("result")
    assert [path.name for path in Path().iterdir()] == ["result"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
def test_a_full_stdout_gets_one_line_and_a_closed_stderr_stops_nothing():
    arguments = ["thesis/7", "thesis/8", "--method=dec", "--max-generations=2"]
    command = subprocess.list2cmdline([sys.executable, "-m", "torchdec.run", *arguments])
    full = subprocess.run(f"{command} > /dev/full", shell=True, capture_output=True, text=True, check=False)
    assert (full.returncode, full.stderr.splitlines()[-1]) == (
        1,
        "error: cannot write the results: No space left on device",
    )
    assert (
        "thesis/8" in subprocess.run(f"{command} 2>&-", shell=True, capture_output=True, text=True, check=True).stdout
    )
    with start_command(*arguments) as broken:
        broken.stderr.close()
        assert ("thesis/8" in broken.stdout.read(), broken.wait()) == (True, 0)


def test_the_version_and_a_switched_off_numba():
    assert python("-m", "pip", "show", "torchdec").stdout.count(f"Version: {torchdec.__version__}\n") == 1
    finished = python("-m", "torchdec.run", "thesis/8", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "unset NUMBA_DISABLE_JIT" in finished.stderr
    assert "Traceback" not in finished.stderr
