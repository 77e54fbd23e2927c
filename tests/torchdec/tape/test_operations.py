"""Each operation of a tape, and its derivative, against torch."""

import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchdec.kernels.tape.opcodes import Op
from torchdec.tape import in_casadi
from torchdec.tape.graph import Formula, Graph
from torchdec.tape.in_torch import MEANINGS, evaluate
from torchdec.tape.meanings import OPERATIONS
from torchdec.tape.tape import Tape
from torchdec.tape.tightening import tightened

AWKWARD = [0.0, 0.5, -0.5, 1.0, -1.0, 2.5, -3.0, 1e-310, 1e-9, 700.5, -800.0, 3e7, 1e300, math.inf, -math.inf, math.nan]
NO_PARAMS = np.empty((1, 0))


def arity(op):
    return 3 if op == Op.WHERE else 2 if op < Op.WHERE else 1


def tape_of(op):
    graph = Graph(9)
    return Tape(
        Formula(graph.nodes, [graph.apply(op, *(graph.leaf(Op.INPUT, k) for k in range(arity(op))))], arity(op))
    )


def replayed(tape, x):
    points = np.ascontiguousarray(x.T.numpy())[:, None]
    return torch.from_numpy(tape.outputs(points, NO_PARAMS, np.zeros(1, np.int64), np.zeros((1, 1), np.int64)))[:, 0].T


def test_every_operation_of_a_graph_has_all_its_meanings():
    assert {op for op in Op if op >= Op.ADD} == OPERATIONS.keys() == MEANINGS.keys() == in_casadi.MEANINGS.keys()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize("op", MEANINGS, ids=lambda op: op.name)
def test_values_at_awkward_arguments(op, dtype):
    x = torch.tensor(list(itertools.product(AWKWARD, repeat=arity(op))), dtype=dtype)
    x = x[(x[:, 0] / x[:, -1]).abs().nan_to_num(0) < 1e300] if op == Op.FMOD else x  # torch's vector routine overflows
    expected = evaluate(tape_of(op).formula, x.double()).to(dtype)
    torch.testing.assert_close(
        replayed(tape_of(op), x), expected, rtol=4 * torch.finfo(dtype).eps, atol=1e-320, equal_nan=True
    )


@pytest.mark.parametrize("op", MEANINGS, ids=lambda op: op.name)
@given(st.data())
def test_slopes_match_autograd_at_kinks_and_ties_too(op, data):
    number = st.sampled_from([0.0, 0.5, 1.0, -1.0]) | st.floats(0.01, 4) | st.floats(-4, -0.01)
    x = torch.tensor([data.draw(st.lists(number, min_size=arity(op), max_size=arity(op)))], dtype=torch.float64)
    value = evaluate(tape_of(op).formula, x.requires_grad_()).sum()
    (expected,) = torch.autograd.grad(value + 0 * x.sum(), x)
    slopes = torch.from_numpy(tape_of(op).jacobians(x.detach().numpy(), NO_PARAMS, np.zeros(1, np.int64)))[0]
    if value.isfinite() and expected.isfinite().all() and x.any() | (op != Op.ATAN2):
        torch.testing.assert_close(slopes, expected, rtol=1e-9, atol=1e-12)
    elif value.isfinite() and op != Op.ATAN2:
        assert not slopes.isfinite().all()


@pytest.mark.parametrize("op", [Op.ADD, Op.SUB, Op.MUL, Op.DIV], ids=lambda op: op.name)
def test_operands_that_are_scaled_or_shifted_round_as_in_torch(op):
    graph = Graph(999)
    x, y = (graph.leaf(Op.INPUT, k) for k in range(2))
    operands = [x, y, graph.scaled(x, -0.3), graph.shifted(y, 0.7), graph.shifted(graph.scaled(y, 1.9), -0.1)]
    formula = Formula(graph.nodes, [graph.apply(op, *pair) for pair in itertools.product(operands, repeat=2)], 2)
    tape, points = Tape(formula), torch.tensor(list(itertools.product([*AWKWARD, 0.37], repeat=2)), dtype=torch.float64)
    torch.testing.assert_close(replayed(tape, points), evaluate(formula, points), rtol=0, atol=0, equal_nan=True)
    point = torch.tensor([[1.3, -2.1]], dtype=torch.float64)
    expected = torch.autograd.functional.jacobian(lambda x: evaluate(formula, x), point)[0, :, 0]
    np.testing.assert_allclose(tape.jacobians(point.numpy(), NO_PARAMS, np.zeros(1, np.int64))[0], expected, atol=1e-14)


