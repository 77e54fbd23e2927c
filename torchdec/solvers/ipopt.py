"""Ipopt (Wächter and Biegler, 2006), with MUMPS and exact sparse derivatives, all from CasADi's wheel.

Its tolerances are absolute, and an interior point has no exact zeros. So its answer is only a proposal. One that may be
its run's best goes before the judge, and is solved again in units that suit it until the judge accepts it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.judge import ALL_NOISE
from ..kernels.multistart.probes import FAR_OUT
from ..kernels.verdicts import Points, Verdicts, verdicts_on
from .ipopt_nlp import IpoptNlp, Iterate, Ranges, Units
from .ipopt_units import fitted_units
from .job import Array, FormulaModel, LocalJob, LocalSolution

_NEAR_START = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
_AT_SOLUTION = {"mu_init": 1e-8, "bound_push": 1e-9, "bound_frac": 1e-9}
_WARM_START = {"warm_start_init_point": "yes", "mu_init": 1e-11, "max_iter": 20} | {
    f"warm_start_{name}": 1e-14
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}
_STRICT = {"tol": 1e-13, "acceptable_tol": 1e-9, "acceptable_iter": 4, "nlp_scaling_method": "none"}
_SHORT_STEP = 0.1  # a job whose first is shorter wants to stay near its start
_PENALTY_ITERATIONS, _PENALTY_TOLERANCE = 80, 1e-4
_TOLERANCE, _ACCURACY = 1e-9, 1e-6
_NEARLY = 1e-6  # feasible, or on a bound, in the units of a solve
_LEAST_BAND = 1e-6  # in those units, a narrower one has too little interior to be worth using
_LEAST_STRICT_BAND = 1e-13
_ACCEPTED = 1e-6  # a KKT residual
_COLD_START = _NEAR_START | {"max_iter": 60}
# Each with a factor for the unit of f, which is guessed from its largest terms.
_POLISHES = (_WARM_START, 1.0), (_COLD_START, 1.0), (_WARM_START, 1e-3), (_COLD_START, 1e-3)
_REACHES = _NEARLY, 1e-9, 1e-12, 0.0
_TOWARDS_BOUNDS = 100.0  # where a bound only just holds, the barrier leaves its slack and multiplier of a size
_RESIDUES = 0.0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3  # that the barrier may leave of a multiplier of zero
_NO_BOUND = 1e19
_EPS = float(np.finfo(float).eps)


class _Judged(NamedTuple):
    """A proposal with the `values` (m,) at its x, their `jacobian`'s entries, and its `curvatures` (n,)."""

    x: Array
    values: Array
    jacobian: Array
    curvatures: Array
    verdict: Verdicts
    is_feasible: bool

    @property
    def residual(self) -> float:
        return float(self.verdict.residuals) if self.is_feasible else np.inf


class Ipopt:
    def __init__(self, model: FormulaModel) -> None:
        self._model, self._nlp = model, IpoptNlp(model)

    def __call__(self, job: LocalJob, should_stop: Callable[[], bool]) -> LocalSolution:
        return _Search(self._model, self._nlp, job, should_stop).solution()


