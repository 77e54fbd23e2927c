"""A model as Ipopt takes it from CasADi, with its exact sparse derivatives, in its own units or in others."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import MX, SX

from ..kernels.judge import Pattern
from ..tape.in_casadi import evaluate
from ..tape.long_sums import factored
from .ipopt_sums import through_sums
from .job import Array, FormulaModel

_QUIET: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or else it would read ipopt.opt from the user's folder
    "bound_relax_factor": 0,  # by default it widens bounds and inequalities, and ends outside them
    "mumps_permuting_scaling": 0,  # MUMPS's own scaling takes up to two thirds of an iteration
    "mumps_scaling": 0,
}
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


class Units(NamedTuple):
    """Ipopt sees (x - `origin`) / `variables`, each (n,), the rows over `rows` (m - 1,) and f over `fun`."""

    origin: Array
    variables: Array
    rows: Array
    fun: float


class Ranges(NamedTuple):
    """Of the variables (n,) and of the rows (m - 1,)."""

    lower: Array
    upper: Array
    low: Array
    high: Array


class Iterate(NamedTuple):
    """In the model's own units: x (n,), the rows' multipliers (m - 1,), and the Lagrangian's gradient (n,)."""

    x: Array
    multipliers: Array
    gradient: Array


class IpoptOutcome(NamedTuple):
    iterate: Iterate
    is_optimal: bool  # by Ipopt's own test
    iterations: int
    values: int


