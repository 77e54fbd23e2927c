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

from ..errors import StorageError
from ..support.files import write_atomically

_CHECKSUM_BYTES = 32


@functools.cache
def cache_folder() -> Path | None:
    """The first of the usual places that can be written and belongs to this user: what is in it gets run."""
    user = os.getuid() if sys.platform != "win32" else None
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    named = [os.environ[name] for name in ("TORCHDEC_CACHE_DIR", "NUMBA_CACHE_DIR") if os.environ.get(name)]
    for folder in (*map(Path, named), Path(home, "torchdec"), Path(tempfile.gettempdir(), f"torchdec-{user}")):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and user in (None, folder.stat().st_uid):
                return folder
    return None


@functools.cache
def _source_digest(module: Path) -> str:
    """Of a file of kernels, and of all that it imports from among them."""
    source = module.read_bytes()
    imported = [
        module.parents[len(dots) - 1].joinpath(*name.decode().split(".")).with_suffix(".py")
        for dots, name in re.findall(rb"^from (\.+)([\w.]+) import", source, re.MULTILINE)
    ]
    digests = [_source_digest(each) for each in imported if each.is_relative_to(Path(__file__).parent)]
    return hashlib.sha256(source + "".join(digests).encode()).hexdigest()


@functools.cache
def _announce() -> None:
    print("torchdec: compiling kernels for this machine; each is compiled once and kept", file=sys.stderr, flush=True)


class KernelCache(NullCache):
    """The part of Numba's cache protocol that a dispatcher uses. Any trouble with a file only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        source = _source_digest(Path(sys.modules[self._function.__module__].__file__ or ""))
        versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK, numba.config.OPT
        key = repr((self._function.__module__, source, str(signature), codegen.magic_tuple(), versions))
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
        return folder / name if (folder := cache_folder()) else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            data = path.read_bytes() if (path := self._path(signature, context.codegen())) else b""
            checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (path := self._path(signature, compiled.codegen)) is None or compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        with contextlib.suppress(StorageError):
            write_atomically(path, hashlib.sha256(payload).digest() + payload)
