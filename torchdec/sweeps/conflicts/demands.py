"""A problem's constraints as the requirements that the user named, each of which may have many rows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...problem.functions import row_count
from ...problem.problem import Blocks, ConstraintNames, Problem

Subset = frozenset[int]
"""Some requirements, by their places in `Demands.names`."""
Parts = Iterable[tuple[str | None, int]]
"""The label and the number of rows of each thing that the constraints returned."""

CHEAP = -1
"""The owner of a cheap inequality. That is no requirement, since nothing can be learnt where it is broken."""


def parts_of(blocks: Blocks) -> Parts:
    return [(label, row_count(rows)) for label, rows in (*blocks.inequalities, *blocks.equalities)]


def sizes_in(table: np.ndarray, quantile: float, default: float) -> np.ndarray:
    """(m,): that quantile of the magnitudes in each column of a table (k, m), leaving out zeros and infinities."""
    columns = (each[np.isfinite(each) & (each > 0)] for each in np.abs(table).T)
    return np.array([np.quantile(each, quantile) if len(each) else default for each in columns], float)


@dataclass(frozen=True)
class Demands:
    """R requirements by their `names`. `owners` (K + L,) has the requirement that each of the `rows` belongs to."""

    names: tuple[str, ...]
    rows: ConstraintNames
    owners: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, problem: Problem, parts: Parts, rows: ConstraintNames) -> "Demands":
        """Rows with one key are one requirement, as are the two limits of an output. An unnamed row stands alone."""
        outputs = {limit.row: limit.output for limit in problem.requirements.limits} if problem.requirements else {}
        labels = [label for label, length in parts for _ in range(length)]
        cheap, places = problem.cheap.names if problem.cheap else (), dict[str, int]()
        owners = [
            CHEAP if row in cheap else places.setdefault(row if key is None else outputs.get(key, key), len(places))
            for key, row in zip(labels, rows.inequalities + rows.equalities, strict=True)
        ]
        return cls(tuple(places), rows, np.array(owners, np.int64), problem.equality_tolerance)

    @property
    def everything(self) -> Subset:
        return frozenset(range(len(self.names)))

    @property
    def with_equalities(self) -> Subset:
        return frozenset(self.owners[len(self.rows.inequalities) :].tolist())

    def row_excesses(self, outputs: np.ndarray) -> np.ndarray:
        """By how much each row (k, K + L) is broken, from f, g and h (k, 1 + K + L). NaN counts as infinity."""
        first_equality = 1 + len(self.rows.inequalities)
        rows = np.hstack([outputs[:, 1:first_equality], np.abs(outputs[:, first_equality:]) - self.tolerance])
        return np.where(np.isnan(rows), math.inf, rows)

    def excesses(self, outputs: np.ndarray, forgiven: np.ndarray | float = 0) -> np.ndarray:
        """(k, R): the most by which any row of each requirement is broken, beyond what is `forgiven` (K + L,)."""
        excesses, is_owned = np.full((len(self.names), len(outputs)), -math.inf), self.owners != CHEAP
        np.maximum.at(excesses, self.owners[is_owned], (self.row_excesses(outputs) - forgiven).T[is_owned])
        return excesses.T
