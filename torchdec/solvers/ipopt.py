"""Ipopt (Wächter and Biegler, 2006), with MUMPS and exact sparse derivatives, all from CasADi's wheel."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from casadi import SX

from ..tape.in_casadi import evaluate
from .job import Array, Job, Model, Solution

_QUIET: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or else it would read ipopt.opt from the user's folder
    "bound_relax_factor": 0,  # by default it widens bounds and inequalities, and ends outside them
    "mumps_permuting_scaling": 0,  # MUMPS's own scaling takes up to two thirds of an iteration
    "mumps_scaling": 0,
}
_NEAR_START = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
_AT_SOLUTION = {"mu_init": 1e-8, "bound_push": 1e-9, "bound_frac": 1e-9}
_SHORT_STEP = 0.1  # a job whose first is shorter wants to stay near its start
_PENALTY_ITERATIONS, _PENALTY_TOLERANCE = 80, 1e-4
_TOLERANCE, _ACCURACY = 1e-9, 1e-6
_NEARLY = 1e-6  # feasible, or on a bound
_LEAST_BAND = 1e-6  # a narrower one has too little interior to be worth using
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


class _Watch(casadi.Callback):
    """Ipopt calls it in each iteration. Its inputs are empty, so that nothing is copied."""

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        super().__init__()
        self._should_stop = should_stop
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        return [int(self._should_stop())]


class Ipopt:
    """Minimises weight f + sum(s^2) subject to g - s <= 0 and h - s = 0, where s is zero but for a penalty."""

    def __init__(self, model: Model) -> None:
        self._model, size, rows = model, model.formula.size, len(model.formula.outputs) - 1
        x, slacks, params, weight = SX.sym("x", size), SX.sym("s", rows), SX.sym("p", model.params), SX.sym("w")
        outputs = evaluate(model.formula, x, params)
        self._outputs = casadi.Function("outputs", [x, params], [outputs])
        whole = [casadi.vertcat(x, slacks), casadi.vertcat(params, weight)]
        sides = [
            casadi.densify(each) for each in (weight * outputs[0] + casadi.sumsqr(slacks), outputs[1:, 0] - slacks)
        ]
        self._nlp = casadi.Function("nlp", whole, sides, ["x", "p"], ["f", "g"])
        first = casadi.nlpsol("first", "ipopt", self._nlp, _QUIET | {"ipopt": _OPTIONS})
        names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        self._derivatives = {option: first.get_function(name) for option, name in names.items()}
        band = model.band * (1 - 1e-4) * (model.band >= _LEAST_BAND)
        self._is_equality = np.arange(rows) >= model.inequalities
        self._low, self._high = np.where(self._is_equality, -band, -np.inf), band * self._is_equality

    def __call__(self, job: Job, should_stop: Callable[[], bool]) -> Solution:
        scale, size, effort = job.scale, len(job.start), [0, 0]

        def solve(start: Array, options: dict[str, Any], weight: float = 1.0, inset: float = 0.0) -> tuple[Any, bool]:
            """`start` has slacks after x if they are free."""
            slack, left = np.full(len(self._low), np.inf if len(start) > size else 0), job.max_iterations - effort[0]
            watch = _Watch(should_stop)
            settings = (
                _OPTIONS | {"tol": _TOLERANCE, "constr_viol_tol": max(self._model.tolerance / 10, 1e-12)} | options
            )
            settings["max_iter"] = max(0, min(left, options.get("max_iter", left)))
            arguments: dict[str, Any] = _QUIET | self._derivatives | {"iteration_callback": watch, "ipopt": settings}
            solver = casadi.nlpsol("search", "ipopt", self._nlp, arguments)
            found = solver(
                x0=np.pad(start, (0, size + len(slack) - len(start))),
                p=np.append(job.params, weight / scale),
                lbx=np.append(job.lower, -slack),
                ubx=np.append(job.upper, slack),
                lbg=self._low,
                ubg=self._high - inset * ~self._is_equality,
            )
            stats = solver.stats()
            effort[:] = effort[0] + max(stats.get("iter_count", 0), 0) + 1, effort[1] + stats["n_call_nlp_f"]
            return {name: value.full().ravel() for name, value in found.items()}, stats["return_status"] in _SOLVED

        start, options = job.start, _NEAR_START if job.first_step < _SHORT_STEP else {}
        if job.penalty_start and len(self._low):
            broken = np.nan_to_num(self._excess(start, job.params, signed=True), posinf=0, neginf=0)
            loose = {"tol": _PENALTY_TOLERANCE, "max_iter": _PENALTY_ITERATIONS}
            start, options = solve(np.append(start, broken), loose, job.penalty_start)[0]["x"][:size], _NEAR_START
        found, is_optimal = solve(start, options)
        outside = self._excess(found["x"][:size], job.params).max(initial=0)
        if is_optimal and 0 < outside < _NEARLY:  # it meets g - s = 0 and s < 0, each to its own tolerance
            found, is_optimal = solve(found["x"][:size], _AT_SOLUTION, inset=2 * outside)
        return self._solution(job, found, is_optimal, scale, effort)

    def _excess(self, x: Array, params: Array, signed: bool = False) -> Array:
        """By how much each row (m - 1,) is broken."""
        rows = self._outputs(x, params).full().ravel()[1:]
        excess: Array = np.where(self._is_equality, rows if signed else np.abs(rows) - self._model.tolerance, rows)
        return np.where(self._is_equality & signed, excess, excess.clip(0))

    def _solution(
        self, job: Job, found: dict[str, Array], is_optimal: bool, scale: float, effort: list[int]
    ) -> Solution:
        """An interior point has no exact zeros. Of a slack and its multiplier, the smaller is taken for zero."""
        size = len(job.start)
        x, gradient = np.nan_to_num(found["x"][:size]).clip(job.lower, job.upper), -found["lam_x"][:size]
        bound = np.where(gradient > 0, job.lower, job.upper)
        is_held = np.abs(x - bound) <= np.minimum(np.abs(gradient), _NEARLY * (1 + np.abs(x)))
        if is_optimal and not self._excess(snapped := np.where(is_held, bound, x), job.params).any():
            x = snapped
        multipliers = found["lam_g"] * (self._is_equality | (found["lam_g"] > -found["g"]))
        accuracy = _ACCURACY * scale * max(1.0, abs(float(found["f"][0])))
        return Solution(x, scale * multipliers, scale * gradient * is_held, is_optimal, accuracy, *effort)
