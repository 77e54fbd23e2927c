"""rho: the share of a problem's box that is feasible."""

import math
from collections.abc import Sequence

import torch

from ..box import Box
from ..evaluator import Evaluator
from ..problem import Problem
from ..rng import Draws, Stream, run_keys
from ..sources import Source
from .summaries import suite_of
from .table import Table, figure

_BATCH = 20_000


def count_feasible(problem: Problem, samples: int, seed: int = 0) -> int:
    """How many of `samples` uniform points are feasible. With params, for the first instance."""
    cpu, first = torch.device("cpu"), slice(0, 1)
    problem.check_params()
    box = Box.build(
        problem.bounds[first] if problem.bounds.ndim == 3 else problem.bounds, problem.integrality, torch.float64, cpu
    )
    evaluator, params, keys = Evaluator(problem), problem.params_like(torch.float64, cpu, first), run_keys(seed, 0, 1)
    feasible = 0
    with torch.no_grad():
        for batch, done in enumerate(range(0, samples, _BATCH)):
            draws = Draws(Stream.at(keys, batch, 0), problem.size, min(_BATCH, samples - done), torch.float64)
            feasible += int((evaluator(box.snap(box.sample(draws)), params).violation == 0).sum())
    return feasible


def rho_table(sources: Sequence[Source], samples: int) -> Table:
    table = Table("Feasible share of the box, in percent", ["problem", "rho", "standard error", "rho"], published=1)
    table.note = f"From {samples:,} uniform points. With none feasible, rho is likely below {300 / samples:.2g}."
    for source in sources:
        share = count_feasible(source.load(), samples) / samples
        suite = suite_of(source.name) if source.details()["builtin"] else None
        printed = suite.published(source.name, None) if suite and suite.published else None
        error = math.sqrt(share * (1 - share) / samples)
        table.rows.append(
            [
                source.name,
                figure(100 * share, ".5g"),
                figure(100 * error, ".2g"),
                figure(printed["rho"] if printed else None, ".5g"),
            ]
        )
    return table
