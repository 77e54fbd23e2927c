"""A front has its true ends, in any units."""

import pyomo.environ as pyo
import pytest
import torch
from fronts import SPRING

from torchdec import Integer, Problem, Stop, from_callable, load_problem, trade_off
from torchdec.sweeps.stages import Stages


def bowl(a, b):
    return (1 - a) ** 2 + (b - 0.4) ** 2


# Both objectives on [0, 1]^2, and their values at the first end and at the last.
CURVES = {
    "a bound": (lambda a, b: a, bowl, [0, 1, 1, 0]),
    "a valley": (lambda a, b: (a - 0.3) ** 2, bowl, [0, 0.49, 0.49, 0]),
    "a plateau": (lambda a, b: (a - 0.5).relu(), bowl, [0, 0.25, 0.5, 0]),
    "a ring": (
        lambda a, b: (a**2 + b**2 - 0.25) ** 2,
        lambda a, b: (a - 0.6) ** 2 + (b - 0.8) ** 2,
        [0, 0.25, 0.5625, 0],
    ),
    "no tie": (lambda a, b: (a - 0.7) ** 2 + b**2, bowl, [0, 0.25, 0.25, 0]),
    "a long tail": (lambda a, b: a, lambda a, b: (-25 * a).exp(), [0, 1, 1, 0]),
}


def of_x(function):
    return lambda x: function(*x.unbind(-1))


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("method", ["auto", "sqp"])
@pytest.mark.parametrize("name", CURVES)
def test_no_end_is_dominated_or_cut_short(name, method, is_flipped):
    *functions, ends = CURVES[name]
    first, second = map(of_x, functions[:: -1 if is_flipped else 1])
    options = {"method": method, "compile": True, "stop": Stop(max_evaluations=3000)}
    front = trade_off(Problem(first, [(0, 1)] * 2), second, points=5, seed=0, **options)
    assert len(front) == 5
    assert front.objectives[[0, -1]].flatten().tolist() == pytest.approx(ends[:: -1 if is_flipped else 1], abs=2e-5)


@pytest.mark.parametrize(
    ("scales", "offsets", "unit"),
    [((1e-8, 1e8), (0, 0), 1e8), ((1e8, 1e-8), (0, 0), 1e-8), ((1, 1), (1e8, 0), 1), ((1, 1), (0, -1e8), 1)],
)
def test_units_and_offsets_change_nothing(scales, offsets, unit):
    problem = Problem(lambda x: scales[0] * x[..., 0] / unit + offsets[0], [(0, unit)] * 2)
    front = trade_off(problem, lambda x: scales[1] * of_x(bowl)(x / unit) + offsets[1], points=6, seed=0, compile=True)
    a, b = (front.x / unit).unbind(-1)
    assert (a[0], a[-1]) == pytest.approx((0, 1), abs=1e-3)
    assert b.tolist() == pytest.approx([0.4] * 6, abs=1e-3)


@pytest.mark.parametrize(("points", "offset"), [(3, 0), (7, 0), (7, 1e4)])
def test_the_end_of_a_long_tail_is_no_tie_with_its_neighbour(points, offset):
    problem = Problem(lambda x: (-25 * x[..., 0]).exp() + offset, [(0, 1)])
    front = trade_off(problem, lambda x: x[..., 0], points=points, seed=0, compile=True)
    assert (len(front), front.x[[0, -1], 0].tolist()) == (points, pytest.approx([1, 0], abs=0.01))


def test_objectives_that_do_not_compete_give_one_design():
    problem = Problem(lambda x: (x[..., 0] - 0.3) ** 2, [(0, 1)] * 2)
    front = trade_off(problem, lambda x: (x[..., 1] - 0.4) ** 2, points=6, seed=0, compile=True)
    assert front.x.tolist() == [pytest.approx([0.3, 0.4], abs=1e-6)]


def test_a_black_box_breaks_a_tie_on_a_curved_constraint_with_few_calls():
    def simulate(x):
        return x[0] + x[1], {"disc": x[0] ** 2 + x[1] ** 2 - 1, "loss": bowl(x[0], x[2]) + x[1] ** 2}

    for seed in range(5):
        front = trade_off(from_callable(simulate, [(-1, 1)] * 3), "loss", 4, seed=seed, stop=Stop(max_evaluations=300))
        assert front.x[0].tolist() == pytest.approx([-(0.5**0.5), -(0.5**0.5), 0.4], abs=0.01)


def test_a_tie_among_integers_and_two_points_alone():
    problem = Problem(lambda x: x[..., 0], [Integer(0, 3), Integer(0, 40)])
    front = trade_off(problem, lambda x: (x[..., 1] - 17).abs() - x[..., 0], points=2, seed=0, compile=True)
    assert front.x.tolist() == [[0, 17], [3, 17]]


def test_the_spring_reaches_its_least_stress():
    front = trade_off(SPRING, "stress", points=12, seed=0, compile=True)
    assert (len(front), front.objectives[-1].tolist()) == (12, pytest.approx([640.14, -492.83], abs=0.01))


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_an_end_outlives_any_one_solve_that_fails(failing, monkeypatch):
    solve, solves = Stages.solve, iter(range(99))

    def solve_poorly(self, problem, **own):
        if next(solves) == failing:
            own |= {"stop": Stop(max_evaluations=1), "x0": [0.5, 0.9]}
        return solve(self, problem, **own)

    monkeypatch.setattr(Stages, "solve", solve_poorly)
    first, second, ends = CURVES["no tie"]
    front = trade_off(Problem(of_x(first), [(0, 1)] * 2), of_x(second), points=8, seed=0, method="sqp")
    assert front.objectives[[0, -1]].flatten().tolist() == pytest.approx(ends, abs=1e-6)


def test_a_model_with_an_ordered_set_keeps_its_binaries_hidden():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 2))
    model.cost = pyo.Objective(expr=model.x[0] + 3 * model.x[1])
    model.set = pyo.SOSConstraint(var=model.x, sos=1)
    model.write("model.nl")
    problem = load_problem("model.nl")
    front = trade_off(problem, lambda x: -x[..., 0] - 2 * x.flip(-1)[..., 0], points=6, seed=0, compile=True)
    assert front.x.amin(-1).max() < 1e-8
    torch.testing.assert_close(front.x[[0, -1]], front.x.new_tensor([[0, 0], [0, 2]]))
