"""What a solve returns."""

import html
import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..problem.problem import ConstraintNames
from ..problem.recheck import StoredPoints
from ..problem.variables import Variables
from ..search.stop import STATUSES, Status
from ..support import schema, storage
from ..support.files import PathLike, write_atomically
from ..support.text import SHOWN_VARIABLES, counted, number, plain, value_text, vector
from .history import History, Sample
from .optima import OptimaTable, Optimum

ACTIVE_WITHIN = 1e-6  # of an inequality's scale
SHOWN_CONSTRAINTS = 14  # so that a printed result fits a screen
_VARIABLES_ON_OWN_LINES = 8


class Constraint(NamedTuple):
    """One constraint at a point. `kind` is "<=" or "=", and `state` is "met", "active" or "violated"."""

    name: str
    kind: str
    value: float
    state: str


@dataclass(frozen=True)
class Solution:
    """One run's answer: `x` is (n,), `inequalities` (K,) and `equalities` (L,)."""

    run: int
    x: Tensor
    fun: float
    violation: float
    feasible: bool
    evaluations: int
    generations: int
    status: Status
    inequalities: Tensor
    equalities: Tensor
    constraints: tuple[Constraint, ...]
    variable_kinds: Variables
    optima_table: OptimaTable

    @property
    def variables(self) -> dict[str, Any]:
        """x by name, with ints for integers and the options themselves for choices."""
        return self.variable_kinds.values(self.x.tolist())

    @property
    def optima(self) -> list[Optimum]:
        """The distinct feasible optima that this run found, best first."""
        return self.optima_table.distinct(self.variable_kinds, self.x.dtype)

    @property
    def verdict(self) -> str:
        if self.violation == math.inf:
            return "INFEASIBLE: no point had finite values" if self.evaluations else "nothing was evaluated"
        if self.status == Status.UNBOUNDED:
            return "feasible, but f seems UNBOUNDED below"
        return "feasible" if self.feasible else f"INFEASIBLE, violation {number(self.violation)}"

    def notable_constraints(self, most: int = SHOWN_CONSTRAINTS) -> tuple[list[Constraint], str]:
        """All of them if they are few. Or else the worst and the active ones, and a count of the rest."""
        if len(self.constraints) <= most:
            return list(self.constraints), ""
        notable = sorted(
            (each for each in self.constraints if each.state != "met"),
            key=lambda each: -abs(each.value) * (each.state == "violated"),
        )[:most]
        rest = Counter(each.state for each in self.constraints) - Counter(each.state for each in notable)
        counts = ", ".join(f"{rest[state]:,} {state}" for state in ("violated", "active", "met") if rest[state])
        return notable, f"{rest.total():,} {'more ' * bool(notable)}constraints: {counts}"

    def __repr__(self) -> str:
        lines = [f"f = {number(self.fun, 10)} ({self.verdict})", *self._variable_lines()]
        shown, rest = self.notable_constraints()
        width = max((len(plain(constraint.name)) for constraint in shown), default=0)
        lines += [
            f"  {plain(name):<{width}}  {number(value):>13} {kind:>2} 0  {state}" for name, kind, value, state in shown
        ]
        lines += [f"  {rest}"] if rest else []
        lines.append(
            f"run {self.run}: {self.status}, {self.evaluations:,} evaluations, {self.generations:,} generations"
        )
        return "\n".join(lines)

    def _variable_lines(self) -> list[str]:
        if not (self.variable_kinds.names or self.variable_kinds.labels):
            return [f"x = {vector(self.x.tolist())}"]
        lines = [f"{plain(name)} = {value_text(value)}" for name, value in self.variables.items()]
        if len(lines) <= _VARIABLES_ON_OWN_LINES:
            return lines
        more = [f"... {len(lines) - SHOWN_VARIABLES} more"] if len(lines) > SHOWN_VARIABLES else []
        return [", ".join(lines[:SHOWN_VARIABLES] + more)]


class Summary(dict[str, Any]):
    """The thesis's statistics of a result by name. It prints as text."""

    text = ""

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"