class IpoptNlp:
    """Minimises weight f + sum(s^2) subject to g - s <= 0 and h - s = 0, where s is zero but for a penalty."""

    def __init__(self, model: FormulaModel) -> None:
        self._size, self._rows = model.formula.size, len(model.formula.outputs) - 1
        parts = factored(model.formula)
        formula = parts.rest if parts else model.formula
        x, slacks = SX.sym("x", formula.size), SX.sym("s", self._rows)
        params, weight = SX.sym("p", model.params), SX.sym("w")
        outputs = evaluate(formula, x, params)
        whole = [casadi.vertcat(x[: self._size], slacks, x[self._size :, 0]), casadi.vertcat(params, weight)]
        sides = [
            casadi.densify(each) for each in (weight * outputs[0] + casadi.sumsqr(slacks), outputs[1:, 0] - slacks)
        ]
        nlp = casadi.Function("nlp", whole, sides, ["x", "p"], ["f", "g"])
        first = casadi.nlpsol("first", "ipopt", nlp, _QUIET | {"ipopt": _OPTIONS})
        names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        self._functions = {"nlp": nlp} | {option: first.get_function(name) for option, name in names.items()}
        self.values: Callable[[Array, Array], Array]
        """f, g and h (m,), from x and the params."""
        if parts:  # its sums round otherwise, and the last bit of the stated formula decides what is feasible
            self._functions, self.values = through_sums(self._functions, parts), model.tape().at
        else:
            function = casadi.Function("outputs", [x, params], [outputs])
            self.values = lambda x, params: function(x, params).full().ravel()

    @functools.cached_property
    def _sparsity(self) -> tuple[Pattern, Array]:
        """That of `derivatives`, and the place of each of its rows' entries among CasADi's."""
        rows, columns = (np.array(each, np.int64) for each in self._functions["jac_g"].sparsity_out(1).get_triplet())
        places = np.flatnonzero(columns < self._size)
        places = places[rows[places].argsort(kind="stable")]
        counts = np.concatenate([[0, self._size], np.bincount(rows[places], minlength=self._rows)])
        return Pattern(counts.cumsum(), np.append(np.arange(self._size), columns[places])), places

    @property
    def pattern(self) -> Pattern:
        return self._sparsity[0]

    def derivatives(self, x: Array, params: Array, multipliers: Array) -> tuple[Array, Array]:
        """The entries of the Jacobian of f, g and h, and the diagonal (n,) of the Lagrangian's Hessian."""
        point, size = (np.pad(x, (0, self._rows)), np.append(params, 1.0)), self._size
        gradient = self._functions["grad_f"](*point)[1].full().ravel()[:size]
        rows = np.array(self._functions["jac_g"](*point)[1].nonzeros())[self._sparsity[1]]
        diagonal = casadi.diag(self._functions["hess_lag"](*point, 1.0, multipliers)).full().ravel()[:size]
        return np.append(gradient, rows), diagonal

    @functools.cached_property
    def _in_other_units(self) -> dict[str, Any]:
        """The same functions by the chain rule. Their params end with the origin and the units of x and the rows."""
        functions, count = self._functions, self._size + self._rows
        z, own = MX.sym("z", count), MX.sym("p", functions["nlp"].size1_in(1))
        origin, units, row_units = MX.sym("origin", count), MX.sym("units", count), MX.sym("rows", self._rows)
        weight, multipliers = MX.sym("weight"), MX.sym("multipliers", self._rows)
        point, inputs = (origin + units * z, own), [z, casadi.vertcat(own, origin, units, row_units)]
        (f, g), stretch = functions["nlp"](*point), casadi.diag(units)
        (f_too, gradient), (g_too, jacobian) = functions["grad_f"](*point), functions["jac_g"](*point)
        hessian = stretch @ functions["hess_lag"](*point, weight, multipliers / row_units) @ stretch
        jacobian = casadi.diag(1 / row_units) @ jacobian @ stretch if self._rows else jacobian
        return {
            "nlp": casadi.Function("nlp", inputs, [f, g / row_units], ["x", "p"], ["f", "g"]),
            "grad_f": casadi.Function("grad_f", inputs, [f_too, gradient * units]),
            "jac_g": casadi.Function("jac_g", inputs, [g_too / row_units, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [*inputs, weight, multipliers], [hessian]),
        }

    def solve(
        self,
        start: Iterate,
        params: Array,
        ranges: Ranges,
        units: Units,
        options: dict[str, Any],
        should_stop: Callable[[], bool],
        slacks: Array | None = None,
    ) -> IpoptOutcome:
        """With `slacks` (m - 1,) to start from, they are free. A `start`'s multipliers count only if `options` say."""
        size, rows, (origin, stretch, row_units, fun_unit) = self._size, self._rows, units
        functions, params = self._functions, np.append(params, 1 / fun_unit)
        if origin.any() or (stretch != 1).any() or (row_units != 1).any():
            functions = self._in_other_units
            params = np.concatenate([params, origin, np.zeros(rows), stretch, np.ones(rows), row_units])
        watch, room = _Watch(should_stop), np.full(rows, 0.0 if slacks is None else np.inf)
        arguments = _QUIET | {name: each for name, each in functions.items() if name != "nlp"}
        arguments |= {"iteration_callback": watch, "ipopt": _OPTIONS | options}
        solver = casadi.nlpsol("search", "ipopt", functions["nlp"], arguments)
        found = solver(
            x0=np.append((start.x - origin) / stretch, np.zeros(rows) if slacks is None else slacks),
            lam_x0=np.pad(-start.gradient * stretch / fun_unit, (0, rows)),
            lam_g0=start.multipliers * row_units / fun_unit,
            p=params,
            lbx=np.append((ranges.lower - origin) / stretch, -room),
            ubx=np.append((ranges.upper - origin) / stretch, room),
            lbg=ranges.low / row_units,
            ubg=ranges.high / row_units,
        )
        z, of_rows, of_bounds = (np.nan_to_num(found[name].full().ravel()) for name in ("x", "lam_g", "lam_x"))
        x, stats = (origin + stretch * z[:size]).clip(ranges.lower, ranges.upper), solver.stats()
        iterate = Iterate(x, of_rows * fun_unit / row_units, -of_bounds[:size] * fun_unit / stretch)
        iterations = max(stats.get("iter_count", 0), 0) + 1
        return IpoptOutcome(iterate, stats["return_status"] in _SOLVED, iterations, stats["n_call_nlp_f"])
