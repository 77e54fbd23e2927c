"""What every method promises, on generated problems."""

import contextlib
import itertools
import math

import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from kit import (
    EVERY_METHOD,
    ONE_OF_EACH,
    PBEST,
    RANDOM_SEARCH,
    affordable,
    assert_same,
    bumpy,
    generations,
    sphere,
)

from torchdec import DEC, Problem, Solver, Stop, load_problem, solve

pytestmark = [pytest.mark.usefixtures("either_backend"), pytest.mark.filterwarnings("ignore:the (objective|equality)")]


@st.composite
def variable(draw):
    kind = draw(st.sampled_from(["real", "real", "real", "integer", "fixed", "narrow"]))
    low = draw(st.floats(-50, 50))
    width = {"real": draw(st.floats(0.1, 100)), "integer": draw(st.floats(1, 9)), "fixed": 0, "narrow": 1e-4}[kind]
    return (round(low), round(low), False) if kind == "fixed" else (low, low + width, kind == "integer")


class Watched:
    """A generated problem that checks and counts what it is shown, and then spoils all that it can reach."""

    def __init__(self, variables, runs, constraints, hole):
        self.bounds = torch.tensor([each[:2] for each in variables], dtype=torch.float64)
        self.integer = torch.tensor([each[2] for each in variables])
        self.hole, self.runs, self.constraints = hole, runs, constraints
        self.seen, self.returned = [[] for _ in range(runs)], []

    def unit(self, x):
        lower, upper = self.bounds.to(x.dtype).unbind(-1)
        return (x - lower) / (upper - lower + 1e-3)

    def objective(self, x, run):
        unit = self.unit(x)
        return torch.where(
            unit[..., 0] > 0.8, self.hole, sphere(unit - 0.1 * run[..., None]) + (9 * unit).sin().sum(-1)
        )

    def problem(self, wrap=lambda function, role: function):
        functions = {
            "inequalities": lambda x, run: {
                "low": 0.3 - self.unit(x).mean(-1),
                "root": (self.unit(x)[..., -1] - 0.1).sqrt() - 0.9,
            },
            "equalities": lambda x, run: self.unit(x)[..., 0] - self.unit(x)[..., -1] ** 2,
        }
        chosen = {role: wrap(functions[role], role) for role in self.constraints}
        params = {"run": torch.arange(self.runs)}
        return Problem(
            wrap(self.objective, "objective"), self.bounds, integrality=self.integer, params=params, **chosen
        )

    def spoiling(self, function, role):
        def spoil(x, run):
            assert ((x >= self.bounds[:, 0]) & (x <= self.bounds[:, 1])).all()
            assert torch.equal(x[..., self.integer], x[..., self.integer].round())
            if role == "objective":
                for row, index in enumerate(run[:, 0].tolist()):
                    self.seen[index].append(x[row].detach().clone())
            value = function(x, run)
            if not x.requires_grad:
                for tensor in (x, run, *self.returned):
                    tensor.fill_(-7)
                self.returned = list(value.values()) if isinstance(value, dict) else [value]
            return value

        return spoil


