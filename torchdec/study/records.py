"""A study's results, in memory."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from ..errors import StorageError
from ..methods import Method
from ..results.result import Result, load_result
from ..search.stop import Status
from ..support.files import PathLike, Stamp, stamp_of
from .folder import Folder
from .manifest import Manifest, read_method
from .plan import CellKey


@dataclass
class Study:
    """The cells of a study.

    Attributes:
        results: by (problem, method). One that is `unfinished` is the best so far.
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

    @property
    def planned(self) -> list[CellKey]:
        """Every problem by every method, with a result or without."""
        return list(map(CellKey._make, product(self.manifest["problems"], self.manifest["methods"])))

    @property
    def unfinished(self) -> dict[CellKey, str]:
        """What each cell lacks that has neither failed nor a whole result."""
        return {cell: lack for cell in self.planned if (lack := self.lack_of(cell))}

    def lack_of(self, cell: CellKey) -> str | None:
        if (result := self.results.get(cell)) is None:
            return None if cell in self.failures else "no result"
        if Status.INTERRUPTED in result.status or Status.RUNNING in result.status:
            return "interrupted"
        # A trade-off has a run for each design that it found.
        runs = len(result) if result.against else self.about(cell.problem)["instances"] or self.runs
        return f"{len(result):,} of {runs:,} runs" if len(result) < runs else None

    @property
    def runs(self) -> int:
        """Of each cell that is no sweep."""
        return int(self.manifest["settings"]["runs"])

    def finished(self) -> "Study":
        """With only the results that may enter a summary or a test."""
        return replace(self, results={cell: each for cell, each in self.results.items() if not self.lack_of(cell)})

    def about(self, problem: str) -> dict[str, Any]:
        details: dict[str, Any] = self.manifest["problems"][problem]
        return details

    def settings_of(self, method: str) -> Method:
        return read_method(self.manifest["methods"][method])

    def only(self, problems: Collection[str], methods: Collection[str]) -> "Study":
        named = {"problems": set(problems), "methods": set(methods)}
        kept = {
            kind: {name: each for name, each in self.manifest[kind].items() if name in named[kind]} for kind in named
        }
        results = {
            cell: each
            for cell, each in self.results.items()
            if cell.problem in named["problems"] and cell.method in named["methods"]
        }
        return replace(self, manifest=self.manifest | kept, results=results)

    def __repr__(self) -> str:
        return f"Study({len(self.results)} cells, {len(self.failures)} failed, methods {', '.join(self.methods)})"


class StudyReader:
    """Reads a study's folder as often as it is asked, but only the files that have been written since."""

    def __init__(self, path: PathLike) -> None:
        self.folder = Folder(path)
        self._study = Study({})
        self._manifest_stamp: Stamp | None = None
        self.cells: dict[str, CellKey] = {}  # by the names of their files
        self._read: dict[CellKey, tuple[Stamp, Result | str]] = {}

    def read(self) -> Study:
        """The same object as before, if nothing has changed."""
        manifest = self._study.manifest
        if (stamp := stamp_of(self.folder.manifest_path)) is None or stamp != self._manifest_stamp:
            manifest, self._manifest_stamp = self.folder.read_manifest(), stamp
            self.cells = {self.folder.cell_path(cell).name: cell for cell in Study(manifest).planned}
        present = self.folder.stamps("cells")
        stamps = {cell: present[name] for name, cell in self.cells.items() if name in present}
        known = {cell: each for cell, each in self._read.items() if stamps.get(cell) == each[0]}
        if manifest is self._study.manifest and len(known) == len(stamps) == len(self._read):
            return self._study
        self._read = {cell: known.get(cell) or (stamp, self._result_or_fault(cell)) for cell, stamp in stamps.items()}
        study = self._study = Study(manifest)
        study.failures = {CellKey(each["problem"], each["method"]): each["error"] for each in manifest["failures"]}
        for cell, (_, found) in self._read.items():
            if isinstance(found, str):
                study.failures[cell] = found
            else:
                study.results[cell] = found
                if not study.lack_of(cell):  # or else it failed while it gained runs
                    study.failures.pop(cell, None)
        return study

    def _result_or_fault(self, cell: CellKey) -> Result | str:
        try:
            return load_result(self.folder.cell_path(cell))
        except StorageError as error:
            return str(error)


def load_study(path: PathLike) -> Study:
    """Open a study's folder. A cell that cannot be read is listed in `failures`, and the others still open."""
    return StudyReader(path).read()
