"""How many of a result's runs agree on its answer."""

from typing import NamedTuple

import numpy as np
import torch

from ..results.optima import Optimum
from ..results.result import Result
from ..search.stop import Status
from ..support.text import number

_AGREE_WITHIN = 1e-4  # of the smaller of the best f and the fall, since either can be far too large a scale
NEGLIGIBLE_SHARE = 1e-12
"""Of the fall: a difference in f that is nothing, even where f is near zero."""
# At one design, a difference in f only shows how far the runs have converged, so less is asked.
_CONVERGED_SHARE_OF_FALL, _CONVERGED_SHARE_OF_F = 1e-6, 1e-10
_ROUNDINGS = 4  # units in the last place of f
_NO_PROOF = "Agreement does not prove that there is no better design."


class Consensus(NamedTuple):
    """`agreeing` runs have the best run's design and f. Those `elsewhere` have its f at another design.

    Both are None if there is no answer to agree on. Another design's f is the same within `tolerance`.
    """

    sentence: str
    agreeing: int | None = None
    elsewhere: int | None = None
    tolerance: float | None = None


def fall_of(result: Result) -> float:
    """The median distance of f from each run's first best point to its answer. It has f's units, and no offset."""
    falls = np.abs(result.history.fun[0].double().numpy() - result.fun.double().numpy()) if len(result.history) else []
    finite = np.extract(np.isfinite(falls), falls)
    return float(np.median(finite)) if len(finite) else 0.0


def tolerances_of(result: Result, least: float) -> tuple[float, float]:
    """How far f may be from the `least` and be the same: at the best design, and at another."""
    fall, size = fall_of(result), abs(least)
    rounding = _ROUNDINGS * torch.finfo(result.fun.dtype).eps * size
    elsewhere = max(_AGREE_WITHIN * min(size, fall), NEGLIGIBLE_SHARE * fall, rounding)
    return max(elsewhere, _CONVERGED_SHARE_OF_FALL * fall, _CONVERGED_SHARE_OF_F * size), elsewhere


def _without_answer(result: Result) -> str:
    if Status.INTERRUPTED in result.status or Status.RUNNING in result.status:
        begun = bool(result.evaluations.any())
        return "The search was interrupted" + (
            ", and this is its best so far." if begun else " before its first point."
        )
    if result.is_sweep or result.against:
        return "Each run solves another instance, so the runs are not compared."
    if not result.feasible.any():
        runs = "The one run found no" if len(result) == 1 else f"None of the {len(result):,} runs found a"
        return f"{runs} feasible point, which does not prove that there is none."
    if Status.UNBOUNDED in result.status:
        return "f seems to be unbounded below, so there is no answer to agree on."
    return "One run cannot show whether this is the best design; make several." if len(result) == 1 else ""


def _have_one_start(result: Result) -> bool:
    starts = result.history.fun[0]
    return bool((starts == starts[0]).all() and (result.fun != starts).all())


def _of_noisy_runs(result: Result) -> Consensus:
    """Their designs always differ, and even equally good ones differ in their true f by more than a little noise."""
    fun, errors = result.fun[result.feasible], result.standard_errors[result.feasible, 0]
    error = float(errors.nanmedian().nan_to_num(0))
    low, high = (number(float(each), 7) for each in fun.aminmax())
    sentence = f"{len(fun):,} of {len(result):,} runs were shown to be feasible, with a mean f from {low} to {high}"
    if error:
        sentence += f" and a standard error of about {number(error, 2)}"
        sentence += ". The lowest is the luckiest, so this is the middle one of the runs that are not clearly worse"
    return Consensus(f"{sentence}. Nothing proves that no better design exists.")


def consensus_of(result: Result) -> Consensus:
    if sentence := _without_answer(result):
        return Consensus(sentence)
    if result.is_noisy:
        return _of_noisy_runs(result)
    feasible = result.feasible
    fun, x = result.fun[feasible].double(), result.x[feasible]
    gaps, design = (fun - fun.min()).numpy(), x[fun.argmin()]
    here, tolerance = tolerances_of(result, least := float(fun.min()))
    is_here = result.optima_table.are_at(x, design).numpy()
    agrees, ties = is_here & (gaps <= here), ~is_here & (gaps <= tolerance)
    agreeing, elsewhere, higher, runs = int(agrees.sum()), int(ties.sum()), gaps[~agrees & ~ties], len(result)
    spreads = gaps[agrees].max(), float((x[torch.from_numpy(agrees)] - design).abs().max())
    within = "to within {} in f and {} in each variable".format(*(number(each, 2) for each in spreads))
    within = within if any(spreads) else "to the last digit"
    has_twin = not elsewhere and any(
        each.fun - least <= tolerance and not result.optima_table.are_at(each.x[None], design) for each in result.optima
    )
    if agreeing == runs:
        opening = f"All {runs:,} runs agree on this design, {within}"
    elif agreeing > 1:
        opening = f"{agreeing:,} of {runs:,} runs agree on this design, {within}"
    else:
        opening = f"Only 1 of {runs:,} runs found this design and f"
    others = [
        f"{elsewhere:,} reached the same f at another design" if elsewhere else "",
        "the searches also met another design with the same f" if has_twin else "",
        f"{len(higher):,} ended higher, by up to {number(higher.max(), 3)}" if len(higher) else "",
        f"{runs - len(fun):,} found no feasible point" if runs > len(fun) else "",
    ]
    if agreeing + elsewhere == 1:
        caveat = "A better one may well exist."
    elif _have_one_start(result):
        caveat = "They all began at one value of f, as from one x0, so their agreement says little."
    else:
        caveat = _NO_PROOF
    return Consensus(f"{'; '.join(filter(None, [opening, *others]))}. {caveat}", agreeing, elsewhere, tolerance)


def runs_answering(result: Result, optima: list[Optimum]) -> list[int]:
    """How many runs gave each of the `optima` as their answer: its design, and its f."""
    is_left, counts = result.feasible.clone(), []
    for optimum in optima:
        has_its_fun = result.fun.double() - optimum.fun <= tolerances_of(result, optimum.fun)[0]
        is_there = is_left & has_its_fun & result.optima_table.are_at(result.x, optimum.x)
        counts.append(int(is_there.sum()))
        is_left &= ~is_there
    return counts
