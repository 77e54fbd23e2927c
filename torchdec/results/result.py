"""What a solve returns."""

from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from ..support import storage
from ..support.files import PathLike, write_atomically
from .columns import as_frame
from .files import decode_fields, encode_result
from .history import History
from .optima import OptimaTable
from .printing import Summary, flat_notice, notices_of, summary_of
from .runs import TENSOR_FIELDS, Runs
from .statistics import statistics_of


@dataclass(frozen=True, eq=False)
class Result(Runs):
    """The best point of each run, as CPU tensors with one row per run.

    Attributes:
        x: (runs, n). An infeasible run gives its least violated point.
        fun, violation: (runs,), the values at `x`.
        inequalities, equalities: (runs, K) and (runs, L), the values at `x`.
        standard_errors: (runs, 1 + K + L), of f, g and h. They are zero unless the problem `is_noisy`. Then the values
            are means of fresh evaluations, and the violation is that of their 95% confidence bounds. They are NaN for
            a run that ended before it had such evaluations.
        is_unproven: (runs, K + L), the noisy constraints that may well hold, but were not shown to.
        inequality_scales: (runs, K), about how much each changes if x moves by its own size.
        is_active: (runs, K), the inequalities that bind.
        multipliers: (runs, K + L), in the sign of f + sum(multiplier * constraint), and NaN where they are not known.
        bound_multipliers: (runs, n), the change in f for a unit rise of the bound that a variable rests on, or else 0.
        is_flat: (runs,), the first population had one value of f, and the run found no better.
        evaluations: (runs,), the points evaluated. A Jacobian counts as n.
        thesis_evaluations: (runs,), as the thesis counts them: a poll up to its first improvement, and elites again.
        evaluations_to_success: (runs,), the count after the batch of points that held a run's first success, or 0.
        failures: (runs,), the points at which a value was NaN or infinite, or a black box raised.
        generations: (runs,).
        status: why each run ended.
        is_negated: the problem maximises, so `fun` is the negative of its objective.
        params: a sweep's, each (runs, ...).
        is_sweep: its runs have params or bounds of their own, so they are no repeats of one problem.
        against: the name of a trade-off's second objective. The last inequality is that, less the only param.
        device: where the problem's functions were called.
        backend: "cuda", "cpu", "eager" or "external": the back end that took the last generation. It is None if there
            was no generation, or if a stored result does not say.
        recordable_share: for the printed hint at `compile=True`: about what share of `seconds` went to calling
            functions that could have been recorded. It is None unless that was found out, as in a long solve.
        bounds: (n, 2), as in the problem. It is None if each run has its own, or if a stored result does not say.
        requirements, outputs: for a black box with `minimize` or `maximize`: what was asked of its named outputs, and
            a dict of them all at each run's `x`. That is empty if the run has none.
    """

    def statistics(self) -> dict[str, Any]:
        """mean, min, dev, iter and feval over the feasible runs; feas and success in percent of all runs."""
        return statistics_of(self)

    @property
    def flat_notice(self) -> str:
        return flat_notice(self)

    @property
    def notices(self) -> list[str]:
        """What the runs have shown about how the problem is stated."""
        return notices_of(self)

    def summary(self) -> Summary:
        """The best answer and the statistics of all runs: a dict that prints as text."""
        return summary_of(self)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each run: its params, variables, constraints and their multipliers by name."""
        return as_frame(self)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: PathLike) -> None:
        """Write a safetensors file that `torchdec.load_result` opens."""
        write_atomically(path, encode_result(self))


def decode_result(data: bytes, path: PathLike) -> Result:
    with storage.reading(path):
        return Result(**decode_fields(data, path))


def load_result(path: PathLike) -> Result:
    """Open what `Result.save` wrote, or a cell of a study."""
    return decode_result(storage.read_bytes(path), path)


def join_results(parts: list[Result]) -> Result:
    """One result for the runs of all `parts`, which are consecutive slices of one solve."""
    columns: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts]) for name in TENSOR_FIELDS}
    histories = [part.history for part in parts]
    if len({(part.best_known, part.success_threshold) for part in parts}) > 1:  # their targets differ
        histories = [replace(history, milestones=None) for history in histories]
    return replace(
        parts[0],
        **columns,
        status=tuple(status for part in parts for status in part.status),
        outputs=tuple(outputs for part in parts for outputs in part.outputs),
        history=History.join(histories),
        optima_table=OptimaTable.join([part.optima_table for part in parts]),
        seconds=sum(part.seconds for part in parts),
        backend=next((part.backend for part in reversed(parts) if part.backend), None),
        recordable_share=_joined_share(parts),
        params={name: _joined([part.params[name] for part in parts]) for name in parts[0].params},
    )


def _joined_share(parts: list[Result]) -> float | None:
    """A few slices find it out for all."""
    known = [(part.recordable_share, part.seconds) for part in parts if part.recordable_share and part.seconds]
    return fmean(*zip(*known, strict=True)) if known else None


def _joined(parts: list[Tensor]) -> Tensor:
    is_shared = all(not part.stride(0) and torch.equal(part[:1], parts[0][:1]) for part in parts)
    return parts[0][:1].expand(sum(map(len, parts)), *parts[0].shape[1:]) if is_shared else torch.cat(parts)
