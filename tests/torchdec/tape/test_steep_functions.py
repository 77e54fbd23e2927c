"""Functions that level off keep their slopes and curvatures, on a tape and in CasADi, however steep they are."""

import math

import casadi
import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from torch.nn import functional

from torchdec import Problem, load_problem, solve
from torchdec.tape import in_casadi
from torchdec.tape.recorder import record
from torchdec.tape.tape import Tape

STEEPNESS = 2000
ARGUMENTS = [-1e6, -2000, -745, -690, -400, -360, -30, -20.5, -3, -1e-9, 0.3, 19.5, 21.5, 30, 360, 400, 690, 2000, 1e6]


def logistic(z):
    return 1 / (1 + mpmath.exp(-z))


def softplus(z):
    return mpmath.log1p(mpmath.exp(z))


# Each in torch, and in arbitrary precision.
FUNCTIONS = {
    "sigmoid": (torch.sigmoid, logistic),
    "by hand": (lambda z: 1 / (1 + (-z).exp()), logistic),
    "a ratio": (lambda z: z.exp() / (1 + z.exp()), logistic),
    "squared": (lambda z: 3 / (1 + (-z).exp()) ** 2, lambda z: 3 * logistic(z) ** 2),
    "Richards": (lambda z: (1 + (-z).exp()) ** -1.3, lambda z: logistic(z) ** 1.3),
    "base ten": (lambda z: 1 / (1 + 10**-z), lambda z: logistic(z * mpmath.log(10))),
    "Hill": (lambda z: 1 / (1 + (1 + z / 3000) ** 3000), lambda z: 1 / (1 + (1 + z / 3000) ** 3000)),
    "Gompertz": (lambda z: (-(-z).exp()).exp(), lambda z: mpmath.exp(-mpmath.exp(min(-z, 50)))),
    "Planck": (lambda z: 1 / (z + 0.1).expm1(), lambda z: 1 / mpmath.expm1(z + 0.1)),
    "a soliton": (lambda z: 1 / z.cosh() ** 2, lambda z: mpmath.sech(z) ** 2),
    "sinh over cosh": (lambda z: z.sinh() / z.cosh(), mpmath.tanh),
    "a clamp": (lambda z: z.exp().clamp_max(2), lambda z: min(mpmath.exp(z), 2)),
    "tanh": (torch.tanh, mpmath.tanh),
    "silu": (functional.silu, lambda z: z * logistic(z)),
    "softplus": (lambda z: functional.softplus(z, threshold=50), softplus),
    "softplus by hand": (lambda z: (1 + z.exp()).log(), softplus),
    "logsigmoid": (functional.logsigmoid, lambda z: -softplus(-z)),
    "log of sigmoid": (lambda z: z.sigmoid().log(), lambda z: -softplus(-z)),
    "cross-entropy": (lambda z: (-z).sigmoid().log().clamp_min(-100), lambda z: max(-softplus(z), -100)),
    "logaddexp": (lambda z: torch.logaddexp(z, -z), lambda z: mpmath.log(2 * mpmath.cosh(z))),
    "softmax": (lambda z: torch.stack([z, 0 * z], -1).softmax(-1)[..., 0], logistic),
    "mish": (functional.mish, lambda z: z * mpmath.tanh(softplus(z))),
    "elu": (functional.elu, lambda z: z if z > 0 else mpmath.expm1(z)),
    "gelu": (functional.gelu, lambda z: z * mpmath.ncdf(z)),
    "ndtr": (torch.special.ndtr, mpmath.ncdf),
    "erfc": (torch.erfc, mpmath.erfc),
    "a root on one side": (lambda z: torch.where(z > 0, z.sqrt(), 0), lambda z: mpmath.sqrt(max(z, 0))),
}


def formula_of(function):
    x = torch.full((1, 1, 1), 1e-4, dtype=torch.float64)
    return record(lambda: function(x), x, [])


def in_casadi_with_derivatives(formula):
    x = casadi.SX.sym("x")
    value = in_casadi.evaluate(formula, x, casadi.SX(0, 1))
    curvature, slope = casadi.hessian(value, x)
    function = casadi.Function("f", [x], [value, slope, curvature])
    return lambda at: [float(each) for each in function(at)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_slopes_and_curvatures_are_right_wherever_there_is_a_value(name):
    function, exact = FUNCTIONS[name]
    formula = formula_of(lambda x: function(STEEPNESS * x))
    tape, symbolic = Tape(formula), in_casadi_with_derivatives(formula)
    for z in ARGUMENTS:
        x = np.array([z / STEEPNESS])
        value, *derivatives = symbolic(x)
        if not math.isfinite(tape.at(x, np.empty(0))[0]):
            assert not math.isfinite(value), z
            continue
        with mpmath.workdps(60):
            expected = [float(each) for each in mpmath.diffs(exact, mpmath.mpf(z), 2)]
        found = [value, derivatives[0] / STEEPNESS, derivatives[1] / STEEPNESS**2]
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12), z
        slope = tape.jacobians(x[None], np.empty((1, 0)), np.zeros(1, np.int64)).item()
        assert slope / STEEPNESS == pytest.approx(expected[1], rel=1e-9, abs=1e-12), z


@pytest.mark.parametrize("at", [-30, -1, 0, 1.999, 2, 2.001, 3, 6, 12, 26])
def test_erfc_keeps_its_digits_in_the_tail(at):
    slope = -2 / math.sqrt(math.pi) * math.exp(-(at**2))
    found = in_casadi_with_derivatives(formula_of(torch.erfc))(at)
    assert found == pytest.approx([math.erfc(at), slope, -2 * at * slope], rel=1e-11, abs=0)


CENTRES = torch.linspace(0.2, 0.8, 160, dtype=torch.float64)


def test_a_large_problem_with_a_steep_sigmoid():
    problem = Problem(lambda x: ((x - CENTRES) ** 2 + (STEEPNESS * (x - 1)).sigmoid()).sum(-1), [(0, 1)] * 160)
    assert solve(problem, seed=0, compile=True).best.fun == pytest.approx(0, abs=1e-9)


def test_a_large_model_with_a_steep_sigmoid_and_its_slope_in_torch():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(160), bounds=(0, 1))
    pairs = zip(model.x.values(), CENTRES.tolist(), strict=True)
    model.cost = pyo.Objective(expr=sum((x - c) ** 2 + 1 / (1 + pyo.exp(-STEEPNESS * (x - 1))) for x, c in pairs))
    model.write("model.nl")
    problem, x = load_problem("model.nl"), torch.zeros_like(CENTRES, requires_grad=True)
    assert solve(problem, seed=0).best.fun == pytest.approx(0, abs=1e-9)
    torch.testing.assert_close(torch.autograd.grad(problem.evaluate(x).fun, x)[0], -2 * CENTRES)
