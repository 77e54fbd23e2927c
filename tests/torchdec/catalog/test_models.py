"""Reading .nl files, with Pyomo's writer and its own values as the reference."""

import math
import random
import re
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from kit import assert_same_studies, generations

from torchdec import ProblemError, Solver, StorageError, load_problem, load_study, run_study, solve
from torchdec.catalog.nl.problem import ModelFiles, ModelProblem
from torchdec.run import main

UNARY = [pyo.sin, pyo.cos, pyo.tanh, pyo.atan, pyo.asinh, abs, pyo.floor, pyo.ceil, lambda a: -a, lambda a: a**3]
UNARY += [
    lambda a, f=f: f(pyo.sin(a) / 2) for f in (pyo.asin, pyo.acos, pyo.atanh, pyo.tan, pyo.sinh, pyo.cosh, pyo.exp)
]
UNARY += [lambda a, f=f: f(a**2 + 1.5) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)]
BINARY = [
    lambda a, b: a + 2 * b - 1,
    lambda a, b: a * b,
    lambda a, b: a / (b**2 + 1),
    lambda a, b: (a**2 + 1) ** pyo.cos(b),
]
BINARY += [
    lambda a, b: pyo.Expr_if(pyo.inequality(-0.3, a, 0.7), a, b),
    lambda a, b: pyo.Expr_if(a < 0.1, b, 2),
    lambda a, b: pyo.Expr_if(a == 1, 3, b),
]


def random_model(seed):
    rng, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(6), bounds=(-2, 2), domain=lambda _, i: rng.choice([pyo.Reals, pyo.Integers, pyo.Binary]))
    for variable in model.x.values():
        variable.value = rng.uniform(-2, 2) if variable.is_continuous() else rng.randint(0, 1)
    leaves = list(model.x.values())

    def expression(depth):
        if not depth:
            return rng.choice(leaves)
        if rng.random() < 0.5:
            return rng.choice(UNARY)(expression(depth - 1))
        return rng.choice(BINARY)(expression(depth - 1), expression(depth - 1))

    model.named = pyo.Expression(expr=expression(2) + 3 * model.x[0])
    leaves.append(model.named)
    model.goal = pyo.Objective(
        expr=expression(rng.randint(0, 3)) + model.x[1], sense=rng.choice([pyo.minimize, pyo.maximize])
    )
    model.top = pyo.Constraint(expr=expression(3) + 2 * model.x[5] <= 1)
    model.band = pyo.Constraint(expr=(-1, expression(2) + sum(model.x.values()), 2))
    model.level = pyo.Constraint(expr=expression(2) + 5 * model.x[4] == 0.5)
    return model


def written(model, labels=True):
    model.write("model.nl", io_options={"symbolic_solver_labels": labels})
    return Path("model.nl").read_bytes()


def read(data):
    return ModelProblem(ModelFiles("model.nl", data, None, None))


@pytest.mark.parametrize("seed", range(60))
def test_the_values_are_pyomo_s(seed):
    written(model := random_model(seed))
    problem = load_problem("model.nl")
    variables = [model.find_component(name) for name in problem.variables.names]
    assert problem.integrality.tolist() == [each.is_integer() for each in variables]
    assert problem.bounds.tolist() == [list(each.bounds) for each in variables]
    top, band, level = (pyo.value(each.body) for each in (model.top, model.band, model.level))
    expected = {"top": top - 1, "band (lower)": -1 - band, "band (upper)": band - 2, "level": level - 0.5}
    for compile in (False, True):  # in torch, and by the tape
        solver = Solver(problem, "ps-filter", stop=generations(0), compile=compile)
        solver.step()
        best = solver._driver.result(as_stored=True).best
        assert best.x.tolist() == [each.value for each in variables]
        assert best.fun == pytest.approx(pyo.value(model.goal) * model.goal.sense, abs=1e-12)
        assert {each.name: each.value for each in best.constraints} == pytest.approx(expected, abs=2e-9)


