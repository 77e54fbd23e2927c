"""A study on disk: manifest.json, a result in cells/ for each finished cell, and checkpoints/ for long ones.

job.json and frames/ are for those who watch. No result depends on them.
"""

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from ..errors import StorageError
from ..problem.fingerprint import digest
from ..results.result import Result, load_result
from ..support import storage
from ..support.files import PathLike, Stamp, stamp_of, write_atomically
from .frames import Frame, decode_frame, encode_frame
from .job import JobStatus, decode_job, encode_job
from .manifest import Manifest, check_manifest, extend
from .plan import CellKey

_LOCK = ".lock"


def file_stem(*names: str) -> str:
    """A file name that shows `names`, is safe on every system, and differs wherever they do."""
    readable = "_".join(re.sub(r"\W+", "-", unicodedata.normalize("NFC", name)).strip("-")[:24] for name in names)
    return f"{readable.strip('_') or 'unnamed'}_{digest(*names)[:8]}"


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / "manifest.json"
        self.job_path = self.path / "job.json"

    @property
    def is_begun(self) -> bool:
        """A job has locked it, now or earlier."""
        return (self.path / _LOCK).exists()

    def cell_path(self, cell: CellKey) -> Path:
        return self.path / "cells" / f"{file_stem(*cell)}.safetensors"

    def stamps(self, subfolder: str) -> dict[str, Stamp]:
        """By the names of its files."""
        try:
            with os.scandir(self.path / subfolder) as entries:
                return {entry.name: stamp for entry in entries if (stamp := stamp_of(entry))}
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise StorageError(f"cannot read {self.path / subfolder}: {error.strerror}") from error

    def frame_path(self, cell: CellKey) -> Path:
        return self.path / "frames" / f"{file_stem(*cell)}.safetensors"

    def checkpoint_path(self, cell: CellKey, first_run: int, runs: int) -> Path:
        return self.path / "checkpoints" / f"{file_stem(*cell)}_{first_run}_{runs}.safetensors"

    def checkpoints(self, cell: CellKey) -> dict[range, Path]:
        """The files of a cell's slices, by the runs that they hold."""
        paths = sorted((self.path / "checkpoints").glob(f"{file_stem(*cell)}_*"))
        named = ((path, re.search(r"_(\d+)_(\d+)\.safetensors$", path.name)) for path in paths)
        return {range(int(name[1]), int(name[1]) + int(name[2])): path for path, name in named if name}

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
        with storage.reading(self.manifest_path):
            manifest: Manifest = json.loads(storage.read_bytes(self.manifest_path))
            storage.check_format(manifest.get("format"), self.manifest_path)
            check_manifest(manifest)
        return manifest

    def write_manifest(self, manifest: Manifest) -> None:
        write_atomically(self.manifest_path, json.dumps(manifest, indent=1, allow_nan=False).encode())

    def merged_manifest(self, wanted: Manifest, may_gain_runs: bool) -> Manifest:
        """The manifest of the study that is here, if any, with the `wanted` one added. Call it with the lock held."""
        if self.manifest_path.exists():
            stored = self.read_manifest()
            cells = (CellKey(problem, method) for problem in stored["problems"] for method in stored["methods"])
            started = {cell.problem for cell in cells if self.cell_path(cell).exists() or self.checkpoints(cell)}
            return extend(stored, wanted, str(self.path), started, may_gain_runs)
        if any(self.path.glob("cells/*.safetensors")):
            raise StorageError(f"{self.path} has cells but no manifest.json; restore it, or choose another folder")
        return wanted

    def adopt(self, manifest: Manifest) -> None:
        """Start or go on with the study of `manifest`."""
        for folder in ("cells", "checkpoints", "frames"):
            for leftover in (self.path / folder).glob(".*.partial"):  # the study's lock shows that no writer is left
                leftover.unlink()
        # Work that was not saved starts again, perhaps on a problem that has been changed since.
        saved = {path.name.rsplit("_", 2)[0] for path in (self.path / "checkpoints").glob("*.safetensors")}
        for frame in (self.path / "frames").glob("*.safetensors"):
            if frame.stem not in saved:
                frame.unlink()
        self.write_manifest(manifest)

    def read_cell(self, cell: CellKey) -> Result | None:
        return load_result(self.cell_path(cell)) if self.cell_path(cell).exists() else None

    def write_cell(self, cell: CellKey, result: Result) -> None:
        result.save(self.cell_path(cell))
        for checkpoint in self.checkpoints(cell).values():
            checkpoint.unlink()
        self.frame_path(cell).unlink(missing_ok=True)

    def read_frame(self, cell: CellKey) -> Frame:
        return decode_frame(storage.read_bytes(self.frame_path(cell)), self.frame_path(cell))

    def write_frame(self, cell: CellKey, frame: Frame) -> None:
        write_atomically(self.frame_path(cell), encode_frame(frame))

    def read_job(self) -> JobStatus | None:
        """The last one, as it last stood. Studies before format 4 have none."""
        return decode_job(storage.read_bytes(self.job_path), self.job_path) if self.job_path.exists() else None

    def write_job(self, job: JobStatus) -> None:
        write_atomically(self.job_path, encode_job(job))
