"""Refusing to go on with a study whose problems no longer give the values that it has stored."""

import contextlib
from dataclasses import replace

from ..errors import StorageError, describe
from ..problem.recheck import StoredPoints
from ..support import storage
from .folder import Folder
from .manifest import Manifest, different_study, read_method
from .plan import CellKey, Plan, Recipe
from .pools import Pool
from .slices import read_slices
from .task import Task, best_so_far


def refuse_stale_work(folder: Folder, manifest: Manifest, plan: Plan, pool: Pool) -> None:
    """Hold each planned problem against all its cells, those of methods that are not planned too."""
    for problem in plan.problems:
        recipe = plan.recipe(CellKey(problem, next(iter(plan.methods))))
        stored = [
            points
            for label, method in manifest["methods"].items()
            for points in _stored_points(folder, CellKey(problem, label), replace(recipe, method=read_method(method)))
        ]
        if not stored:
            continue
        try:  # on a worker, since the problem may need what only the workers have
            difference = pool.submit(0, Task(recipe, stored=stored)).result().error
        except Exception as error:
            raise StorageError(f"cannot check the stored work of {problem}: {describe(error)}") from error
        if difference:
            raise different_study(str(folder.path), [f"{problem}: {difference}"])


def _stored_points(folder: Folder, cell: CellKey, recipe: Recipe) -> list[StoredPoints]:
    """A cell that is gaining runs has both a result and slices."""
    points = []
    with contextlib.suppress(storage.DamagedFile):  # the runner reports damage when it comes to the cell
        if (result := folder.read_cell(cell)) is not None:
            points.append(result.stored_points())
    for part in read_slices(cell, recipe, folder.checkpoints(cell), notice=lambda message: None):
        result = part.result or best_so_far(recipe, part.first_run, part.runs, part.state, as_stored=True)
        if result is not None:
            points.append(result.stored_points(part.first_run))
    return points