def as_binary(text, order):
    lines = [line.partition("#")[0].strip() for line in text.decode().splitlines()]
    lines[5] = f"0 0 {1 if order == '<' else 2} 1"
    data, segment = ("b" + "\n".join(lines[:10])[1:] + "\n").encode(), ""
    for line in lines[10:]:
        is_limit = segment in ("r", "b") and line[0].isdigit()
        letter, fields = (line[0], line[1:].split()) if line[0].isalpha() or is_limit else ("", line.split())
        segment = letter if letter.isalpha() else segment
        forms = (
            "d" * len(fields)
            if is_limit or letter == "n"
            else "id"
            if not letter and len(fields) == 2
            else "i" * len(fields)
        )
        data += letter.encode() + struct.pack(
            order + forms,
            *(float(each) if form == "d" else int(each) for form, each in zip(forms, fields, strict=True)),
        )
    return data


@pytest.mark.parametrize("seed", range(5))
def test_the_binary_form_and_a_file_saved_on_windows_read_alike(seed):
    text = written(random_model(seed))
    x = read(text).initial_point
    for other in (as_binary(text, "<"), as_binary(text, ">"), b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")):
        assert repr(read(other).evaluate(x)) == repr(read(text).evaluate(x))


HEADER = "g3 1 1 0\n 2 0 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"


def tiny(objective, header=HEADER, more=""):
    return (header + "O0 0\n" + objective.replace(" ", "\n") + "\nb\n3\n3\n" + more).encode()


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("o1 v0 v1", 9.25),
        ("o4 v0 v1", 1.25),
        ("o6 v1 v0", 0),
        ("o11 3 v0 v1 s1", -2),
        ("o12 2 v1 l-1", -1),
        ("o55 v0 v1", -3),
        ("o48 v0 v1", math.atan2(7.25, -2)),
        ("o57 v0 n1", 7.3),
        ("o58 v0 n1", 7.2),
        ("o35 o20 o28 v1 v0 o34 o30 v0 v0 n4 n5", 4),
        ("o35 o29 v1 v0 n4 n5", 5),
    ],
)
def test_operators_that_pyomo_does_not_write(objective, value):
    assert read(tiny(objective)).evaluate([7.25, -2]).fun.item() == pytest.approx(value)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (tiny("v0", HEADER.replace(" 0 0 0 1", " 0 1 0 1")), "line 6: .*imported functions"),
        (tiny("v0", HEADER.replace(" 0 1\n 0 0", " 0 1 1 0\n 0 0")), "complementarity"),
        (tiny("v0", HEADER.replace(" 2 0 1 0 0", " 2 0 1 0 0 1")), "logical constraints"),
        (tiny("v0", HEADER.replace(" 2 0 1 0 0", " 2 0 2 0 0")), "several objectives"),
        (tiny("v0", more="S0 2 sosno\n0 1\n1 1\n"), "variable 0 .* SOS1 set 1, so it needs finite bounds"),
        (tiny("o64 2"), "piecewise-linear"),
        (tiny("o2 v0 v2"), "line 14: there is no variable v2"),
        (tiny("v0", HEADER.replace(" 2 0 1", " 2000000000 0 1")), "limit is 20,000"),
        (tiny("o54 1999999999 v0"), "out of range"),
        (tiny("o16 " * 30_000 + "v0"), "too deep"),
        (b"\x89PNG\n", "not an .nl file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_honoured_is_refused_by_name_with_little_memory(data, message):
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError, match=message):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_deep_expression_within_the_limit_is_read():
    assert read(tiny("o0 n1 " * 15_000 + "v0")).evaluate([1.0, 0]).fun == 15_001


@pytest.mark.parametrize("form", [bytes, lambda text: as_binary(text, "<")], ids=["text", "binary"])
def test_a_file_cut_anywhere_is_refused_with_its_place(form):
    data = form(written(random_model(1), labels=False))
    for length in range(len(data)):
        with pytest.raises(ProblemError, match=r"model.nl, (line|byte) \d"):
            read(data[:length])


