"""The hint at `compile=True`. No test is timed: the limits are set to nothing, or the seconds are made up."""

import random
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import assert_same, generations, sphere
from torch import nn

from torchdec import Problem, Solver, from_callable, load_problem, load_result, solve, trade_off
from torchdec.catalog.sources import ObjectSource
from torchdec.engine import outlook
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup
from torchdec.methods import get_method
from torchdec.results import printing
from torchdec.results.result import join_results
from torchdec.run import main
from torchdec.study.plan import Recipe
from torchdec.study.task import Task, work
from torchdec.tape.function_log import FunctionLog

HINT = "compile=True (or --compile) should be faster"
BOX = [(0.1, 2)] * 3
SMALL, LARGE = (nn.Sequential(nn.Linear(3, size), nn.Tanh(), nn.Linear(size, size)).double() for size in (4, 200))
OPTIONS = {"seed": 0, "stop": generations(4)}


@pytest.fixture
def any_solve_is_long(monkeypatch):
    for module in (outlook, printing):
        monkeypatch.setattr(module, "LONG_SECONDS", 0)
        monkeypatch.setattr(module, "NOTABLE_CALLING", 1e-9)
    monkeypatch.setattr(outlook, "_MOST_EFFORT", 1e9)


def matrix(x):
    return torch.eye(3, dtype=x.dtype) + x[..., None] * x[..., None, :]


def filled(x):
    out = torch.zeros(*x.shape[:-1], 2, dtype=x.dtype)
    out[..., 0] = x[..., 1]
    return sphere(out + x.new_ones(size=x.shape[:2])[..., None])


RECORDABLE = {
    "plain": sphere,
    "sizes": filled,
    "flattened": lambda x: sphere(SMALL(x.view(x.shape[0] * x.shape[1], 3))).unflatten(0, x.shape[:2]),
    "matrices": lambda x: (torch.eye(3).double().expand(*x.shape[:2], 3, 3) @ matrix(x))[..., 0, 1],
    "constants": lambda x: sphere(x - torch.as_tensor(np.ones(3))),
}
UNRECORDABLE = {
    "solve": lambda x: sphere(torch.linalg.solve(matrix(x), x)),
    "branch": lambda x: sphere(x) if x.sum() > -99 else None,
    "numpy": lambda x: torch.from_numpy(np.sum(x.numpy() ** 2, -1)),
    "large": lambda x: sphere(LARGE(x)),
    "random": lambda x: sphere(x) + 0 * torch.rand_like(x[..., 0]),
    "noise": lambda x: sphere(x) + 1e-6 * random.random(),
    "operator": lambda x: sphere(torch.ops.aten.sin(x)),
    "vmap": lambda x: sphere(torch.vmap(torch.sin)(x)),
    "squeeze": lambda x: sphere(x.squeeze()[..., :, :]).view(x.shape[:2]),
}


@pytest.mark.parametrize("name", RECORDABLE | UNRECORDABLE)
def test_the_hint_is_given_where_recording_works(name, any_solve_is_long):
    problem = Problem((RECORDABLE | UNRECORDABLE)[name], BOX)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        printed = repr(solve(problem, "dec", runs=2, **OPTIONS))
        assert not caught
        assert HINT not in repr(solve(problem, "dec", runs=2, compile=True, **OPTIONS))
    assert (HINT in printed) == (not caught) == (name in RECORDABLE)


@pytest.mark.parametrize("method", ["auto", "sqp", "ga"])
def test_finding_out_calls_nothing_and_changes_nothing(method, any_solve_is_long, either_backend):
    calls, counter = [], torch.zeros(())

    def objective(x, centre):
        calls.append(x.shape)
        counter.add_(1)
        return sphere(x - centre) + 0 * nn.functional.dropout(x.new_ones(1))

    problem, seen = Problem(objective, BOX, params={"centre": torch.rand(5, 3)}), []
    for compile in ("auto", False):
        calls.clear()
        counter.zero_()
        torch.manual_seed(0)
        result = solve(problem, method, compile=compile, **OPTIONS)
        seen.append((result, list(calls), int(counter), float(torch.rand(()))))
    assert_same(seen[0][0], seen[1][0])
    assert seen[0][1:] == seen[1][1:]
    assert [HINT in repr(each[0]) for each in seen] == [True, False]


