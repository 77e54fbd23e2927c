"""The manual's examples run, and what it lists is what there is."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

from torchdec.cli.options import build_parser
from torchdec.run import main

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"
PRINTS = {
    "first_problem.py": ["f = 554.4907702 (feasible)"],
    "sweep.py": ["largest error in height: 0.000"],
    "black_box.py": ["f = 8.571067812 (feasible)"] * 2,
    "from_scipy.py": ["f = 0.0011351"],
    "choices.py": ["Optimum(f = 84,"] * 2,
    "outside_program.py": ["f = 11.180"],
    "pyomo_model.py": ["optimal 20.7267 4.0"],
    "beam.py": ["20 designs that trade f against deflection", "119.32"],
    "conflict.py": ["volume  by 497.345", "shelf   by 9.89436", "grip    by 1.64189"],
    "inventory.py": ["(feasible, with 95% confidence)", "reorder_at = 11"],
    "layer.py": ["the loss went from 1.29 to 0.0"],
    "trajectory.py": ["effort 0.120001"],
    "own_method.py": ["100% reached the best known"],
    "study.py": ["thesis/17 cr 0.5"],
}
NUMBER_OR_SPACE = r"-?\d[\d.]*(e[-+]\d+)?|\s|active|met"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_prints_its_answer(path, capsys, script_on_the_path):
    runpy.run_path(str(path), run_name="__main__")
    printed, expected = capsys.readouterr().out, PRINTS[path.name]
    assert all(printed.count(text) == expected.count(text) for text in expected), printed


def test_the_tutorial_s_sweep_from_a_file(capsys):
    assert main([str(EXAMPLES / "sweep.py"), "--params", str(EXAMPLES / "cans.csv")]) == 0
    assert ",paint,1000.0,10.0,5.64189" in capsys.readouterr().out


def test_the_walk_from_a_program_to_a_design(capsys):
    section = (ROOT / "docs" / "simulations.md").read_text().split("\n## ")[1]
    program, first, first_shown, second, second_shown = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    Path("tube.py").write_text(program + "print(*sys.argv[1:], file=open('calls', 'a'))\n")
    names, calls = {}, []
    for code, shown in ((first, first_shown), (second, second_shown)):
        exec(code, names)
        calls.append(Path("calls").read_text().splitlines())
        printed = capsys.readouterr().out
        found, expected = (float(re.search(r"f = ([\d.]+)", each)[1]) for each in (printed, shown))
        assert found == pytest.approx(expected, rel=0.02)
        assert re.sub(NUMBER_OR_SPACE, "", printed) == re.sub(NUMBER_OR_SPACE, "", shown)
    assert names["monday"].best.outputs["deflection"] <= 4 < names["friday"].best.outputs["deflection"]
    assert (len(calls[0]), len(calls[1]), len(set(calls[1]))) == (50, 62, 60)


def test_the_recipe_s_spring_holds_on_fresh_parts(capsys):
    section = (ROOT / "docs" / "recipes.md").read_text().split("\n## A design that holds")[1].split("\n## ")[0]
    code, shown = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    exec(code, names := {})
    assert re.sub(NUMBER_OR_SPACE, "", capsys.readouterr().out) == re.sub(NUMBER_OR_SPACE, "", shown)
    assert names["result"].best.fun < 75
    assert names["scrap"](names["result"].best.x, 4_000_000) < 0.01


def test_the_recipe_s_bootstrap_gives_the_intervals_of_curve_fit(capsys):
    section = (ROOT / "docs" / "recipes.md").read_text().split("\n## The uncertainty of a fit")[1].split("\n## ")[0]
    code, shown = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    exec(code, names := {})
    assert re.sub(NUMBER_OR_SPACE, "", capsys.readouterr().out) == re.sub(NUMBER_OR_SPACE, "", shown)
    assert set(names["result"].status) == {"converged"}
    times, readings, low, high = (names[each].numpy() for each in ("times", "readings", "low", "high"))
    fitted, covariance = curve_fit(lambda t, a, b, c: a * np.exp(-b * t) + c, times, readings, [1, 1, 0])
    reach = 1.96 * np.sqrt(covariance.diagonal())
    assert names["fit"].x.numpy() == pytest.approx(fitted, rel=1e-5)
    assert np.array([fitted - low, high - fitted]) / reach == pytest.approx(np.ones((2, 3)), abs=0.25)


def test_the_readme_s_example(capsys):
    code, shown, more = re.findall(r"```(?:python|text)\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    exec(code + more, {})
    assert capsys.readouterr().out.splitlines()[:4] == shown.splitlines()[:4]  # the rest may round otherwise


def test_the_readme_s_second_problem_keeps_the_names_and_kinds_of_the_first():
    code, more = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    (statement,) = (line for line in more.splitlines() if "Problem(" in line)
    exec(code.replace("(1, 30)", "torchdec.Integer(1, 30)") + statement, names := {})
    assert (names["cans"].variables.names, names["cans"].variables.integers) == (("radius", "height"), (1,))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_and_flags_exist(page):
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
    for command in re.findall(r"^(?:    )?python -m torchdec\.run ([^#`\n]*)", text, re.MULTILINE):
        build_parser("", "").parse_args(command.split())