@pytest.mark.parametrize(
    ("op", "spans"),
    [(Op.SIN, (1e-3, 7, 9e5)), (Op.COS, (1e-3, 7, 9e5)), (Op.EXP, (1e-3, 2, 699)), (Op.LOG, (1e-3, 2, 699))],
)
def test_the_vector_routines_are_within_two_units_in_the_last_place(op, spans):
    x = np.concatenate(
        [np.random.default_rng(0).uniform(-span, span, 30_001) for span in spans] + [np.arange(999) * np.pi / 2]
    )
    x = np.exp(x[np.abs(x) < 700]) if op == Op.LOG else x[np.abs(x) < 700] if op == Op.EXP else x
    exact = getattr(np, op.name.lower())(x.astype(np.longdouble))
    error = np.abs(replayed(tape_of(op), torch.from_numpy(x[:, None]))[:, 0].numpy() - exact) / np.spacing(
        np.abs(exact).astype(float)
    )
    assert error.max() <= 2.5  # half a unit is that of the reference, where a long double is only a double


@given(st.integers(0, 10**6))
def test_tightening_never_cuts_off_a_feasible_point(seed):
    rng, graph = np.random.default_rng(seed), Graph(999)
    nodes = [graph.leaf(Op.INPUT, k) for k in range(3)]
    linear = [graph.chain(Op.ADD, [graph.scaled(node, rng.normal()) for node in nodes]) for _ in range(4)]
    nodes += [graph.constant(value) for value in (0.5, -2, 3)]
    common = [Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.EXP, Op.LOG, Op.SQRT, Op.ABS, Op.POW] * 4
    for op in rng.choice([*common, *MEANINGS], 9):
        nodes.append(graph.apply(Op(op), *(nodes[k] for k in rng.integers(0, len(nodes), arity(Op(op))))))
    x = torch.from_numpy(
        rng.choice([-1, 1], (4000, 3)) * 10 ** rng.uniform(-2, 3, (4000, 3)) * rng.integers(0, 9, (4000, 3)).clip(0, 1)
    )
    x[:, 0] = x[:, 0].round()
    rows = [*nodes[-2:], *linear]
    limits = (
        evaluate(Formula(graph.nodes, rows, 3), x).nan_to_num(0, 0, 0).quantile(0.8, 0, interpolation="lower").tolist()
    )
    formula = Formula(
        graph.nodes, [nodes[-3], *(graph.shifted(row, -limit) for row, limit in zip(rows, limits, strict=True))], 3
    )
    values = evaluate(formula, x)
    feasible = x[values[:, 0].isfinite() & (values[:, 1:] <= 0).all(-1)].numpy()
    lower, upper = tightened(
        formula, np.array([[-np.inf, np.inf], [-1e3, np.inf], [-1e3, 1e3]]), [True, False, False], 6, 0
    ).T
    assert ((feasible >= lower) & (feasible <= upper)).all()


def test_propagation_and_linear_programs_each_find_bounds():
    graph = Graph(99)
    x, y, z = (graph.leaf(Op.INPUT, k) for k in range(3))
    plus, minus = graph.apply(Op.ADD, x, y), graph.apply(Op.SUB, x, y)
    diamond = [graph.shifted(graph.scaled(side, sign), -2) for side in (plus, minus) for sign in (1, -1)]
    disc = graph.shifted(graph.apply(Op.ADD, graph.power(z, graph.constant(2)), graph.apply(Op.SIN, x)), -10.5)
    bounds = tightened(
        Formula(graph.nodes, [x, *diamond, disc], 3), np.array([[-np.inf, np.inf]] * 3), [False, False, True], 5, 0
    )
    np.testing.assert_allclose(bounds, [[-2, 2], [-2, 2], [-3, 3]], atol=1e-4)


def test_tightening_keeps_a_point_that_is_planted_in_badly_scaled_rows():
    narrowed = 0
    for seed in range(250):
        rng, graph = np.random.default_rng(seed), Graph(999)
        size, count = rng.integers(2, 6), rng.integers(2, 9)
        point = rng.choice([-1, 1, 1], size) * 10 ** rng.uniform(-4, 12, size)
        rows = rng.choice([-1, 0, 1], (count, size)) * 10 ** rng.uniform(-8, 8, (count, size))
        limits = rows @ point + np.abs(rows) @ np.abs(point) * rng.choice([1e-14, 1e-3, 1], count)
        sums = [
            graph.chain(Op.ADD, [graph.scaled(graph.leaf(Op.INPUT, k), a) for k, a in enumerate(row)]) for row in rows
        ]
        formula = Formula(graph.nodes, [sums[0], *map(graph.shifted, sums, -limits)], size)
        stated = point[:, None] + np.abs(point)[:, None] * rng.choice([0, 1, 1e3, np.inf], (size, 2)) * [-1, 1]
        lower, upper = (box := tightened(formula, stated, [False] * size, count, 0)).T
        assert ((lower <= point) & (point <= upper)).all(), seed
        narrowed += (box != stated).any()
    assert narrowed > 60
