"""A study's results, in memory."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import StorageError
from ..methods import Method
from ..results.result import Result
from ..support.files import PathLike
from .folder import Folder
from .manifest import Manifest, read_method
from .plan import CellKey


@dataclass
class Study:
    """The finished cells of a study.

    Attributes:
        results: by (problem, method).
        failures: why a cell failed or cannot be read, by (problem, method).
        interrupted: the study was stopped before its end.
    """

    manifest: Manifest
    results: dict[CellKey, Result] = field(default_factory=dict)
    failures: dict[CellKey, str] = field(default_factory=dict)
    interrupted: bool = False

    def __getitem__(self, cell: tuple[str, str]) -> Result:
        return self.results[CellKey(*cell)]

    @property
    def problems(self) -> list[str]:
        """Those with a result, in the order in which they were given. Like `methods`, it looks at every cell."""
        present = {cell.problem for cell in self.results}
        return [name for name in self.manifest["problems"] if name in present]

    @property
    def methods(self) -> list[str]:
        present = {cell.method for cell in self.results}
        return [name for name in self.manifest["methods"] if name in present]

    @property
    def cells(self) -> list[CellKey]:
        methods = self.methods
        every = (CellKey(problem, method) for problem in self.problems for method in methods)
        return [cell for cell in every if cell in self.results]

    def about(self, problem: str) -> dict[str, Any]:
        details: dict[str, Any] = self.manifest["problems"][problem]
        return details

    def settings_of(self, method: str) -> Method:
        return read_method(self.manifest["methods"][method])

    def only(self, problems: Collection[str], methods: Collection[str]) -> "Study":
        named = set(problems)
        kept = {cell: each for cell, each in self.results.items() if cell.problem in named and cell.method in methods}
        return replace(self, results=kept)

    def __repr__(self) -> str:
        return f"Study({len(self.results)} cells, {len(self.failures)} failed, methods {', '.join(self.methods)})"


def load_study(path: PathLike) -> Study:
    """Open a study's folder. A cell that cannot be read is listed in `failures`, and the others still open."""
    folder = Folder(path)
    study = Study(folder.read_manifest())
    study.failures = {CellKey(each["problem"], each["method"]): each["error"] for each in study.manifest["failures"]}
    for problem in study.manifest["problems"]:
        for method in study.manifest["methods"]:
            cell = CellKey(problem, method)
            try:
                if (result := folder.read_cell(cell)) is not None:
                    study.results[cell] = result
                    study.failures.pop(cell, None)
            except StorageError as error:
                study.failures[cell] = str(error)
    return study
