"""Warnings about how a problem is stated, from its values at the first random points."""

import math
import warnings

from torch import Tensor

from ..errors import TorchdecWarning
from ..support.text import counted, plain
from .search import Rules

_FEWEST_POINTS = 8  # that say anything about the whole box
_ALMOST_EVERYWHERE = 0.9
_SUGGESTED_SHARE = 1e-4  # of an equality's largest value, as its tolerance
_MOST_NAMED = 3


def advise_on_statement(outputs: Tensor, rules: Rules) -> None:
    """`outputs` are f, g and h (1 + K + L, runs, P) at random points."""
    runs, outputs = outputs.shape[1], outputs.flatten(1)
    is_a_slice = runs < (rules.evaluator.problem.instances or 0)
    scope = f"in the first {counted(runs, 'instance')}, " * is_a_slice
    if outputs.shape[1] >= _FEWEST_POINTS:
        for advice in filter(None, (_on_missing_values(outputs[0]), _on_loose_equalities(outputs, rules))):
            warnings.warn(scope + advice, TorchdecWarning, stacklevel=2)


def _on_missing_values(fun: Tensor) -> str | None:
    missing = int((~fun.isfinite()).sum())
    if missing < _ALMOST_EVERYWHERE * len(fun):
        return None
    return (
        f"the objective is NaN or infinite almost everywhere: at {missing:,} of {len(fun):,} random points. "
        "Check its formula, or narrow the bounds to where it is defined, or give an x0 there"
    )


def _on_loose_equalities(outputs: Tensor, rules: Rules) -> str | None:
    assert rules.evaluator.names
    equalities = outputs[1 + rules.inequalities :].abs()
    largest, known = equalities.nan_to_num(0, math.inf).amax(-1).tolist(), equalities.isfinite().sum(-1).tolist()
    loose = {
        name: size
        for name, size, count in zip(rules.evaluator.names.equalities, largest, known, strict=True)
        if 0 < size <= rules.equality_tolerance and count >= _FEWEST_POINTS
    }
    if not loose:
        return None
    names = ", ".join(map(plain, list(loose)[:_MOST_NAMED])) + ", ..." * (len(loose) > _MOST_NAMED)
    suggested = 10.0 ** math.floor(math.log10(_SUGGESTED_SHARE * min(loose.values())))
    return (
        f"the equality tolerance {rules.equality_tolerance:g} admits the whole box for the equality {names}: "
        f"|h| was at most {max(loose.values()):.2g} at every random point. "
        f"Use equality_tolerance={suggested:g}, or rescale h"
    )
