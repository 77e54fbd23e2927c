import csv
import io
import warnings
from pathlib import Path

import pytest
from kit import sphere

from torchdec import Problem, ProblemError, TorchdecWarning
from torchdec.catalog.params_file import read_params
from torchdec.run import main

PROBLEM = Problem(lambda x, load, max_span: sphere(x) + load + max_span, [(0, 1)])
CLEAN = "case,load,max_span\nGröße,1.5,2000\n=1+1,-0.25,3e2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(data, problem=PROBLEM, **options):
    Path("rows.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_params("rows.csv", problem, **options)


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n", "\n\n , ,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " , ")),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("2000", "2.000,0"),
        SEMICOLONS.replace("2000", "2\u00a0000").replace("-", "\u2212"),
        "Load cases, March\nload\n\n" + CLEAN,
        CLEAN.replace("load,max_span", '" LOAD ",Max Span'),
        CLEAN.replace("2000", '"2,000"'),
        CLEAN.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
    ],
)
def test_a_spreadsheet_s_variant_reads_as_the_clean_file(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchdecWarning)
        table = read(data)
    assert table.inputs == {"case": ["Größe", "=1+1"], "load": [1.5, -0.25], "max_span": [2000, 300]}
    assert {name: values.tolist() for name, values in table.params.items()} == {
        "load": [1.5, -0.25],
        "max_span": [2000, 300],
    }


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("load;max_span\n1,234;5\n", r"line 2, column 'load': '1,234' could be 1234 or 1.234"),
        ("load;max_span\n1.234;5\n", "--params-decimal"),
        ("load;max_span\n1,5;2.5\n", "use one mark"),
        ("load,max_span\n1,5,2,5\n", "line 2 has more cells"),
        ("load,max_span\n1,\n", "column 'max_span': the cell is empty"),
        *(
            (f"load,max_span\n1,2\n{cell},2\n", "line 3, column 'load'.*not a plain number")
            for cell in ("5%", "#N/A", "nan", "01/02/2024", "1e999")
        ),
        ("lode,max_span\n1,2\n", "no column for 'load'.*'lode'"),
        ("load,Load,max_span\n1,2,3\n", "cannot tell which column is 'load'"),
        (CLEAN + "Total,1.25,2300\n", "summary row"),
        ("load,max_span\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
    ],
)
def test_what_is_unclear_is_refused_by_its_cell(data, message):
    with pytest.raises(ProblemError, match=message):
        read(data)


def test_options_settle_what_is_unclear():
    assert read("load;max_span\n1,234;5\n", decimal=",").inputs["load"] == [1.234]
    cyrillic = CLEAN.replace("Größe", "Балка").encode("cp1251")
    assert read(cyrillic, encoding="cp1251").inputs["case"][0] == "Балка"
    with pytest.warns(TorchdecWarning, match="line 2.*--params-encoding"):
        read(cyrillic)


def test_one_column_may_have_decimal_commas():
    assert read("load\n1,5\n2\n", Problem(lambda x, load: sphere(x), [(0, 1)])).inputs == {"load": [1.5, 2]}


def test_a_function_that_takes_any_keyword_gets_the_numeric_columns():
    assert list(read("Title\n" + CLEAN, Problem(lambda x, **row: sphere(x), [(0, 1)])).params) == ["load", "max_span"]


def test_the_command_writes_each_row_with_its_solution(capsys):
    Path("beam.py").write_text(
        "import torchdec\nproblem = torchdec.Problem(lambda x, load: (x[..., 0] - load) ** 2, [(-2, 2)])\n"
    )
    Path("rows.csv").write_text(SEMICOLONS, encoding="utf-16")
    arguments = ["beam.py", "--params", "rows.csv", "--max-evaluations", "200"]
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert [(row["case"], row["load"], row["max_span"]) for row in rows] == [
        ("Größe", "1.5", "2000"),
        ("'=1+1", "-0.25", "3e2"),
    ]
    assert [float(row["x[0]"]) for row in rows] == pytest.approx([1.5, -0.25])
    assert main([*arguments, "--csv", "out.csv", "--out", "study"]) == 0
    assert Path("out.csv").read_text("utf-8-sig") == Path("study/solutions.csv").read_text("utf-8-sig") == printed
    Path("rows.csv").write_text(CLEAN.replace("1.5", "1.6"))
    assert main([*arguments, "--out", "study"]) == 2
    assert "params changed" in capsys.readouterr().err
