"""The local solver and its QP solver, alone."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from torchdec import Status
from torchdec.kernels import statuses
from torchdec.kernels.compiler.pipeline import KernelCompiler
from torchdec.kernels.compiler.views import Layout
from torchdec.kernels.nlp.contract import Termination
from torchdec.kernels.nlp.qp import QP, QpSize, QpStatus, qp_lengths, solve_qp
from torchdec.kernels.nlp.standalone import iterates

carve_qp = QP.carver()


@numba.njit(pipeline_class=KernelCompiler)
def solve_in(scratch, spans):
    return solve_qp(carve_qp((scratch, scratch, scratch, scratch, scratch), spans))


def solved_qp(hessian, gradient, rows, offsets, lower, upper, penalty):
    layout = Layout("qp", QP, {"qp": qp_lengths(len(gradient), len(rows))})
    scratch = np.zeros(layout.lengths["scratch"])
    qp = layout.named("scratch", scratch)[0]
    qp["qp.size"] = QpSize.make(variables=len(gradient), rows=len(rows), penalty=penalty, accuracy=1e-13)
    qp["qp.hessian"], qp["qp.gradient"], qp["qp.rows"] = hessian.ravel(), gradient, rows.ravel()
    qp["qp.lower"], qp["qp.upper"] = np.append(lower, np.full(len(rows), -1e300)), np.append(upper, -offsets)
    return solve_in(scratch, layout.spans), qp["qp.step"]


@given(
    st.integers(0, 10**6),
    st.integers(1, 9),
    st.integers(0, 12),
    st.sampled_from(["plain", "repeated", "contradictory"]),
)
def test_the_qp_solver_matches_slsqp(seed, size, count, kind):
    rng, price = np.random.default_rng(seed), 30.0
    root = rng.normal(size=(size, size))
    hessian, gradient = root @ root.T + 0.01 * np.eye(size), rng.normal(size=size)
    rows, offsets = rng.normal(size=(count, size)), rng.normal(size=count) - 0.5
    if kind != "plain":
        sign = 1 if kind == "repeated" else -1
        rows, offsets = np.vstack([rows, sign * rows]), np.concatenate([offsets, sign * offsets + (sign < 0)])
    lower, upper, count = -rng.uniform(0, 1, size), rng.uniform(0.01, 1, size), len(rows)

    def cost(step):
        return step @ hessian @ step / 2 + gradient @ step + price * np.maximum(rows @ step + offsets, 0).sum()

    peer = minimize(
        lambda z: z[:size] @ hessian @ z[:size] / 2 + gradient @ z[:size] + price * z[size:].sum(),
        np.concatenate([np.zeros(size), np.maximum(offsets, 0)]),
        jac=lambda z: np.concatenate([hessian @ z[:size] + gradient, np.full(count, price)]),
        bounds=[*zip(lower, upper, strict=True), *[(0, None)] * count],
        constraints=[LinearConstraint(np.hstack([rows, -np.eye(count)]), ub=-offsets)] if count else [],
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    status, step = solved_qp(hessian, gradient, rows, offsets, lower, upper, price)
    is_broken = (rows @ step + offsets > 1e-9).any()
    assert status == (QpStatus.INCONSISTENT if is_broken else QpStatus.SOLVED)
    assert (lower - 1e-12 <= step).all()
    assert (step <= upper + 1e-12).all()
    assert cost(step) <= cost(peer.x[:size]) + 1e-6
    assert cost(step) == pytest.approx(cost(peer.x[:size]), rel=1e-3, abs=1e-5)


def test_a_qp_that_is_not_convex_fails_and_says_so():
    ones = np.ones(2)
    assert solved_qp(np.diag([1.0, -1]), ones, np.empty((0, 2)), np.empty(0), -ones, ones, 1)[0] == QpStatus.FAILED


def on_a_circle(x):
    return np.array([x.sum(), x @ x - 2])


@pytest.mark.parametrize("jacobian", [None, lambda x: np.stack([np.ones(2), 2 * x])], ids=["differences", "exact"])
def test_the_solver_runs_and_is_traced_alone(jacobian):
    trace = [
        each.copy()
        for each in iterates(
            on_a_circle,
            jacobian,
            np.array([2.0, 0.5]),
            np.tile([-3.0, 3], (2, 1)),
            0,
            kkt_tolerance=1e-6,
            stops_at_kkt_point=True,
        )
    ]
    assert [each["solver.report"]["iterations"] for each in trace] == list(range(len(trace)))
    assert trace[-1]["solver.report"]["termination"] == Termination.KKT_POINT
    assert trace[-1]["solver.x"] == pytest.approx([-1, -1], abs=1e-5)
    assert trace[-1]["solver.multipliers"] == pytest.approx([0.5], abs=1e-5)


def test_it_says_why_it_ended():
    def termination(values, **options):
        *_, last = iterates(values, None, np.array([2.0, 0.5]), np.tile([-3.0, 3], (2, 1)), 0, **options)
        return last["solver.report"]["termination"]

    assert termination(on_a_circle, max_iterations=2) == Termination.ITERATION_LIMIT
    assert termination(lambda x: np.array([x[0], x.sum() - 9])) == Termination.INFEASIBLE


def test_the_kernels_status_codes_are_the_library_s():
    codes = {name: code for name, code in vars(statuses).items() if name.isupper()}
    assert codes == {name: Status[name].code for name in codes} != {}
