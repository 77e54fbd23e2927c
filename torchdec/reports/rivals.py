"""Other people's runs, of which only each one's final f and violation are known."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..study.plan import CellKey

_UNKNOWN = ("iter", "feval", "evaluations", "success_performance")


@dataclass(frozen=True, eq=False)
class RivalRuns:
    """On one problem. The arrays are (runs,), and each true f lies within `rounding` of the printed `fun`."""

    fun: np.ndarray
    violation: np.ndarray
    rounding: np.ndarray
    best_known: float | None
    success_threshold: float | None

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def feasible(self) -> np.ndarray:
        return np.asarray(self.violation == 0)

    def _success(self) -> float | None:
        """In percent. It is not known if a run has too few digits to tell."""
        if self.success_threshold is None:
            return None
        gaps, rounding = self.fun[self.feasible] - self.success_threshold, self.rounding[self.feasible]
        return None if (abs(gaps) < rounding).any() else 100 * int((gaps <= 0).sum()) / len(self)

    def statistics(self, cell: CellKey) -> dict[str, Any]:
        """With the keys of a result's."""
        fun = self.fun[self.feasible]
        return {
            **cell._asdict(),
            "runs": len(self),
            "mean": float(fun.mean()) if len(fun) else None,
            "min": float(fun.min()) if len(fun) else None,
            "dev": None if not len(fun) else float(fun.std(ddof=1)) if len(fun) > 1 else 0.0,
            "feas": 100 * len(fun) / len(self),
            **dict.fromkeys(_UNKNOWN),
            "success": self._success(),
            "best_known": self.best_known,
        }


@dataclass(frozen=True)
class Rival:
    """`runs` are by the study's names for its problems. `unused` are the file's names that fit none of those."""

    name: str
    path: str
    runs: dict[str, RivalRuns]
    unused: list[str]

    def only(self, problems: Collection[str]) -> "Rival":
        return replace(self, runs={problem: runs for problem, runs in self.runs.items() if problem in problems})


def runs_by_cell(rivals: Collection[Rival]) -> dict[CellKey, RivalRuns]:
    return {CellKey(problem, rival.name): runs for rival in rivals for problem, runs in rival.runs.items()}
