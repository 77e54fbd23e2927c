"""A result as text."""

import html
from typing import Any

import torch

from ..search.stop import STATUSES
from ..support.text import counted, number, plain
from .runs import Runs
from .solution import Solution
from .statistics import statistics_of
from .sweep import Sweep

LONG_SECONDS, NOTABLE_CALLING = 3.0, 0.4
"""A tape is worth a hint if a solve took so long, and spent at least that share of it on the functions."""
_NOTABLE_SHARE, _ROUNDING = 1e-3, 1e-10
_ERRORS_IN_TOLERANCE = 5.0  # that leave a search room to aim, and its answer room to be confirmed
_SQUEEZE_ROUNDINGS, _OPPOSITE_WITHIN, _SQUEEZES_TRIED = 1e4, 0.5, 10


class Summary(dict[str, Any]):
    """The thesis's statistics of a result by name. It prints as text."""

    text = ""

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"


def flat_notice(result: Runs) -> str:
    """What to tell the user if a run has ended on a plateau."""
    runs = [run for run in result.is_flat.nonzero()[:, 0].tolist() if result.status[run].startswith("max_")]
    if not runs:
        return ""
    return (
        f"{len(runs):,} of {counted(len(result), 'run')} saw only one value at first, f = "
        f"{number(float(result.fun[runs[0]]), 10)}, and never found a better one: f is flat there. "
        "Give an x0, narrower bounds or more evaluations; or a target, if any such point will do"
    )


def squeeze_notice(result: Runs) -> str:
    """What to tell the user if only rounding keeps an answer from meeting an inequality and its opposite."""
    values = result.inequalities
    is_tiny = values.abs() <= _SQUEEZE_ROUNDINGS * torch.finfo(values.dtype).eps * result.inequality_scales
    for run in (is_tiny & (values > 0)).any(1).nonzero()[:_SQUEEZES_TRIED, 0].tolist():
        # Two such rows are in the same ratio to their scales, whatever their units.
        shares, broken = values[run] / result.inequality_scales[run], int((is_tiny[run] * values[run]).argmax())
        opposite = ((shares + shares[broken]).abs() <= _OPPOSITE_WITHIN * shares[broken]).nonzero()[:1, 0].tolist()
        if opposite:
            one, other = (plain(result.constraint_names[row]) for row in sorted([broken, *opposite]))
            return (
                f"the inequalities {one} and {other} leave no room between them, and rounding keeps x from meeting "
                "both; state an equality instead, which has a tolerance"
            )
    return ""


def noisy_equality_notice(result: Runs) -> str:
    """What to tell the user if an equality's tolerance is too tight for any mean to be shown within it."""
    count = result.inequalities.shape[1]
    errors = result.standard_errors[:, 1 + count :].nan_to_num(0) * result.is_unproven[:, count:]
    if not (_ERRORS_IN_TOLERANCE * errors > result.equality_tolerance).any():
        return ""
    error, row = errors.amax(0).max(0)
    return (
        f"the equality {plain(result.constraint_names[count + int(row)])} has a standard error of "
        f"{number(float(error), 2)}, so it cannot be shown to lie within {number(result.equality_tolerance)}; give an "
        f"equality_tolerance of at least {number(_ERRORS_IN_TOLERANCE * float(error), 2)}, or more evaluations"
    )


def notices_of(result: Runs) -> list[str]:
    return [each for each in (flat_notice(result), squeeze_notice(result), noisy_equality_notice(result)) if each]


def tolerance_notice(best: Solution) -> str:
    """What to tell the user if the answer owes much of its f to the equalities' tolerance."""
    bought = float(best.multipliers[len(best.inequalities) :] @ best.equalities)
    if not bought > _NOTABLE_SHARE * abs(best.fun) or float(best.equalities.abs().max()) < _ROUNDING:
        return ""
    return (
        f"f is about {number(bought, 3)} lower than with the equalities met exactly; "
        "leave equality_tolerance out, or lower it"
    )


def recording_hint(result: Runs) -> str:
    """What to tell the user if a tape would have shortened a long solve. Unlike a notice, it is never a warning."""
    if result.seconds < LONG_SECONDS or (share := result.recordable_share or 0) < NOTABLE_CALLING:
        return ""
    return (
        f"compile=True (or --compile) should be faster: about {min(share, 0.99):.0%} of the {result.seconds:,.0f} s "
        "went to calling functions that it can record"
    )


def conflicts_hint(result: Runs) -> str:
    """What to tell the user if constraints kept every run from a feasible point. It is never a warning either."""
    if result.feasible.any() or result.is_noisy or not result.violation.isfinite().any():
        return ""
    scope = " on one instance" * (result.is_sweep and len(result) > 1)
    return f"no feasible point was found; to see why, try torchdec.conflicts(problem) or --conflicts{scope}"


def summary_of(result: Runs) -> Summary:
    summary = Summary(statistics_of(result))
    lines = [f"{plain(result.problem)} by {plain(result.method)}, seed {result.seed}"]
    if not len(result):
        lines.append("no runs")
    elif result.is_sweep:
        sweep = Sweep.of(result)
        lines += [sweep.headline, *sweep.lines()]
    else:
        lines += _lines_of_repeats(result, summary)
    if failures := int(result.failures.sum()):
        lines.append(f"{failures:,} evaluations failed or were not finite")
    lines.append(conflicts_hint(result))
    summary.text = "\n".join(filter(None, [*lines, *notices_of(result), recording_hint(result)]))
    return summary


def _lines_of_repeats(result: Runs, summary: Summary) -> list[str]:
    lines = repr(result.best).split("\n")
    if result.is_negated and not result.requirements:
        lines.insert(1, f"the model maximises: its objective is -f = {number(-result.best.fun, 10)}")
    if len(result) > 1:
        counts = ", ".join(f"{result.status.count(status)} {status}" for status in STATUSES if status in result.status)
        lines.append(f"{len(result)} runs ({counts}): {summary['feas']:.4g}% feasible")
        if summary["mean"] is not None:
            lines[-1] += f", mean f {number(summary['mean'])}, dev {number(summary['dev'], 3)}"
    if summary["success"] is not None:
        lines.append(f"{summary['success']:.4g}% reached the best known {number(result.best_known, 10)}")
    return [*lines, tolerance_notice(result.best)]
