"""Each back end against the eager one, over whole solves. A new back end adds its lines to `PAIRS`."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pytest
import torch
from kit import DE_FAMILY, PBEST, RANDOM_SEARCH, assert_same, disc
from stored_files import STORED

from torchdec import DEC, Algorithm, External, Problem, Solver, Stop, load_result, solve
from torchdec.backends.choice import BACKENDS, choose_backend
from torchdec.engine.prepared import Prepared
from torchdec.engine.setup import make_setup
from torchdec.methods import METHODS, get_method

BATCHES = np.random.default_rng(0).uniform(-3, 3, (400, 5, 3))


@dataclass(frozen=True)
class Replay(Algorithm):
    def ask(self, state, search):
        return torch.from_numpy(BATCHES[search.generation]).expand(len(search.lower), -1, -1)

    def tell(self, state, x, values, search):
        return {}


def replay(evaluate, bounds, seed):
    for batch in BATCHES:
        evaluate(batch)


class Pair(NamedTuple):
    """A `method` that the `backend` takes, and one that makes the same search on the eager back end."""

    backend: str
    method: Any
    reference: Any
    has_same_bits: bool = True  # or else elementary functions round otherwise


PAIRS = {
    **{f"cpu {name}": Pair("cpu", name, name, name[:2] not in ("ga", "au")) for name in METHODS if name != "surrogate"},
    **{f"cuda {name}": Pair("cuda", name, name) for name in DE_FAMILY},
    "external": Pair("external", External(replay, "replay"), Replay()),
}
EXACT = [name for name, pair in PAIRS.items() if pair.has_same_bits]
ASKABLE = [name for name in EXACT if PAIRS[name].method is PAIRS[name].reference]
STOPS = {
    "generations": Stop(max_generations=45, stall_generations=0),
    "evaluations": Stop(max_evaluations=1203, stall_generations=0),
    "stall": Stop(max_generations=150, stall_generations=7, stall_tolerance=0.02),
    "target": Stop(max_generations=150, target=0.9),
}


def sweep(pair):
    """Each run has its own box and answer, a part of the box has no value, and a tape rounds as torch does."""

    def objective(x, shift):
        bowl = sum((coordinate - shift) * (coordinate - shift) for coordinate in x.unbind(-1))
        return torch.where(x[..., 0] > 2.8, torch.nan, bowl)

    method = get_method(pair.method)
    return Problem(
        objective,
        [[(-3, 3), (-3, 2 + run / 4), (-3, 3)] for run in range(4)],
        inequalities=None if method.unconstrained_only() else lambda x: 0.1 - x[..., 0] - x[..., 1],
        integrality=[False, False, method.name != "sqp"],
        params={"shift": [0.2, -0.3, 1.1, 0.6]},
        best_known=0.5,
    )


@pytest.fixture(autouse=True)
def gpu_for_cuda(request):
    if "cuda " in request.node.name:
        request.getfixturevalue("cuda")


def solver_on(backend, pair, **options):
    options["device"] = "cuda" if backend == "cuda" else "cpu"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCHDEC_KERNELS", str(int(backend != "eager")))
        return Solver(sweep(pair), pair.reference if backend == "eager" else pair.method, seed=3, **options)


def solved_on(backend, pair, **options):
    solver = solver_on(backend, pair, **options)
    result = solver.finish(lambda share: None)
    assert result.backend == backend
    # The scales come from a first population, which an external solver does not have.
    return replace(result, inequality_scales=0 * result.inequalities) if pair.backend == "external" else result


def test_every_back_end_is_held_to_the_eager_one():
    assert {pair.backend for pair in PAIRS.values()} | {"eager"} == {each.name for each in BACKENDS}


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("name", EXACT)
def test_a_solve_has_the_same_bits_and_ends_for_the_same_reason(name, stop, compile, keeping_milestones):
    pair, options = PAIRS[name], {"stop": STOPS[stop], "compile": compile}
    assert_same(solved_on(pair.backend, pair, **options), solved_on("eager", pair, **options))


@pytest.mark.parametrize("name", sorted(PAIRS.keys() - EXACT))
def test_where_functions_round_otherwise_a_solve_ends_at_the_same_answer(name):
    ours, theirs = (solved_on(backend, PAIRS[name]) for backend in (PAIRS[name].backend, "eager"))
    assert ours.status == theirs.status
    torch.testing.assert_close(ours.fun, theirs.fun, rtol=0, atol=1e-3)  # of an f that spans about 30


@pytest.mark.parametrize("name", ASKABLE)
def test_starts_and_snapshots_are_the_same(name):
    pair, options = PAIRS[name], {"stop": STOPS["stall"], "x0": [1, 1, 1], "snapshots": (0, 1, 6, 140)}
    ours, theirs = (solved_on(backend, pair, **options) for backend in (pair.backend, "eager"))
    assert_same(ours, theirs)
    assert {0, 1} <= ours.history.populations.keys()
    torch.testing.assert_close(ours.history.populations, theirs.history.populations, rtol=0, atol=0)


@pytest.mark.parametrize("name", ASKABLE)
def test_the_same_points_are_asked_for(name):
    pair = PAIRS[name]
    problem, solvers = sweep(pair), [solver_on(each, pair, stop=STOPS["stall"]) for each in (pair.backend, "eager")]
    while not solvers[0].done:
        points, expected = (solver.ask().cpu() for solver in solvers)
        assert torch.equal(points, expected)
        shift = problem.params["shift"][solvers[0].live_runs.cpu(), None]
        for solver in solvers:
            solver.tell(problem.objective(points, shift), problem.inequalities and problem.inequalities(points))
    assert_same(*(solver.result() for solver in solvers))


@pytest.mark.parametrize("name", ASKABLE)
def test_either_goes_on_from_the_other_s_checkpoint(name, keeping_milestones):
    pair, whole = PAIRS[name], STOPS["stall"]
    for first, second in ((pair.backend, "eager"), ("eager", pair.backend)):
        solved_on(first, pair, stop=replace(whole, max_generations=2), checkpoint=first)
        assert_same(solved_on(second, pair, stop=whole, checkpoint=first), solved_on("eager", pair, stop=whole))


def test_stored_work_says_which_back_end_took_its_last_generation(monkeypatch):
    options = {"stop": Stop(max_generations=2), "checkpoint": "checkpoint"}
    solve(disc(), "dec", **options).save("result")
    monkeypatch.setenv("TORCHDEC_KERNELS", "0")
    assert load_result("result").backend == solve(disc(), "dec", **options).backend == "cpu"
    assert load_result(STORED / "format-3" / "mixed.result").backend is None


class Subclass(DEC):
    pass


@pytest.mark.parametrize(
    ("method", "changes", "chosen", "reason"),
    [
        (RANDOM_SEARCH, {}, "external", None),
        ("dec", {}, "cpu", None),
        ("dec", {"device": torch.device("meta")}, "eager", "the device is meta"),
        ("dec", {"allows_kernels": False}, "eager", "the kernels are switched off"),
        (Subclass(), {}, "eager", "Subclass has no twin"),
        (PBEST, {}, "eager", "AlgorithmMethod has no twin"),
    ],
)
def test_the_choice_says_why(method, changes, chosen, reason):
    kind, obstacles = choose_backend(Prepared.as_stated(replace(make_setup(disc(), method), **changes)).workload)
    assert (kind.name, obstacles.get("cpu")) == (chosen, reason)


def test_the_log_has_the_choice(caplog):
    with caplog.at_level(logging.DEBUG, "torchdec"):
        solve(disc(), Subclass(), stop=Stop(max_generations=1))
    assert "takes the back end 'eager'" in caplog.text
    assert "Subclass has no twin" in caplog.text