@dataclass(frozen=True, eq=False)
class Result:
    """The best point of each run, as CPU tensors with one row per run.

    Attributes:
        x: (runs, n). An infeasible run gives its least violated point.
        fun, violation: (runs,), the values at `x`.
        inequalities, equalities: (runs, K) and (runs, L), the values at `x`.
        inequality_scales: (runs, K), about how much each changes if x moves by its own size.
        is_flat: (runs,), the first population had one value of f, and the run found no better.
        evaluations: (runs,), the points evaluated. A Jacobian counts as n.
        thesis_evaluations: (runs,), as the thesis counts them: a poll up to its first improvement, and elites again.
        evaluations_to_success: (runs,), the count after the batch of points that held a run's first success, or 0.
        failures: (runs,), the points at which a value was NaN or infinite, or a black box raised.
        generations: (runs,).
        status: why each run ended.
        is_negated: the problem is a model that maximises, so `fun` is the negative of its objective.
    """

    x: Tensor
    fun: Tensor
    violation: Tensor
    inequalities: Tensor
    equalities: Tensor
    inequality_scales: Tensor
    is_flat: Tensor
    evaluations: Tensor
    thesis_evaluations: Tensor
    evaluations_to_success: Tensor
    failures: Tensor
    generations: Tensor
    status: tuple[Status, ...]
    history: History
    problem: str
    method: str
    settings: dict[str, Any]
    seed: int
    seconds: float
    constraint_names: tuple[str, ...]
    equality_tolerance: float
    best_known: float | None
    success_threshold: float | None
    variable_kinds: Variables
    optima_table: OptimaTable
    is_negated: bool = False

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def names_by_kind(self) -> ConstraintNames:
        count = self.inequalities.shape[1]
        return ConstraintNames(self.constraint_names[:count], self.constraint_names[count:])

    def stored_points(self, first_run: int = 0) -> StoredPoints:
        """The answers with their values, the best first, to hold a problem against."""
        order = self.fun.argsort(stable=True)
        order = order[self.violation[order].argsort(stable=True)]
        order = order[self.x[order].isfinite().all(-1)]
        outputs = torch.cat([self.fun[:, None], self.inequalities, self.equalities], 1)
        return StoredPoints(self.x[order], outputs[order], order + first_run, self.names_by_kind)

    @property
    def feasible(self) -> Tensor:
        """bool (runs,)."""
        return self.violation == 0

    @property
    def success(self) -> Tensor | None:
        """bool (runs,): feasible and close enough to the best known value. None if there is no such value."""
        return None if self.success_threshold is None else self.evaluations_to_success > 0

    @property
    def best(self) -> Solution:
        """The feasible run with the lowest f, or else the least violated."""
        ranked = torch.where(self.feasible, self.fun, math.inf) if self.feasible.any() else self.violation
        return self[int(ranked.argmin())]

    @property
    def optima(self) -> list[Optimum]:
        """The distinct feasible optima of all runs, best first. A sweep has them by run alone: `result[k].optima`."""
        return self.optima_table.distinct(self.variable_kinds, self.x.dtype)

    def __getitem__(self, run: int) -> Solution:
        run = range(len(self))[run]
        values = zip(self.inequalities[run].tolist(), self.inequality_scales[run].tolist(), strict=True)
        states = [("<=", value, _inequality_state(value, scale)) for value, scale in values]
        met = (self.equalities[run].abs() - self.equality_tolerance <= 0).tolist()
        states += [
            ("=", value, "met" if within else "violated")
            for value, within in zip(self.equalities[run].tolist(), met, strict=True)
        ]
        return Solution(
            run=run,
            x=self.x[run],
            fun=float(self.fun[run]),
            violation=float(self.violation[run]),
            feasible=bool(self.violation[run] == 0),
            evaluations=int(self.evaluations[run]),
            generations=int(self.generations[run]),
            status=self.status[run],
            inequalities=self.inequalities[run],
            equalities=self.equalities[run],
            constraints=tuple(
                Constraint(name, *state) for name, state in zip(self.constraint_names, states, strict=True)
            ),
            variable_kinds=self.variable_kinds,
            optima_table=self.optima_table.of_run(run),
        )

    def statistics(self) -> dict[str, Any]:
        """mean, min, dev, iter and feval over the feasible runs; feas and success in percent of all runs."""
        feasible, success = self.feasible, self.success

        def mean(values: Tensor, among: Tensor = feasible) -> float | None:
            return _finite(values[among].double().mean()) if among.any() else None

        fun = self.fun[feasible].double()
        performance = None if success is None else mean(self.evaluations_to_success, success)
        successes = 0 if success is None else int(success.sum())
        return {
            "problem": self.problem,
            "method": self.method,
            "runs": len(self),
            "mean": mean(self.fun),
            "min": float(fun.min()) if len(fun) else None,
            "dev": None if not len(fun) else _finite(fun.std()) if len(fun) > 1 else 0.0,
            "feas": 100 * len(fun) / len(self),
            "iter": mean(self.generations),
            "feval": mean(self.thesis_evaluations),
            "evaluations": float(self.evaluations.double().mean()),
            "success": None if success is None else 100 * successes / len(self),
            "success_performance": None if performance is None else performance * len(self) / successes,
            "best_known": self.best_known,
        }

    @property
    def flat_notice(self) -> str:
        """What to tell the user if a run has ended on a plateau."""
        runs = [run for run in self.is_flat.nonzero()[:, 0].tolist() if self.status[run].startswith("max_")]
        if not runs:
            return ""
        return (
            f"{len(runs):,} of {counted(len(self), 'run')} saw only one value at first, f = "
            f"{number(float(self.fun[runs[0]]), 10)}, and never found a better one: f is flat there. "
            "Give an x0, narrower bounds or more evaluations; or a target, if any such point will do"
        )

    def summary(self) -> Summary:
        """The best answer and the statistics of all runs: a dict that prints as text."""
        summary = Summary(self.statistics())
        lines = [f"{plain(self.problem)} by {self.method}, seed {self.seed}", *repr(self.best).split("\n")]
        if self.is_negated:
            lines.insert(2, f"the model maximises: its objective is -f = {number(-self.best.fun, 10)}")
        if len(self) > 1:
            counts = ", ".join(f"{self.status.count(status)} {status}" for status in STATUSES if status in self.status)
            lines.append(f"{len(self)} runs ({counts}): {summary['feas']:.4g}% feasible")
            if summary["mean"] is not None:
                lines[-1] += f", mean f {number(summary['mean'])}, dev {number(summary['dev'], 3)}"
        if summary["success"] is not None:
            lines.append(f"{summary['success']:.4g}% reached the best known {number(self.best_known, 10)}")
        if failures := int(self.failures.sum()):
            lines.append(f"{failures:,} evaluations failed or were not finite")
        lines += filter(None, [self.flat_notice])
        summary.text = "\n".join(lines)
        return summary

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: PathLike) -> None:
        """Write a safetensors file that `torchdec.load_result` opens."""
        write_atomically(path, encode_result(self))


