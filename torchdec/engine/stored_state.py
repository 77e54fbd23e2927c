"""A solve's state as the tensors and details of a checkpoint."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..backends.state import SolveState
from ..methods import Method
from ..results.history import Sample
from ..search.ledger import Ledger
from ..support import storage
from ..support.tensors import flatten, select_runs, unflatten

_PLAIN_FIELDS = ("generation", "spent", "lingering", "over", "backend")


def tensors_of(state: SolveState) -> dict[str, Tensor]:
    tensors = flatten(state.live, "live") | flatten(state.retired, "retired") | flatten(state.method_state, "state")
    tensors |= flatten(state.references, "references")
    for generation, sample in state.samples.items():
        tensors |= flatten(sample, f"sample.{generation}")
    return tensors | {f"population.{generation}": points for generation, points in state.populations.items()}


def details_of(state: SolveState) -> dict[str, Any]:
    plain = {name: getattr(state, name) for name in _PLAIN_FIELDS}
    return plain | {"samples": list(state.samples), "populations": list(state.populations)}


def is_milestone(name: str) -> bool:
    return ".record.milestones." in name


def restored(state: SolveState, contents: storage.Contents, method: Method, runs: range) -> SolveState:
    """A fresh `state`, carried on to where a checkpoint stands. `runs` are the checkpoint's that it takes."""
    device = state.rng_keys.device
    tensors = {
        name: tensor if name.startswith(method.host_state) else tensor.to(device)
        for name, tensor in contents[0].items()
    }
    details, live = contents[1], unflatten(Ledger, tensors, "live")
    stored = replace(
        state,
        live=live,
        method_state=unflatten(method.state_type | None, tensors, "state"),
        retired=unflatten(Ledger | None, tensors, "retired"),
        references=tensors.get("references"),
        samples={each: unflatten(Sample, tensors, f"sample.{each}") for each in details["samples"]},
        populations={each: tensors[f"population.{each}"] for each in details["populations"]},
        **{name: details[name] for name in _PLAIN_FIELDS if name in details},
    )
    if len(runs) < details["identity"]["runs"]:
        stored = _narrowed(stored, runs)
    rows = stored.live.run[:, 0]
    return replace(stored, rng_keys=select_runs(state.rng_keys, rows), instances=state.instances.select(rows))


def _narrowed(state: SolveState, runs: range) -> SolveState:
    """The ledgers, the method's state and the history of `runs` alone, which are numbered from zero again."""
    kept = torch.arange(runs.start, runs.stop, device=state.rng_keys.device)
    retired = select_runs(state.standing, kept)
    retired = retired._replace(run=retired.run - runs.start)
    rows = torch.isin(state.live.run[:, 0], kept).nonzero()[:, 0]
    live = select_runs(state.live, rows)
    is_over = not bool((live.status == 0).any())
    return replace(
        state,
        live=retired if is_over else live._replace(run=live.run - runs.start),
        retired=retired,
        method_state=None if is_over else select_runs(state.method_state, rows),
        references=select_runs(state.references, kept),
        over=is_over,
        samples={number: select_runs(sample, kept) for number, sample in state.samples.items()},
        populations={} if runs.start else state.populations,
    )
