"""rho: the share of a problem's box that is feasible."""

import math
from collections.abc import Sequence

import torch

from ..catalog.sources import Source
from ..engine.devices import resolve_device, resolve_dtype
from ..problem.problem import Problem
from ..search.box import Box
from ..search.evaluator import Evaluator
from ..search.rng import Draws, Stream, run_keys
from .summaries import suite_of
from .table import Table, figure

_BATCH = 20_000


def count_feasible(problem: Problem, samples: int, device: str | None = None) -> int:
    """How many of `samples` uniform points are feasible. With params, for the first instance.

    Unless a device is named it is the CPU, or a GPU if the problem turns out to keep its constants there.
    """
    try:
        return _count_on(resolve_device(device or "cpu"), problem, samples)
    except RuntimeError as error:
        gpu = torch.accelerator.current_accelerator(check_available=True)
        if device or gpu is None or "device" not in str(error):
            raise
        return _count_on(gpu, problem, samples)


def _count_on(device: torch.device, problem: Problem, samples: int) -> int:
    dtype, first = resolve_dtype(None, device), slice(0, 1)
    problem.check_params()
    problem.require_box("rho")
    bounds = problem.searched_bounds
    box = Box.build(problem, bounds[first] if bounds.ndim == 3 else bounds, dtype, device)
    evaluator, params = Evaluator(problem), problem.params_like(dtype, device, first)
    keys = run_keys(0, 0, 1).to(device)
    feasible = 0
    with torch.no_grad():
        for batch, done in enumerate(range(0, samples, _BATCH)):
            draws = Draws(Stream.at(keys, batch, 0), problem.size, min(_BATCH, samples - done), dtype)
            outputs = evaluator.outputs(box.snap(box.sample(draws)), params)
            feasible += int((evaluator.values(outputs).violation == 0).sum())
    return feasible


def rho_table(sources: Sequence[Source], samples: int, device: str | None = None) -> Table:
    table = Table("Feasible share of the box, in percent", ["problem", "rho", "standard error", "rho"], published=1)
    table.note = f"From {samples:,} uniform points. With none feasible, rho is likely below {300 / samples:.2g}."
    for source in sources:
        share = count_feasible(source.load(), samples, device) / samples
        suite = suite_of(source.name) if source.details()["builtin"] else None
        printed = suite.published(source.name, None) if suite and suite.published else None
        error = math.sqrt(share * (1 - share) / samples)
        published = figure(printed["rho"] if printed else None, ".5g")
        table.rows.append([source.name, figure(100 * share, ".5g"), figure(100 * error, ".2g"), published])
    return table
