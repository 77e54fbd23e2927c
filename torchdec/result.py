"""What a solve returns."""

import html
import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import storage
from .history import History, Sample
from .stop import STATUSES, Status
from .text import number, plain, vector

ACTIVE_WITHIN = 1e-6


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

    def __repr__(self) -> str:
        verdict = "feasible" if self.feasible else f"INFEASIBLE, violation {number(self.violation)}"
        if self.violation == math.inf:
            verdict = "INFEASIBLE: no point had finite values" if self.evaluations else "nothing was evaluated"
        lines = [f"f = {number(self.fun, 10)} ({verdict})", f"x = {vector(self.x.tolist())}"]
        width = max((len(plain(constraint.name)) for constraint in self.constraints), default=0)
        lines += [
            f"  {plain(name):<{width}}  {number(value):>13} {kind:>2} 0  {state}"
            for name, kind, value, state in self.constraints
        ]
        lines.append(
            f"run {self.run}: {self.status}, {self.evaluations:,} evaluations, {self.generations:,} generations"
        )
        return "\n".join(lines)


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
        evaluations: (runs,), the points evaluated. A Jacobian counts as n.
        thesis_evaluations: (runs,), as the thesis counts them: a poll up to its first improvement, and elites again.
        evaluations_to_success: (runs,), the count after the batch of points that held a run's first success, or 0.
        failures: (runs,), the points at which a value was NaN or infinite, or a black box raised.
        generations: (runs,).
        status: why each run ended.
    """

    x: Tensor
    fun: Tensor
    violation: Tensor
    inequalities: Tensor
    equalities: Tensor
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

    def __len__(self) -> int:
        return len(self.fun)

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

    def __getitem__(self, run: int) -> Solution:
        run = range(len(self))[run]
        states = [("<=", value, _inequality_state(value)) for value in self.inequalities[run].tolist()]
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

    def summary(self) -> Summary:
        """The best answer and the statistics of all runs: a dict that prints as text."""
        summary = Summary(self.statistics())
        lines = [f"{plain(self.problem)} by {self.method}, seed {self.seed}", repr(self.best)]
        if len(self) > 1:
            counts = ", ".join(f"{self.status.count(status)} {status}" for status in STATUSES if status in self.status)
            lines.append(f"{len(self)} runs ({counts}): {summary['feas']:.4g}% feasible")
            if summary["mean"] is not None:
                lines[-1] += f", mean f {number(summary['mean'])}, dev {number(summary['dev'], 3)}"
        if summary["success"] is not None:
            lines.append(f"{summary['success']:.4g}% reached the best known {number(self.best_known, 10)}")
        if failures := int(self.failures.sum()):
            lines.append(f"{failures:,} evaluations failed or were not finite")
        summary.text = "\n".join(lines)
        return summary

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: storage.PathLike) -> None:
        """Write a safetensors file that `torchdec.load_result` opens."""
        storage.write_atomically(path, encode_result(self))


_TENSORS = tuple(each.name for each in fields(Result) if each.type is Tensor)
_DETAILS = tuple(each.name for each in fields(Result) if each.name not in (*_TENSORS, "status", "history"))


def _inequality_state(value: float) -> str:
    return "met" if value < -ACTIVE_WITHIN else "active" if value <= 0 else "violated"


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
        seconds=sum(part.seconds for part in parts),
    )


def encode_result(result: Result) -> bytes:
    tensors = {name: getattr(result, name) for name in _TENSORS}
    tensors["status"] = torch.tensor([status.code for status in result.status], dtype=torch.int8)
    tensors |= {f"history.{name}": getattr(result.history, name) for name in ("generations", *Sample._fields)}
    tensors |= {f"population.{generation}": points for generation, points in result.history.populations.items()}
    return storage.encode("result", tensors, {name: getattr(result, name) for name in _DETAILS})


def decode_result(data: bytes, path: storage.PathLike) -> Result:
    tensors, details = storage.decode("result", data, path)
    populations = {int(key.split(".")[1]): points for key, points in tensors.items() if key.startswith("population.")}
    history = {name: tensors[f"history.{name}"] for name in ("generations", *Sample._fields)}
    details |= {name: tensors[name] for name in _TENSORS}
    details["constraint_names"] = tuple(details["constraint_names"])
    return Result(
        **details,
        status=tuple(STATUSES[code] for code in tensors["status"].tolist()),
        history=History(**history, populations=dict(sorted(populations.items()))),
    )


def load_result(path: storage.PathLike) -> Result:
    """Open what `Result.save` wrote, or a cell of a study."""
    return decode_result(storage.read_bytes(path), path)
