"""A generation of all the live runs. Each chooses its points by itself, and they are evaluated together."""

import math

import numpy as np
import torch

from ...search.search import Rules, Search, Steps
from ...search.stop import Status
from ...support.tensors import first_of_each
from .answer import answer_row
from .archive import Entries, PointArchive
from .choosing import can_list_designs
from .design import first_design
from .hosting import as_table, evaluate_runs, given_starts, of_run, on_one_thread, statement_of
from .memory import memory_of, run_at
from .run import Generation, SurrogateRun
from .space import Array
from .state import SurrogateState, design_size


def start(search: Search) -> Steps[SurrogateState]:
    """The engine needs a first population of the same size in every run. What else a run wants is evaluated next."""
    has_known = search.rules.evaluator.known_count > 0
    designs, given = _first_designs(search)
    together = 1 if has_known else min(map(len, designs))
    firsts = [design[:together] for design in designs]
    outputs = (yield from search.evaluate(as_table(firsts, search))).outputs
    entries = [Entries.of(points, of_run(outputs, row)) for row, points in enumerate(firsts)]
    if has_known:
        entries = [each.joined(_known(search, row)).distinct() for row, each in enumerate(entries)]
    rest = [
        design[len(first) :][: max(len(design) - len(each.points), given - len(first), 0)]
        for design, first, each in zip(designs, firsts, entries, strict=True)
    ]
    entries = list(map(Entries.joined, entries, map(Entries.of, rest, (yield from evaluate_runs(search, rest)))))
    with on_one_thread():
        archives = [PointArchive(statement_of(search, row), each.distinct()) for row, each in enumerate(entries)]
        runs = list(map(SurrogateRun.starting, archives))
    if has_known:
        _show_first_points(search, [run.archive for run in runs])
    return _state_of(runs, [0] * len(runs), search)


def _first_designs(search: Search) -> tuple[list[Array], int]:
    """Each run's distinct points (k, n), cut to the budget; and how many starts the user gave."""
    starts, rows = given_starts(search), range(search.rng_keys.shape[1])
    count = _first_count(search.rules, starts.shape[-1])
    designs = [first_design(statement_of(search, row), count, of_run(starts, row), _rng(search, row)) for row in rows]
    admitted = search.admitted(as_table(designs, search))
    designs = [of_run(admitted, row) for row in rows]
    return [each[first_of_each(each)][: search.rules.budget] for each in designs], starts.shape[-1]


def step(state: SurrogateState, search: Search, batch: int) -> Steps[SurrogateState]:
    budget = search.rules.budget or math.inf
    counts = [min(batch, budget - spent) for spent in search.record.evaluations[:, 0].tolist()]
    with on_one_thread():
        runs = [run_at(state.memory, row, statement_of(search, row)) for row in range(len(counts))]
        generations = [Generation(run, _rng(search, row)) for row, run in enumerate(runs)]
        proposed = list(map(Generation.propose, generations, counts))
    outputs = yield from evaluate_runs(search, proposed)
    with on_one_thread():
        runs = list(map(Generation.accept, generations, proposed, outputs))
    statuses = [
        _status_if_exhausted(run, search.rules) if len(points) < count else 0
        for run, points, count in zip(runs, proposed, counts, strict=True)
    ]
    return _state_of(runs, statuses, search)


def _known(search: Search, row: int) -> Entries:
    statement = statement_of(search, row)
    bounds = statement.space.lower, statement.space.upper
    entries = Entries.of(*search.rules.evaluator.known_points(search.instances.params, row, *bounds))
    return entries.at(PointArchive(statement, entries).apart()) if len(entries.points) else entries


def _show_first_points(search: Search, archives: list[PointArchive]) -> None:
    """The engine takes the constraints' scales from a first population, for which some known points must stand."""
    count = design_size(search.box.size)
    spread = [archive.entries.at(np.resize(archive.thinned(count), count)) for archive in archives]
    search.latest_points = as_table([each.points for each in spread], search)
    search.latest = search.rules.evaluator.values(as_table([each.outputs for each in spread], search))


def _rng(search: Search, row: int) -> np.random.Generator:
    return np.random.default_rng([search.generation, *search.key_words(row)])


def _first_count(rules: Rules, starts: int) -> int:
    """It follows from the whole problem, so that it is the same in every slice of a sweep."""
    bounds = rules.evaluator.problem.searched_bounds.numpy(force=True).reshape(-1, rules.variables.size, 2)
    return design_size(int((bounds[..., 0] < bounds[..., 1]).any(0).sum()), starts)


def _status_if_exhausted(run: SurrogateRun, rules: Rules) -> int:
    """Of a run that finds no new point. It has converged only if it is sure to have tried every design."""
    is_sure = can_list_designs(run.archive.statement.space) and rules.tests_convergence
    return (Status.CONVERGED if is_sure else Status.STALLED).code


def _state_of(runs: list[SurrogateRun], statuses: list[int], search: Search) -> SurrogateState:
    members = design_size(search.box.size)
    best = [run.archive.entries.points[np.resize(run.archive.best_first, members)] for run in runs]
    population = as_table(best, search)
    answers = None
    if search.rules.equalities and not search.rules.may_spend_tolerance:
        answers = torch.from_numpy(np.stack([answer_row(run.archive, run.answer) for run in runs])).to(population)
    return SurrogateState(population, memory_of(runs, statuses), answers)
