"""The lanes of local search in a checkpoint. Each field is stored by its name, so their layout in memory is free."""

import math

import numpy as np
import torch
from torch import Tensor

from ..search.search import Rules
from ..support import storage

_PREFIX = "lanes."
_ROWS = "state.local.run", "state.local.kept"
# Where the fields of format 3 are now.
_MOVED = {
    ("lane", "space"): ("least", "most", "centre", "scale", "open_below", "open_above"),
    ("lane", "archive"): ("optima",),
    ("lane", "findings"): ("resolution",),
    ("lane", "descent"): ("incumbent", "moved", "moved_to", "combinations"),
    ("lane", "dive"): ("lower", "upper", "branches"),
    ("lane.run", "archive.counts"): ("ended", "searches", "hits", "has_optimum"),
    ("lane.run", "findings.known"): ("derivatives", "knows_noise", "is_measuring_noise"),
    ("lane.run", "probes.progress"): ("seems_unbounded",),
    ("lane.search", "descent.progress"): ("candidates", "tried", "stride", "has_incumbent"),
    ("lane.search", "dive.progress"): ("depth", "nodes", "found", "is_diving", "is_relaxed"),
}
_RENAMED = (
    ("lane.run.random", "space.generator.word"),
    ("lane.census", "archive.values"),
    ("lane.run.is_refining", "lane.refinement.is_under_way"),
    ("lane.run.spent_at_refinement", "lane.refinement.spent_at_end"),
    ("lane.run.refinements", "lane.refinement.count"),
    ("lane.run.refinements_due", "lane.refinement.repeats_due"),
    ("lane.search.judged", "lane.search.reviewed"),
    ("lane.search.stage", "lane.search.tries"),
    ("lane.search.is_listing", "lane.search.is_polishing"),
    ("lane.search.incumbent_violation", "lane.search.start_violation"),
    ("lane.search.incumbent_violation", "descent.progress.violation"),
    ("lane.incumbent_outputs", "descent.outputs"),
    ("lane.incumbent_multipliers", "descent.multipliers"),
    ("lane.incumbent", "dive.node"),
)
_UNJUDGED = "verdict.claim.kkt_residual", "verdict.claim.fun", "lane.refinement.fun"


def _named_fields(run: np.ndarray, kept: np.ndarray, rules: Rules) -> dict[str, np.ndarray]:
    from .lanes import named_fields  # it loads Numba

    return named_fields(run, kept, rules)


def _as_stored(field: np.ndarray) -> Tensor:
    return torch.from_numpy(field.copy()).flatten(1)


def with_named_fields(tensors: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """Each is (runs, -)."""
    if _ROWS[0] not in tensors:
        return tensors
    fields = _named_fields(tensors[_ROWS[0]].numpy(), tensors[_ROWS[1]].numpy(), rules)
    named = {_PREFIX + name: _as_stored(field) for name, field in fields.items()}
    return {name: tensor for name, tensor in tensors.items() if name not in _ROWS} | named


def _blank_rows(runs: int, lanes: int, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    from .lanes import Dimensions, layout_of

    lengths = layout_of(Dimensions.of(rules)).lengths
    return np.zeros((runs, lengths["run"]), np.int64), np.zeros((runs, lanes * lengths["kept"]), np.int64)


def _from_format_3(stored: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """Its searches go on, and its best point is judged and refined anew."""
    (runs, lanes), size = stored["lane.search.phase"].shape, rules.variables.size
    today = {name: _as_stored(field) for name, field in _named_fields(*_blank_rows(runs, lanes, rules), rules).items()}
    today |= {name: stored[name] for name in today.keys() & stored.keys()}
    today |= {f"{now}.{name}": stored[f"{then}.{name}"] for (then, now), names in _MOVED.items() for name in names}
    today |= {now: stored[then] for then, now in _RENAMED}
    today |= {name: torch.full_like(today[name], math.inf) for name in _UNJUDGED}
    fun, violation, x, outputs = stored["lane.solution"].split([1, 1, size, rules.output_count], 1)
    node_fun = stored["lane.incumbent_outputs"].view(runs, lanes, -1)[..., 0]
    today["dive.progress.node_fun"] = node_fun.where(stored["lane.search.has_incumbent"], math.inf)
    solution = {"keys.fun": fun, "keys.violation": violation, "x": x, "outputs": outputs}
    return today | {f"solution.{name}": part for name, part in solution.items()}


def with_rows(tensors: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """The reverse of `with_named_fields`."""
    stored = {name.removeprefix(_PREFIX): tensor for name, tensor in tensors.items() if name.startswith(_PREFIX)}
    if not stored:
        return tensors
    stored = _from_format_3(stored, rules) if "lane.census" in stored else stored
    runs, lanes = stored["lane.search.phase"].shape
    rows = _blank_rows(runs, lanes, rules)
    for name, field in _named_fields(*rows, rules).items():
        like = _as_stored(field)
        storage.require_layout(_PREFIX + name, stored[name], like.dtype, like.shape)
        field[...] = stored[name].numpy().reshape(field.shape)
    others = {name: tensor for name, tensor in tensors.items() if not name.startswith(_PREFIX)}
    return others | dict(zip(_ROWS, map(torch.from_numpy, rows), strict=True))