def test_attention_keeps_its_bits(any_solve_is_long):
    layer, seen = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True).double().eval(), []

    def objective(x):
        seen.append(layer(x.reshape(-1, 2, 4)))
        return seen[-1][:, 0, 0].view(x.shape[:2])

    for compile in ("auto", False):
        assert HINT not in repr(solve(Problem(objective, [(0, 1)] * 8), "dec", compile=compile, **OPTIONS))
    assert torch.equal(seen[0], seen[len(seen) // 2])


def test_no_hint_without_functions_to_record(any_solve_is_long):
    for problem in (from_callable(sum, BOX), load_problem("thesis/20")):
        assert solve(problem, "dec", **OPTIONS).recordable_share is None
    solver = Solver(Problem(sphere, BOX), "dec", **OPTIONS)
    while not solver.done:
        solver.tell(sphere(solver.ask()))
    assert solver.result().recordable_share is None


def test_on_a_gpu_only_a_back_end_that_replays_gives_the_hint(any_solve_is_long, cuda):
    shown = [repr(solve(Problem(sphere, BOX), method, device="cuda", **OPTIONS)) for method in ("dec", "ga")]
    assert [HINT in each for each in shown] == [True, False]


def test_a_short_solve_does_not_try_the_recorder(monkeypatch):
    monkeypatch.setattr(outlook, "LONG_SECONDS", 1e9)
    monkeypatch.delattr(FunctionLog, "formula")
    assert solve(Problem(sphere, BOX), "dec", **OPTIONS).recordable_share is None


def test_a_few_slices_find_out_for_all(any_solve_is_long):
    parts, whole = [], make_setup(Problem(sphere, BOX), "dec", runs=24, **OPTIONS)
    for first in range(0, 24, 2):
        driver = Driver(replace(whole, first_run=first, runs=2))
        driver.run(lambda: False)
        parts.append(driver.result())
    assert [place for place, part in enumerate(parts) if part.recordable_share] == [0, 1, 3, 7]
    assert HINT in repr(join_results(parts))


def test_the_joined_seconds_decide_and_the_hint_is_kept():
    short = replace(solve(Problem(sphere, BOX), "dec", runs=2, **OPTIONS), seconds=1.0, recordable_share=None)
    known = replace(short, recordable_share=0.8)
    joined = join_results([short, known, short, replace(known, seconds=3.0, recordable_share=0.6)])
    joined.save("result")
    for each in (joined, joined[:1], load_result("result")):
        assert repr(each).endswith(f"{HINT}: about 65% of the 6 s went to calling functions that it can record")
    assert not joined.notices
    assert HINT not in repr(known) + repr(replace(joined, recordable_share=0.2))


def test_a_checkpoint_keeps_it_unless_compile_changes(any_solve_is_long):
    problem, options = Problem(sphere, BOX), {"seed": 0, "checkpoint": "file"}
    solve(problem, "dec", stop=generations(2), **options)
    assert HINT in repr(solve(problem, "dec", stop=generations(4), **options))
    assert HINT not in repr(solve(problem, "dec", stop=generations(6), compile=True, **options))


def test_a_trade_off_is_long_by_the_sum_of_its_sweeps(any_solve_is_long, monkeypatch):
    monkeypatch.setattr(outlook, "LONG_SECONDS", 3000)
    monkeypatch.setattr(Driver, "seconds", property(lambda _: 1000.0, lambda *_: None), raising=False)
    problem = Problem(sphere, BOX)
    assert HINT not in repr(solve(problem, **OPTIONS))
    assert HINT in repr(trade_off(problem, lambda x: sphere(x - 1), points=4, **OPTIONS))


def test_a_worker_finds_out_in_its_first_turn(any_solve_is_long, monkeypatch):
    monkeypatch.setattr(outlook, "LONG_SECONDS", 1e9)
    recipe = Recipe(ObjectSource(Problem(sphere, BOX)), get_method("dec"), runs=2, stop=generations(4))
    outcome = work(Task(recipe, 0, 2, portable=True))
    assert outcome.result is None
    assert HINT in repr(work(Task(recipe, 0, 2, outcome.state, seconds=1e9, portable=True)).result)


@pytest.mark.parametrize(("flags", "stream"), [([], "out"), (["--json"], "err")])
def test_the_command_gives_the_hint(flags, stream, any_solve_is_long, capsys):
    Path("mine.py").write_text("from kit import disc\nproblem = disc()")
    assert main(["mine.py", "--method=dec", "--runs=2", "--max-generations=2", *flags]) == 0
    assert HINT in getattr(capsys.readouterr(), stream)