_TENSORS = tuple(each.name for each in fields(Result) if each.type is Tensor)
_COMPOUND = ("status", "history", "variable_kinds", "optima_table")
_DETAILS = tuple(each.name for each in fields(Result) if each.name not in (*_TENSORS, *_COMPOUND))


_SCHEMA = {
    **dict.fromkeys(("problem", "method"), str),
    **dict.fromkeys(("seconds", "equality_tolerance"), schema.NUMBER),
    **dict.fromkeys(("best_known", "success_threshold"), schema.MAYBE_NUMBER),
    "settings": dict,
    "seed": int,
    "constraint_names": [str],
}


def _inequality_state(value: float, scale: float) -> str:
    return "met" if value < -ACTIVE_WITHIN * scale else "active" if value <= 0 else "violated"


def _finite(value: Tensor) -> float | None:
    return float(value) if value.isfinite() else None


def join_results(parts: list[Result]) -> Result:
    """One result for the runs of all `parts`, which are consecutive slices of one solve."""
    columns: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts]) for name in _TENSORS}
    return replace(
        parts[0],
        **columns,
        status=tuple(status for part in parts for status in part.status),
        history=History.join([part.history for part in parts]),
        optima_table=OptimaTable.join([part.optima_table for part in parts]),
        seconds=sum(part.seconds for part in parts),
    )