@pytest.mark.parametrize("method", [*EVERY_METHOD, PBEST, RANDOM_SEARCH])
@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(variable(), min_size=1, max_size=4),
    st.integers(1, 3),
    st.sets(st.sampled_from(["inequalities", "equalities"])),
    st.sampled_from([math.nan, math.inf, -math.inf, 0.0]),
    st.sampled_from([1, 7, 105, 400, 1300]),
    st.sampled_from([torch.float64, torch.float32]),
    st.integers(0, 2**40),
)
def test_the_promises_hold(method, variables, runs, constraints, hole, budget, dtype, seed):
    variables = [(*each[:2], False) for each in variables] if method == "sqp" else variables
    watched = Watched(variables, runs, () if method in ("de", "ps") else constraints, hole)
    options = {"seed": seed, "dtype": dtype, "stop": Stop(max_evaluations=budget, max_generations=12)}
    result = solve(watched.problem(watched.spoiling), method, **options)
    clean = watched.problem()
    assert_same(result, solve(clean, method, **options))

    again = clean.evaluate(result.x)
    torch.testing.assert_close(result.fun, again.fun, equal_nan=True)
    torch.testing.assert_close(result.violation, again.violation)
    assert result.fun[result.feasible].isfinite().all()
    for run, batches in enumerate(watched.seen):
        points = torch.cat(batches)
        assert len(points) == result.evaluations[run] <= budget
        values = clean.evaluate(points.expand(runs, -1, -1))
        fun, violation = values.fun[run], values.violation[run]
        if method not in ("auto", "sqp"):  # their Jacobians are taken a hair away from the points that they keep
            torch.testing.assert_close(result.violation[run], violation.min())
            assert not result.feasible[run] or result.fun[run] <= fun[violation == 0].min() + 1e-5
            assert result.failures[run] == violation.isinf().sum()


@pytest.mark.parametrize("method", [*EVERY_METHOD, PBEST, RANDOM_SEARCH])
def test_run_k_is_the_same_in_a_batch_of_3_and_of_100(method):
    problem = load_problem("thesis/9") if method not in ("de", "ps") else bumpy()
    stop = Stop(max_generations=25, stall_generations=8)
    assert_same(
        *(solve(problem, method, runs=runs, seed=3, stop=stop) for runs in (3, affordable(method, 100, 7))), runs=3
    )


@pytest.mark.parametrize(
    "method", ["psfdec", PBEST, DEC(mutation="rand-to-best", crossover="exponential", repair="clip")]
)
def test_nothing_changes_though_generations_fail_or_are_told(method):
    calls = itertools.count()

    def objective(x):
        if next(calls) % 7 == 6:
            raise OSError
        return x[..., 0] - x[..., 1]

    problem = Problem(objective, [[(-2, 2), (0, 1 + run)] for run in range(3)], inequalities=lambda x: sphere(x) - 1)
    options = {"seed": 0, "stop": Stop(max_generations=90, stall_generations=25, stall_tolerance=1e-7)}
    solver = Solver(problem, method, **options)
    while not solver.done:
        with contextlib.suppress(OSError):
            solver.tell(problem.evaluate(solver.ask())) if solver.generation % 13 == 12 else solver.step()
    calls = itertools.repeat(0)
    assert_same(solver.result(), solve(problem, method, **options))


@pytest.mark.parametrize("name", ["thesis/21", "thesis/32"])
def test_so_it_is_for_auto_with_more_variables(name):
    assert_same(*(solve(load_problem(name), runs=runs, seed=3, stop=generations(10)) for runs in (1, 7)), runs=1)


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_a_finished_run_stays_frozen_and_is_not_evaluated(method):
    rows = []

    def objective(x):
        rows.append(len(x))
        return bumpy().objective(x)

    solver = Solver(
        Problem(objective, [(-3, 3)] * 3), method, runs=12, seed=0, stop=Stop(stall_generations=4, stall_tolerance=1e-3)
    )
    frozen = {}
    while not solver.done:
        rows.clear()
        solver.step()
        assert max(rows) <= 12 - len(frozen)
        result = solver.result()
        for run in (run for run in range(12) if result.status[run] != "running"):
            now = result.x[run].tolist(), int(result.evaluations[run]), int(result.generations[run])
            assert frozen.setdefault(run, now) == now
    assert len({entry[2] for entry in frozen.values()}) > 1


def test_what_a_solve_holds_does_not_grow_with_the_generations():
    sizes = []
    for count in (500, 2000):
        result = solve(Problem(sphere, [(-1, 1)]), "ps", seed=0, stop=generations(count), checkpoint=f"{count}.bin")
        assert result.history.generations[-1] == count
        sizes.append(len(result.history))
    assert sizes[1] <= 1.2 * sizes[0]