class _Search:
    """The solves of one job, which share its iterations."""

    def __init__(self, model: FormulaModel, nlp: IpoptNlp, job: LocalJob, should_stop: Callable[[], bool]) -> None:
        self._model, self._nlp, self._job, self._should_stop = model, nlp, job, should_stop
        self._is_equality = np.arange(len(model.formula.outputs) - 1) >= model.inequalities
        self._limits = np.where(self._is_equality, model.band, 0.0)
        self._limits[: len(model.rooms)] -= model.rooms
        self._iterations = self._values = 0
        self._most_iterations = job.max_iterations

    def solution(self) -> LocalSolution:
        job, size, rows = self._job, len(self._job.start), len(self._limits)
        units = Units(np.zeros(size), np.ones(size), np.ones(rows), job.scale)
        start = Iterate(job.start, np.zeros(rows), np.zeros(size))
        found, is_optimal = self._first_solve(start, units)
        x, multipliers, _ = self._crossed_over(found, units) if is_optimal else found
        values = self._nlp.values(x, job.params)
        if self._excess(values).any() or not values[0] <= self._fun(found.x) + _ACCURACY * job.scale:
            x, values = found.x, self._nlp.values(found.x, job.params)
        accuracy = max(_ACCURACY * max(job.scale, abs(values[0])), self._duality_gap(found) * is_optimal)
        is_contender = job.target < values[0] < job.to_beat and (is_optimal or not self._excess(values).any())
        wants_verdict = (is_contender or job.is_strict) and not self._should_stop()
        if not wants_verdict or not (best := self._polished(found, units)).is_feasible:
            return LocalSolution.unjudged(x, multipliers, is_optimal, accuracy, self._iterations, self._values)
        if self._runs_off(best):
            return LocalSolution.unjudged(best.x, multipliers, False, accuracy, self._iterations, self._values)
        verdict, is_optimal = best.verdict, is_optimal or best.residual <= _ACCEPTED
        fields = best.x, verdict.multipliers, is_optimal, accuracy, self._iterations, self._values
        return LocalSolution(*fields, verdict.bound_multipliers, verdict.reaches, best.residual)

    def _runs_off(self, judged: _Judged) -> bool:
        """Far towards a missing bound, a slope may be lost in the rounding of its terms. A long step still shows it."""
        job, x = self._job, judged.x
        is_open = np.abs(np.where(x > 0, job.upper, job.lower)) >= _NO_BOUND
        if not (np.abs(x[is_open]) > FAR_OUT).any():
            return False
        values, fun = (
            self._nlp.values(np.where(is_open, 2 * x, x).clip(job.lower, job.upper), job.params),
            judged.values[0],
        )
        self._values += 1
        return bool(values[0] < fun - _ACCURACY * max(job.scale, abs(fun)) and not self._excess(values).any())

    def _first_solve(self, start: Iterate, units: Units) -> tuple[Iterate, bool]:
        job, ranges = self._job, self._ranges(units)
        options: dict[str, Any] = _NEAR_START if job.first_step < _SHORT_STEP else {}
        if job.penalty_start and len(self._limits):
            rows = self._nlp.values(job.start, job.params)[1:]
            broken = np.nan_to_num(np.where(self._is_equality, rows, rows.clip(0)), posinf=0, neginf=0)
            loose = {"tol": _PENALTY_TOLERANCE, "max_iter": _PENALTY_ITERATIONS}
            lighter = units._replace(fun=units.fun / job.penalty_start)
            start, options = self._solve(start, ranges, lighter, loose, broken)[0], _NEAR_START
        found, is_optimal = self._solve(start, ranges, units, options)
        while not is_optimal and self._deserves_more(start, found):
            self._most_iterations += min(job.max_iterations, self._spare_iterations())
            start, (found, is_optimal) = found, self._solve(found, ranges, units, _NEAR_START)
        outside = self._excess(self._nlp.values(found.x, job.params)).max(initial=0)
        if is_optimal and 0 < outside < _NEARLY:  # it meets g - s = 0 and s < 0, each to its own tolerance
            return self._solve(found, self._ranges(units, inset=2 * outside), units, _AT_SOLUTION)
        return found, is_optimal

    def _spare_iterations(self) -> int:
        return self._job.max_iterations + self._job.spare_iterations - self._most_iterations

    def _deserves_more(self, start: Iterate, found: Iterate) -> bool:
        """It was cut off on its way down. Its f would pass for another optimum, and its work would be lost."""
        if self._iterations < self._most_iterations or self._spare_iterations() <= 0 or self._should_stop():
            return False
        before, after = (self._nlp.values(each.x, self._job.params) for each in (start, found))
        has_gained = self._excess(before).any() or after[0] < before[0] - _ACCURACY * max(
            self._job.scale, abs(after[0])
        )
        return bool(has_gained and np.isfinite(after).all() and not self._excess(after).any())

    def _solve(
        self, start: Iterate, ranges: Ranges, units: Units, options: dict[str, Any], slacks: Array | None = None
    ) -> tuple[Iterate, bool]:
        left = self._most_iterations - self._iterations
        feasible_within = max(self._model.tolerance / 10, 1e-12) / max(1.0, units.rows.max(initial=1))
        settings = {"tol": _TOLERANCE, "constr_viol_tol": feasible_within} | options
        if "acceptable_tol" in options:
            settings["acceptable_constr_viol_tol"] = feasible_within
        settings["max_iter"] = max(0, min(left, options.get("max_iter", left)))
        outcome = self._nlp.solve(start, self._job.params, ranges, units, settings, self._should_stop, slacks)
        self._iterations, self._values = self._iterations + outcome.iterations, self._values + outcome.values
        return outcome.iterate, outcome.is_optimal

    def _ranges(self, units: Units, inset: Array | float = 0.0, least_band: float = _LEAST_BAND) -> Ranges:
        band = self._model.band
        band = (band - np.maximum(inset, band * 100 * least_band)).clip(0) * (band >= least_band * units.rows)
        high = np.where(self._is_equality, band, self._limits - inset)
        return Ranges(self._job.lower, self._job.upper, np.where(self._is_equality, -band, -np.inf), high)

    def _fun(self, x: Array) -> float:
        return float(self._nlp.values(x, self._job.params)[0])

    def _excess(self, values: Array) -> Array:
        """By how much each row (m - 1,) is broken."""
        rows = values[1:]
        excess: Array = np.where(self._is_equality, np.abs(rows) - self._model.tolerance, rows).clip(0)
        return excess

    def _slacks(self, x: Array) -> Array:
        rows = self._nlp.values(x, self._job.params)[1:]
        in_band = np.where(self._limits > 0, self._limits - np.abs(rows), 0.0)
        return np.where(self._is_equality, in_band, self._limits - rows)

    def _bounds_downhill(self, gradient: Array) -> Array:
        return np.where(gradient > 0, self._job.lower, self._job.upper)

    def _duality_gap(self, found: Iterate) -> float:
        """About what f loses by keeping off the bounds and the rows. Ipopt has no barrier for a missing bound."""
        bound = self._bounds_downhill(found.gradient)
        rooms = np.abs(found.x - bound) * (np.abs(bound) < _NO_BOUND)
        return float(np.abs(found.multipliers) @ self._slacks(found.x).clip(0) + np.abs(found.gradient) @ rooms)

    def _crossed_over(self, found: Iterate, units: Units, reach: float = _NEARLY) -> Iterate:
        """Of a slack and its multiplier, the one that is smaller in the units of the solve is taken for zero.

        No variable moves by more than the `reach`, in those units.
        """
        x, multipliers, gradient = found
        bound = self._bounds_downhill(gradient)
        room = np.abs(x - bound) / units.variables
        is_held = room <= np.minimum(_TOWARDS_BOUNDS * np.abs(gradient) * units.variables / units.fun, reach)
        is_priced = np.abs(multipliers) * units.rows / units.fun > self._slacks(x) / units.rows
        return Iterate(np.where(is_held, bound, x), multipliers * is_priced, gradient * is_held)

    def _judged(self, found: Iterate, units: Units) -> _Judged:
        """The best verdict on a few ways of giving it exact zeros."""
        job, ways = self._job, []
        for reach in _REACHES:
            x, multipliers, _ = self._crossed_over(found, units, reach)
            values = self._nlp.values(x, job.params)
            is_feasible = bool(np.isfinite(values).all() and not self._excess(values).any())
            if is_feasible or reach == _REACHES[-1]:
                break
        jacobian, curvatures = self._nlp.derivatives(x, job.params, multipliers)
        curvatures, self._iterations = np.nan_to_num(np.abs(curvatures), posinf=0), self._iterations + 1
        point = x, job.lower, job.upper, values, self._limits, jacobian, curvatures
        for residue in _RESIDUES:
            kept = multipliers * (np.abs(multipliers) * units.rows > residue * units.fun)
            points = Points(*(each[None] for each in (*point, kept)))
            verdicts = verdicts_on(points, self._nlp.pattern, self._model.inequalities, _EPS, ALL_NOISE)
            ways.append(Verdicts(*(each[0] for each in verdicts)))
        return _Judged(x, values, jacobian, curvatures, min(ways, key=lambda each: float(each.residuals)), is_feasible)

    def _polished(self, found: Iterate, units: Units) -> _Judged:
        """The best that a few strict solves make of it."""
        best = latest = self._judged(found, units)
        for options, fineness in _POLISHES:
            if best.residual <= _ACCEPTED or self._should_stop() or self._iterations >= self._most_iterations:
                break
            slopes = latest.jacobian, self._nlp.pattern, latest.curvatures, latest.verdict
            units, rounding = fitted_units(found.x, latest.values[0], *slopes, self._job)
            units = units._replace(fun=units.fun * fineness)
            ranges = self._ranges(units, rounding + 2 * self._excess(latest.values), _LEAST_STRICT_BAND)
            ended, is_optimal = self._solve(found, ranges, units, _STRICT | options)
            judged = self._judged(ended, units)
            gain = (best.values[0] - judged.values[0]) / (_ACCURACY * units.fun) if best.is_feasible else np.inf
            if judged.is_feasible and (gain > 1 or (gain >= -1 and judged.residual < best.residual)):
                best = judged
            if is_optimal or best is judged:
                found, latest = ended, judged
            elif options is not _WARM_START:  # the model is beyond it, and more would only cost time
                break
        return best
