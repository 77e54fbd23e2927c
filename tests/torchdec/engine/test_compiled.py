import shutil
import warnings

import pytest
import torch
from kit import assert_same, disc, generations, python, sphere
from torch._dynamo.utils import counters

from torchdec import DEC, Problem, Solver, Stop, TorchdecWarning, from_callable, solve
from torchdec.engine.compilation import Compiler

needs_compiler = pytest.mark.skipif(not shutil.which("g++") and not shutil.which("clang++"), reason="no C++ compiler")

pytestmark = pytest.mark.usefixtures("torch_path")


def graphs():
    return counters["stats"]["unique_graphs"]


@needs_compiler
def test_the_first_graphs_serve_as_runs_finish_and_keep_the_promises():
    def objective(x, lift):
        return (x[..., 0] - lift).sqrt() + (x[..., 1] - 1.2) ** 2

    lift = torch.linspace(0, 0.5, 9).double()
    problem = Problem(
        objective,
        [(-1, 2), (0, 4)],
        inequalities=lambda x: 1 - x[..., 0],
        integrality=[False, True],
        params={"lift": lift},
    )
    options = {"seed": 0, "stop": Stop(stall_generations=6, stall_tolerance=1e-4)}
    method, before = DEC(population=20, filter=True, poll=True), graphs()
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchdecWarning)
        compiled = solve(problem, method, compile=True, **options)
    assert graphs() == before + 2  # DE's step, and the poll
    assert len(set(compiled.generations.tolist())) > 3

    eager = solve(problem, method, compile=False, **options)
    torch.testing.assert_close(compiled.x, eager.x)
    torch.testing.assert_close(compiled.fun, problem.evaluate(compiled.x).fun)
    for name in ("evaluations", "failures", "generations"):
        assert torch.equal(getattr(compiled, name), getattr(eager, name))
    assert_same(solve(problem.with_params({"lift": lift[:3]}), method, compile=True, **options), compiled, runs=3)


@needs_compiler
def test_one_graph_serves_as_auto_s_population_shrinks():
    before = graphs()
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchdecWarning)
        result = solve(disc(), runs=4, seed=0, compile=True, stop=Stop(max_evaluations=3000, stall_generations=0))
    assert graphs() == before + 1
    assert result.fun.tolist() == pytest.approx([-(2**0.5)] * 4)


@pytest.mark.parametrize(
    "problem",
    [Problem(lambda x: sphere(x) if x.sum() > -99 else None, [(0, 1)] * 2), from_callable(sum, [(0, 1)] * 2)],
    ids=["branch", "black box"],
)
def test_what_cannot_be_traced_goes_on_eagerly_after_one_notice(problem):
    with pytest.warns(TorchdecWarning, match="Going on eagerly") as notices:
        result = solve(problem, "dec", seed=0, stop=generations(4), compile=True)
    assert len([each for each in notices if each.category is TorchdecWarning]) == 1
    assert_same(result, solve(problem, "dec", seed=0, stop=generations(4), compile=False))


def test_so_it_does_without_a_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", str(tmp_path / "absent"))
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path / "cache"))
    finished = python(
        "-m", "torchdec.run", "thesis/20", "thesis/38", "--method=dec", "--compile", "--max-generations=3"
    )
    assert finished.returncode == 0
    assert finished.stderr.count("not compiling: no working C++ compiler") == 1
    assert "thesis/38" in finished.stdout


@pytest.mark.parametrize(
    ("runs", "stop", "compiles"),
    [(100, Stop(), False), (10_000, generations(100_000), True), (10_000, Stop(max_generations=100_000), False)],
    ids=["short", "long for certain", "it may stall at any moment"],
)
def test_by_default_only_work_that_repays_is_compiled(runs, stop, compiles, monkeypatch):
    asked = []
    monkeypatch.setattr(Compiler, "__call__", lambda *arguments: asked.append(arguments))
    Solver(disc(), "dec", runs=runs, seed=0, stop=stop).step()
    assert bool(asked) == compiles


def test_and_on_a_python_that_torch_cannot_compile_for(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("torch.compile is not supported on Python 3.15+")

    monkeypatch.setattr(torch, "compile", refuse)
    with pytest.warns(TorchdecWarning, match="not supported on Python"):
        assert solve(disc(name="fresh"), "dec", seed=0, stop=generations(4), compile=True).generations.item() == 4
