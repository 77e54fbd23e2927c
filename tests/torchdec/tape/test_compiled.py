"""A compiled tape against the interpreter, bit for bit; and when one is compiled."""

import gc
import itertools
import math
import pickle

import numpy as np
import pytest
import torch

import torchdec
from torchdec.kernels.tape import jacobians, replay
from torchdec.kernels.tape.opcodes import Op
from torchdec.tape import compiling
from torchdec.tape.graph import Formula, Graph
from torchdec.tape.meanings import OPERATIONS
from torchdec.tape.tape import Tape

AWKWARD = [
    0.0,
    -0.0,
    0.5,
    -0.5,
    1.0,
    -1.0,
    2.5,
    1e-310,
    1e-200,
    700.5,
    -800.0,
    3e7,
    1e300,
    math.inf,
    -math.inf,
    math.nan,
]


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """The names of the functions that are compiled, by tapes that start with none."""
    names, compile = [], compiling.MachineCode
    monkeypatch.setattr(compiling, "MachineCode", lambda *given: names.append(given[1]) or compile(*given))
    compiling._shared_forms.cache_clear()
    yield names
    compiling._shared_forms.cache_clear()


@pytest.fixture
def at_any_cost(monkeypatch):
    monkeypatch.setattr(compiling, "_LOST_IN_A_CALL", 0)


def arity(op):
    return 3 if op == Op.WHERE else 2 if op < Op.WHERE else 1


def both_forms(tape, dtype):
    _, runnable, room = tape.as_callee(np.dtype(dtype), math.inf, math.inf)
    assert runnable[3] and runnable[4]
    return [(*tape.program, 0, 0, 0), runnable], room


def bits(numbers):
    return np.where(np.isnan(numbers), math.nan, numbers).tobytes()


def assert_same_bits(tape, points, params):
    """At points (n, rows, P), each row with its own `params` (rows, p)."""
    (size, rows, count), found = points.shape, []
    owners, status = np.arange(rows), np.zeros((rows, 1), np.int64)
    singles = np.ascontiguousarray(points.reshape(size, -1).T, float)
    forms, room = both_forms(tape, points.dtype)
    for runnable in forms:
        values = np.full((len(tape.formula.outputs), rows, count), 7, points.dtype)
        slopes = np.full((len(singles), len(values), size), 7.0)
        replay.replay(0, rows, status, runnable, points, params, owners, values, np.empty(room))
        jacobians.differentiate(0, len(singles), runnable, singles, params, owners.repeat(count), slopes)
        found.append((bits(values), bits(slopes)))
    assert found[0][0] == found[1][0]
    assert found[0][1] == found[1][1]


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("op", OPERATIONS, ids=lambda op: op.name)
def test_each_operation_at_awkward_arguments(op, at_any_cost):
    graph = Graph(99)
    inputs = [graph.leaf(Op.INPUT, k) for k in range(arity(op))]
    steep = [graph.apply(Op.SQRT, inputs[0]), *(graph.shifted(graph.scaled(each, -3), 0.0) for each in inputs[1:])]
    tape = Tape(Formula(graph.nodes, [graph.apply(op, *inputs), graph.apply(op, *steep)], arity(op)))
    points = np.array(list(itertools.product(AWKWARD, repeat=arity(op)))).T[:, None]
    for dtype in (np.float64, np.float32):
        assert_same_bits(tape, np.ascontiguousarray(points, dtype), np.empty((1, 0)))


def random_tape(rng, size, params):
    graph = Graph(9999)
    nodes = [graph.leaf(Op.INPUT, k) for k in range(size)] + [graph.leaf(Op.PARAM, k) for k in range(params)]
    nodes += [graph.constant(value) for value in (0.5, -2, 0, 1)]
    for op in map(Op, rng.choice([Op.ADD, Op.SUB, Op.MUL] * 20 + [Op.SIN] * 5 + [*OPERATIONS], 70)):
        nodes.append(graph.apply(op, *(nodes[k] for k in rng.integers(0, len(nodes), arity(op)))))
    return Tape(Formula(graph.nodes, [nodes[0], nodes[size + params], *nodes[-12:], nodes[-1]], size))