def encode_result(result: Result) -> bytes:
    tensors = {name: getattr(result, name) for name in _TENSORS}
    tensors["status"] = torch.tensor([status.code for status in result.status], dtype=torch.int8, device="cpu")
    tensors |= {f"history.{name}": getattr(result.history, name) for name in ("generations", *Sample._fields)}
    tensors |= {f"population.{generation}": points for generation, points in result.history.populations.items()}
    tensors |= {"optima.rows": result.optima_table.rows, "optima.widths": result.optima_table.widths}
    details = {name: getattr(result, name) for name in _DETAILS}
    details |= {"variables": result.variable_kinds.as_json(), "optima_pooled": result.optima_table.pooled}
    return storage.encode("result", tensors, details)


def decode_result(data: bytes, path: PathLike) -> Result:
    tensors, details = storage.decode("result", data, path)
    with storage.reading(path):
        schema.check(details, _SCHEMA)
        _require_layouts(tensors, details)
        return _decoded(tensors, details)


def _require_layouts(tensors: dict[str, Tensor], details: dict[str, Any]) -> None:
    runs, samples, real = tensors["status"].numel(), tensors["history.generations"].numel(), tensors["x"].dtype
    size = details["variables"]["size"] if "variables" in details else tensors["x"].shape[-1]
    count, whole = tensors["inequalities"].shape[-1], torch.int64
    layouts: dict[str, tuple[torch.dtype, tuple[int | None, ...]]] = {
        "x": (real if real.is_floating_point else torch.float64, (runs, size)),
        **dict.fromkeys(("fun", "violation"), (real, (runs,))),
        **dict.fromkeys(("inequalities", "inequality_scales"), (real, (runs, count))),
        "equalities": (real, (runs, len(details["constraint_names"]) - count)),
        "is_flat": (torch.bool, (runs,)),
        "status": (torch.int8, (runs,)),
        "history.generations": (whole, (samples,)),
        "history.evaluations": (whole, (samples, runs)),
        **dict.fromkeys(("history.fun", "history.violation"), (real, (samples, runs))),
        "history.filter_size": (torch.int16, (samples, runs)),
        "optima.rows": (torch.float64, (runs, None, 2 + size)),
        "optima.widths": (torch.float64, (size,)),
    }
    for name, tensor in tensors.items():
        otherwise = (real, (None, size)) if name.startswith("population.") else (whole, (runs,))
        storage.require_layout(name, tensor, *layouts.get(name, otherwise))


def _decoded(tensors: dict[str, Tensor], details: dict[str, Any]) -> Result:
    populations = {int(key.split(".")[1]): points for key, points in tensors.items() if key.startswith("population.")}
    history = {name: tensors[f"history.{name}"] for name in ("generations", *Sample._fields)}
    if "variables" in details:
        details["variable_kinds"] = Variables.from_json(details.pop("variables"))
        details["optima_table"] = OptimaTable(
            tensors["optima.rows"], tensors["optima.widths"], details.pop("optima_pooled")
        )
    else:  # format 1 has neither names nor optima, and does not say whether its runs were a sweep
        x, cost = tensors["x"], tensors["fun"].masked_fill(tensors["violation"] > 0, math.inf)
        details["variable_kinds"] = Variables(x.shape[1])
        details["optima_table"] = OptimaTable.of(x, cost, None, torch.zeros_like(x[0]).double(), pooled=False)
    tensors.setdefault("inequality_scales", torch.ones_like(tensors["inequalities"]))  # before format 3
    tensors.setdefault("is_flat", torch.zeros_like(tensors["fun"], dtype=torch.bool))
    details |= {name: tensors[name] for name in _TENSORS}
    details["constraint_names"] = tuple(details["constraint_names"])
    return Result(
        **details,
        status=tuple(STATUSES[code] for code in tensors["status"].tolist()),
        history=History(**history, populations=dict(sorted(populations.items()))),
    )


def load_result(path: PathLike) -> Result:
    """Open what `Result.save` wrote, or a cell of a study."""
    return decode_result(storage.read_bytes(path), path)
