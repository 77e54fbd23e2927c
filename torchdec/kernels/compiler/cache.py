"""The cache that keeps kernels compiled between processes.

Numba's own cache misses a change in another file, needs a folder beside the source or of its own choosing, shares an
index between processes without a lock, and loads a damaged file. This one keeps each kernel in a file of its own, with
a checksum, under a name that depends on all the source that it can call.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from ...errors import StorageError
from ...support import compile_progress
from ...support.files import write_atomically

_CHECKSUM_BYTES = 32
_KERNELS_FOLDER = Path(__file__).parents[1]


def _is_own(folder: Path) -> bool:
    """What is in a cache gets run, so one that was not named has to belong to this user."""
    return sys.platform == "win32" or folder.stat().st_uid == os.getuid()


def _named_folders() -> list[Path]:
    return [Path(os.environ[name]) for name in ("TORCHDEC_CACHE_DIR", "NUMBA_CACHE_DIR") if os.environ.get(name)]


def _usual_folders() -> list[Path]:
    user = os.getuid() if sys.platform != "win32" else None
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(home, "torchdec"), Path(tempfile.gettempdir(), f"torchdec-{user}")]


@functools.cache
def cache_folder() -> Path | None:
    """Where kernels are saved: the first place that can be written and belongs to this user."""
    for folder in (*_named_folders(), *_usual_folders()):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and _is_own(folder):
                return folder
    return None


@functools.cache
def _readable_folders() -> list[Path]:
    """Also the places before that one, such as the read-only cache of an image."""
    folders: list[Path] = []
    for folder in (*_named_folders(), *_usual_folders()):
        with contextlib.suppress(OSError):
            if folder == cache_folder():
                return [*folders, folder]
            if folder in _named_folders() or _is_own(folder):
                folders.append(folder)
    return folders


@functools.cache
def _source_digest(module: Path) -> str:
    """Of a file of kernels, and of all that it imports from among them."""
    source = module.read_bytes()
    imported: list[Path] = []
    for dots, name, names in re.findall(r"^from (\.+)([\w.]*) import (.*)", source.decode(), re.MULTILINE):
        place = module.parents[len(dots) - 1].joinpath(*name.split("."))
        modules = [place / each.split()[0] for each in names.split(",")] if place.is_dir() else [place]
        imported += [each.with_suffix(".py") for each in modules]
    digests = [_source_digest(each) for each in imported if each.is_relative_to(_KERNELS_FOLDER)]
    return hashlib.sha256(source + "".join(digests).encode()).hexdigest()


class KernelCache(NullCache):
    """The part of Numba's cache protocol that a dispatcher uses. Any trouble with a file only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def file_name(self, signature: Any, codegen: Any) -> str:
        source = _source_digest(Path(sys.modules[self._function.__module__].__file__ or ""))
        versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT
        key = repr((self._function.__module__, source, str(signature), codegen.magic_tuple(), versions))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if payload := read_kept(self.file_name(signature, context.codegen())):
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        compile_progress.announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            keep(self.file_name(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


def read_kept(file_name: str) -> bytes | None:
    """None if no folder has it undamaged."""
    for folder in _readable_folders():
        with contextlib.suppress(OSError):
            data = (folder / file_name).read_bytes()
            checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return payload
    return None


def keep(file_name: str, payload: bytes) -> None:
    """If it can be written."""
    if (folder := cache_folder()) is not None:
        with contextlib.suppress(StorageError):
            write_atomically(folder / file_name, hashlib.sha256(payload).digest() + payload)


def is_kept(file_name: str) -> bool:
    return any(os.access(folder / file_name, os.R_OK) for folder in _readable_folders())