@pytest.mark.parametrize("seed", range(16))
def test_random_formulas_with_params_in_rows_of_any_length(seed, at_any_cost):
    rng, size = np.random.default_rng(seed), (1, 4, 7, 19)[seed % 4]
    tape = random_tape(rng, size, params=3)
    for rows, count in ((1, 8), (21, 1), (5, 3), (3, 9), (2, 101), (1, 7)):
        assert_same_bits(tape, rng.uniform(-2, 2, (size, rows, count)).round(1), rng.normal(size=(rows, 5)))


@pytest.mark.parametrize("count", [1, 3, 13])
def test_it_writes_no_rows_but_its_own_and_passes_over_none_that_is_live(count, at_any_cost):
    rng = np.random.default_rng(0)
    tape, points, params = random_tape(rng, 4, params=2), rng.normal(size=(4, 40, count)), rng.normal(size=(40, 2))
    owners, status, found = rng.permutation(40), (rng.random((40, 1)) < 0.85).astype(np.int64), []
    forms, room = both_forms(tape, float)
    for runnable in forms:
        found.append(np.full((len(tape.formula.outputs), 40, count), 7.0))
        replay.replay(5, 34, status, runnable, points, params, owners, found[-1], np.empty(room))
    assert (found[1][:, :5] == 7).all() and (found[1][:, 34:] == 7).all()
    assert bits(found[0][:, status[owners, 0] == 0]) == bits(found[1][:, status[owners, 0] == 0])


def sweep():
    aims = torch.linspace(-2, 2, 12, dtype=torch.float64)
    return torchdec.Problem(
        lambda x, aim: (x - aim[..., None]).square().sum(-1) + (3 * x).cos().sum(-1) / (2 + x[..., 0].sin()),
        [(-2, 2)] * 3,
        inequalities=lambda x: x.square().sum(-1).sqrt() - 2,
        params={"aim": aims},
    )


@pytest.mark.parametrize("method", ["psfdec-pfp", "ga-pfp", "auto", "sqp"])
def test_a_solve_is_the_same_whenever_its_tape_is_compiled(method, compiled, at_any_cost, monkeypatch):
    monkeypatch.setattr(compiling, "_TO_COMPILE_A_VALUE", 0)
    monkeypatch.setattr(compiling, "_TO_COMPILE_A_SLOPE", 0)
    results, stop = [], torchdec.Stop(max_generations=40)
    for seconds in (math.inf, 1e-5, 1e-12):
        monkeypatch.setattr(compiling, "_TO_START_COMPILING", seconds)
        compiling._shared_forms.cache_clear()
        results.append(torchdec.solve(sweep(), method, seed=0, stop=stop, compile=True))
        assert bool(compiled) == (seconds < math.inf)
    assert set(compiled) == ({"values", "slopes"} if method in ("auto", "sqp") else {"values"})
    for result in results[1:]:
        assert torch.equal(result.x, results[0].x) and torch.equal(result.history.fun, results[0].history.fun)


def test_only_long_work_compiles_and_equal_tapes_share_it(compiled):
    def solve(runs, generations):
        problem = torchdec.Problem(lambda x: (x - 0.1).square().sum(-1) * x[..., 0].abs(), [(-1, 1)] * 8)
        stop = torchdec.Stop(max_generations=generations, stall_generations=0)
        torchdec.solve(problem, "dec-pfp", runs=runs, seed=0, stop=stop, compile=True)

    solve(1, 1000)
    solve(100, 20)
    assert compiled == []
    solve(100, 600)
    assert compiled == ["values"]
    solve(100, 600)
    assert compiled == ["values"]


def test_a_chain_of_sines_and_a_very_long_tape_stay_with_the_interpreter(compiled):
    for op, length in ((Op.SIN, 30), (Op.ABS, 9000)):
        graph = Graph(99_999)
        node = graph.leaf(Op.INPUT, 0)
        for _ in range(length):
            node = graph.apply(op, node)
        Tape(Formula(graph.nodes, [node], 1)).as_callee(np.dtype(float), 1e15)
    assert compiled == []


def test_a_compiled_tape_outlives_the_cache_and_can_be_pickled(at_any_cost):
    rng = np.random.default_rng(1)
    tape, points, params = random_tape(rng, 3, params=1), rng.normal(size=(3, 1, 20)), np.ones((1, 1))
    both_forms(tape, float)
    copy = pickle.loads(pickle.dumps(tape))
    compiling._shared_forms.cache_clear()
    gc.collect()
    arguments = points, params, np.zeros(1, np.int64), np.zeros((1, 1), np.int64)
    assert bits(tape.outputs(*arguments)) == bits(copy.outputs(*arguments))
