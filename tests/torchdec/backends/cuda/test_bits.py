"""The kernel against the CPU's, bit for bit. `tests/benchmarks/cuda_bits.py` does the same at length."""

import itertools
import math

import pytest
import torch
from cuda_cases import (
    METHODS,
    SAME_BITS,
    STOPS,
    VARIANTS,
    assert_same_on_cuda,
    has_same_bits,
    problem_of_formula,
    random_problem,
)
from emulated_cuda import any_cuda
from generated_cases import CASES, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import disc, generations, sphere

from torchdec import DE, DEC, Choice, Integer, Problem, Real, Stop, load_problem
from torchdec.kernels.tape.opcodes import Op
from torchdec.tape.graph import Formula, Graph

AWKWARD = [0.0, -0.0, 0.5, -1.0, 2.5, -3.0, 1e-310, 1e-9, 700.5, -800.0, 3e7, 1e300, math.inf, -math.inf, math.nan]


@pytest.fixture(scope="module", autouse=True)
def one_gpu():
    with any_cuda():
        yield


@pytest.mark.parametrize("number", range(1, 46))
def test_the_thesis_s_problems(number):
    """Two of the eight variants each, so that every variant meets eleven problems."""
    problem = load_problem(f"thesis/{number}")
    options = {"rounds_alike": has_same_bits(problem), "runs": 2, "seed": number, "stop": generations(25)}
    for method in (VARIANTS[number % 8], VARIANTS[7 - number % 8]):
        assert_same_on_cuda(problem, method, **options)


@pytest.mark.parametrize(
    ("name", "method", "dtype"),
    [
        ("thesis/21", "dec-pfp", "float64"),
        ("thesis/21", "psfdec-sfp", "float32"),
        ("thesis/10", DEC(filter=True, population=300, mutation="rand-to-best", crossover="exponential"), "float64"),
    ],
)
def test_a_problem_that_is_compiled(name, method, dtype, keeping_milestones):
    assert_same_on_cuda(
        load_problem(name), method, is_specialised=True, runs=3, seed=0, dtype=dtype, stop=generations(45)
    )


@settings(max_examples=60)
@given(METHODS, STOPS, st.integers(0, 2**40), st.sampled_from(["float64", "float32"]))
def test_random_settings_on_random_tapes(method, stop, seed, dtype):
    assert_same_on_cuda(random_problem(seed, isinstance(method, DEC)), method, seed=seed, stop=stop, dtype=dtype)


@settings(max_examples=20)
@given(METHODS, STOPS, CASES)
def test_random_settings_on_functions_that_are_called(method, stop, case):
    *shape, dtype, seed = case
    assert_same_on_cuda(problem_of(method, *shape), method, seed=seed, stop=stop, dtype=dtype)


@pytest.mark.parametrize("is_specialised", [False, True])
def test_every_operation_at_awkward_arguments(is_specialised):
    """The back end's own check holds every output of its first runs to the CPU's, and here the rows are the runs."""
    graph, pairs = Graph(10_000), list(itertools.product(AWKWARD, repeat=2))
    a, b, x = graph.leaf(Op.PARAM, 0), graph.leaf(Op.PARAM, 1), graph.leaf(Op.INPUT, 0)
    values = [graph.apply(op, *(a, b, x)[: 3 if op == Op.WHERE else 2 if op < Op.WHERE else 1]) for op in SAME_BITS]
    values += [graph.apply(Op.MUL, a, graph.constant(each)) for each in (math.inf, math.nan, -0.0)]
    problem = problem_of_formula(Formula(graph.nodes, [x, *values], 1), len(values), [(0, 1)], params={"p": pairs})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("torchdec.backends.cuda.self_check._MOST_RUNS", len(pairs))
        patch.setattr("torchdec.backends.cuda.self_check.first_disagreement", lambda *_: "any")
        assert_same_on_cuda(problem, DEC(population=4), is_specialised, seed=0, stop=generations(1))


def test_every_operation_on_constants():
    """The specialised form shows them to the compiler, which may work the value out itself."""
    graph = Graph(10_000)
    x, constants = graph.leaf(Op.INPUT, 0), [graph.constant(each) for each in (0.3, 0.7, 1.1, 2.5)]
    values = [
        graph.apply(op, *(a, b, x)[: 3 if op == Op.WHERE else 2 if op < Op.WHERE else 1])
        for op in SAME_BITS
        for a, b in itertools.pairwise(constants)
    ]
    problem = problem_of_formula(Formula(graph.nodes, [x, *values], 1), len(values), [(0, 1)], params={"p": [0.0]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("torchdec.backends.cuda.self_check.first_disagreement", lambda *_: "any")
        assert_same_on_cuda(problem, DEC(population=4), is_specialised=True, seed=0, stop=generations(1))


@pytest.mark.parametrize("compile", [False, True])
def test_integers_log_variables_and_choices(compile):
    def cost(x):
        rate, count, size, wood = x.unbind(-1)
        return (rate * 100 - 1) ** 2 + (count - 3) ** 2 + (size - 1.4) ** 2 + wood

    bounds = [Real(1e-5, 1, log=True), Integer(0, 9), Choice([0.5, 1.5, 4]), Choice(["oak", "ash"])]
    problem = Problem(cost, bounds, inequalities=lambda x: x[..., 2] - x[..., 1])
    options = {"runs": 3, "seed": 0, "stop": generations(40), "compile": compile}
    best = assert_same_on_cuda(problem, "psfdec", rounds_alike=False, **options).best
    assert list(best.variables.values()) == [pytest.approx(0.01, rel=1e-2), 3, 1.5, "oak"]


def test_a_run_that_begins_on_a_plateau_does_not_converge_there():
    needle = Problem(lambda x: sphere(x - 0.5).clamp_max(1e-3), [(-2, 2)] * 2)
    found = assert_same_on_cuda(needle, DE(population=9), runs=9, seed=0, stop=Stop(stall_generations=3), compile=True)
    assert set(found.status) == {"converged", "max_generations"}


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (disc(), DEC(population=2500, filter=True, poll=True, filter_limit=math.inf)),
        (Problem(lambda x: x[..., 0] * x[..., 1] + x[..., 2], [(-1, 2)] * 3), DE(population=9000)),
        (Problem(lambda x: x[..., 0] - x[..., -1], [(-1, 1)] * 400), DEC(poll=True, poll_interval=2, poll_sample=32)),
    ],
    ids=["more members than threads", "more members than shared memory holds", "more variables than it holds"],
)
def test_runs_beyond_a_block(problem, method, compile):
    assert_same_on_cuda(problem, method, runs=2, seed=0, stop=generations(10), compile=compile)


def test_constants_that_are_on_the_gpu_are_recorded():
    table, order = torch.tensor([[1.0, 2], [0.5, -1]], dtype=torch.float64), torch.tensor([1, 0])

    def objective(x):
        matrix, places = table.to(x.device), order.to(x.device)
        y = torch.nn.functional.pad((x @ matrix)[..., places], (1, 0), value=0.25).index_select(-1, places + 1)
        y[..., places[:1]] = x[..., :1]
        return (torch.diag_embed(y).triu() - 0.5).square().sum((-1, -2))

    assert_same_on_cuda(Problem(objective, [(-2, 2)] * 2), "de", runs=2, seed=0, stop=generations(40), compile=True)
