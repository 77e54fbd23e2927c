"""A study on disk: manifest.json, a result in cells/ for each finished cell, and checkpoints/ for long ones."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from .. import storage
from ..errors import StorageError
from ..fingerprint import digest
from ..result import Result, load_result
from .manifest import KEYS, Manifest, extend
from .plan import CellKey

_LOCK = ".lock"


def file_stem(*names: str) -> str:
    """A file name that shows `names`, is safe on every system, and differs wherever they do."""
    readable = "_".join(re.sub(r"\W+", "-", unicodedata.normalize("NFC", name)).strip("-")[:24] for name in names)
    return f"{readable.strip('_') or 'unnamed'}_{digest(*names)[:8]}"


class Folder:
    def __init__(self, path: storage.PathLike) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / "manifest.json"

    def cell_path(self, cell: CellKey) -> Path:
        return self.path / "cells" / f"{file_stem(*cell)}.safetensors"

    def checkpoint_path(self, cell: CellKey, first_run: int, runs: int) -> Path:
        return self.path / "checkpoints" / f"{file_stem(*cell)}_{first_run}_{runs}.safetensors"

    def _checkpoints(self, cell: CellKey) -> list[Path]:
        return list((self.path / "checkpoints").glob(f"{file_stem(*cell)}_*"))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other commands out. The system drops the lock when its holder dies, however that happens."""
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise StorageError(
                f"another command is writing to {self.path}; wait for it, or choose another folder"
            ) from None
        except OSError as error:
            raise StorageError(f"cannot use {self.path} as a study folder: {error.strerror}") from error
        try:
            yield
        finally:
            lock.release()

    def read_manifest(self) -> Manifest:
        if not self.manifest_path.is_file():
            raise StorageError(f"{self.path} is not a study: it has no manifest.json")
        try:
            manifest: Manifest = json.loads(storage.read_bytes(self.manifest_path))
            storage.check_format(manifest.get("format"), self.manifest_path)
            if missing := [key for key in KEYS if key not in manifest]:
                raise ValueError(f"it lacks {missing[0]!r}")
        except (ValueError, AttributeError) as error:
            raise StorageError(f"{self.manifest_path} is damaged ({error}); restore it from a copy") from None
        return manifest

    def write_manifest(self, manifest: Manifest) -> None:
        storage.write_atomically(self.manifest_path, json.dumps(manifest, indent=1, allow_nan=False).encode())

    def adopt(self, wanted: Manifest) -> Manifest:
        """Start the study here, or go on with the one that is here. Call it with the lock held."""
        manifest = wanted
        if self.manifest_path.exists():
            stored = self.read_manifest()
            cells = (CellKey(problem, method) for problem in stored["problems"] for method in stored["methods"])
            started = {cell.problem for cell in cells if self.cell_path(cell).exists() or self._checkpoints(cell)}
            manifest = extend(stored, wanted, str(self.path), started)
        elif any(self.path.glob("cells/*.safetensors")):
            raise StorageError(f"{self.path} has cells but no manifest.json; restore it, or choose another folder")
        for folder in ("", "cells/", "checkpoints/"):
            for leftover in self.path.glob(f"{folder}.*{storage.PARTIAL_SUFFIX}"):
                leftover.unlink()
        self.write_manifest(manifest)
        return manifest

    def read_cell(self, cell: CellKey) -> Result | None:
        return load_result(self.cell_path(cell)) if self.cell_path(cell).exists() else None

    def write_cell(self, cell: CellKey, result: Result) -> None:
        result.save(self.cell_path(cell))
        for checkpoint in self._checkpoints(cell):
            checkpoint.unlink()