def test_an_altered_file_gives_our_own_error_or_a_problem():
    rng, refused = random.Random(0), 0
    text = written(random_model(2), labels=False)
    for trial in range(1500):
        data = bytearray(text if trial % 2 else as_binary(text, "<"))
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(data))
            data[place : place + rng.randint(0, 2)] = rng.choice(
                [b"", b"9", b"-", b"\n", b"o", b"\xff", b"1e999", b"\xc2\xb2", bytes([rng.randrange(256)])]
            )
        try:
            problem = read(bytes(data))
        except ProblemError:
            refused += 1
        else:
            x, (tape, _) = torch.full((problem.size,), 0.3, dtype=torch.float64), problem.formula
            none = np.empty((1, 0)), np.zeros(1, np.int64), np.zeros((1, 1), np.int64)
            values = problem.evaluate(x)
            in_torch = torch.cat([values.fun[None], values.inequalities, values.equalities])
            np.testing.assert_allclose(tape.outputs(x.numpy().reshape(-1, 1, 1), *none).ravel(), in_torch, 1e-9, 1e-12)
    assert 1000 < refused < 1480


def test_an_index_twice_in_a_segment_and_counts_that_disagree_are_damage():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    model.row = pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[1] >= 1)
    text = written(model, labels=False)
    for wrong, message in ((b"\n0 3\n", "index 0 comes twice"), (b"\n2 3\n", "k segment")):
        with pytest.raises(ProblemError, match=f"{message}.*damaged"):
            read(text.replace(b"\n1 3\n", wrong))


def test_cr_line_ends_are_read_and_a_missing_last_newline_is_told_its_remedy():
    text = written(random_model(3))
    x = read(text).initial_point
    assert repr(read(text.replace(b"\n", b"\r")).evaluate(x)) == repr(read(text).evaluate(x))
    with pytest.raises(ProblemError, match="add a newline"):
        read(text.rstrip())


def test_a_model_is_an_ordinary_problem_for_studies_and_the_command(capsys):
    model = pyo.ConcreteModel()
    model.width, model.count = pyo.Var(bounds=(0, 4)), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.gain = pyo.Objective(expr=model.width * model.count, sense=pyo.maximize)
    model.room = pyo.Constraint(expr=2 * model.width + model.count <= 8)
    written(model)
    assert main(["model.nl", "--method=auto,dec", "--runs=3", "--out=study"]) == 0
    assert re.search(r"objective +8\S* +the model maximises", capsys.readouterr().out)
    assert_same_studies(load_study("study"), run_study("model.nl", "auto,dec", runs=3))
    assert "the model maximises: its objective is -f = 8" in str(solve(load_problem("model.nl"), seed=0))
    assert load_problem("model.nl").evaluate(torch.zeros(2, 5, 2, device="meta")).violation.is_meta
    model.room.set_value(2 * model.width + model.count <= 7)
    written(model)
    with pytest.raises(StorageError, match="file changed"):
        run_study("model.nl", "auto,dec", runs=3, out="study")
    Path("model.col").write_text("width\n")
    with pytest.raises(ProblemError, match=r"model\.col has 1 names"):
        load_problem("model.nl")


@pytest.mark.parametrize(("in_row", "in_objective"), [([0, 1, 2], [0, 3, 4, 5]), ([0, 3, 4, 5], [0, 1, 2])])
def test_integers_in_jump_s_order(in_row, in_objective):
    """One variable is in both. The row's own and the objective's own each end in an integer, the fewer first."""
    lines = ["g3 1 1 0", "7 1 1 0 0 0", "1 1", "0 0", f"{len(in_row)} {len(in_objective)} 1", "0 0 0 1", "0 0 0 1 1"]
    lines += [f"{len(in_row)} {len(in_objective)}", "0 0", "0 0 0 0 0"]
    for segment, variables in (("C0", in_row), ("O0 0", in_objective)):
        lines += [segment, "o41", "o54", len(variables), *(f"v{index}" for index in variables)]
    lines += ["r", "1 0", "b", *["0 0 9"] * 7]
    for segment, variables in (("J0", in_row), ("G0", in_objective)):
        lines += [f"{segment} {len(variables)}", *(f"{index} 0" for index in variables)]
    assert read("".join(f"{line}\n" for line in lines).encode()).variables.integers == (2, 5)
