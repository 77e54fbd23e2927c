"""How a function becomes a kernel, and the cache that keeps it compiled between processes.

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
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.cgutils import unpack_tuple
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from ..errors import SettingError, StorageError
from ..support.files import write_atomically
from ..support.pausing import without_collecting
from .clock import stopped
from .deferred import HelperCompiler, ignore_literals

if numba.config.DISABLE_JIT:
    raise SettingError("torchdec's kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, Any]

_CHECKSUM_BYTES = 32
# No fastmath: NaN and infinity carry meaning here. Division follows NumPy, so it never raises.
_COUNTS_REFERENCES = bool(numba.config.BOUNDSCHECK)  # see `vectors`, whose helpers then return arrays
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": _COUNTS_REFERENCES, "pipeline_class": HelperCompiler}


def kernel(function: Function) -> Function:
    """A native function that Python calls. It compiles on first use, and lets go of the interpreter while it runs."""
    return _cached(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the interpreter, since getting it back from another thread would take longer than it runs."""
    return _cached(function, nogil=False)


def linked(function: Function) -> Function:
    """A kernel that other kernels `call` by its address, so that it is compiled once for all of them."""
    return _cached(function, no_cpython_wrapper=True, _nrt=_COUNTS_REFERENCES)


def address_of(function: Any, *argument_types: Any) -> int:
    """Of a kernel that returns nothing, compiled for arguments of these Numba types."""
    if argument_types not in function.overloads:
        function.compile(argument_types)
    compiled = function.overloads[argument_types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` gave, with a tuple of arguments of exactly the types that it was given."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention, kinds = context.call_conv, list(arguments)
        function = builder.inttoptr(args[0], convention.get_function_type(types.none, kinds).as_pointer())
        status, _ = convention.call_function(builder, function, types.none, kinds, unpack_tuple(builder, args[1]))
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)

    return types.void(types.intp, arguments), build


def _cached(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    dispatcher.compile = _off_the_clock(dispatcher.compile)
    return cast(Function, dispatcher)


def _off_the_clock(compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def timed(signature: Any) -> Any:
        with global_compiler_lock, stopped(), without_collecting():
            return compile(signature)

    return timed


def helper(function: Function) -> Function:
    """A native function that only kernels call. It cannot allocate, which spares it all counting of references."""
    return cast(Function, ignore_literals(numba.njit(**_HELPER_OPTIONS)(function)))


def reordered(function: Function) -> Function:
    """A helper whose sums may be taken in any fixed order, so that they use vector instructions."""
    return cast(Function, ignore_literals(numba.njit(fastmath={"reassoc"}, **_HELPER_OPTIONS)(function)))


def allocating(function: Function) -> Function:
    """A helper that makes arrays."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS | {"_nrt": True})(function))


def inlined(function: Function) -> Function:
    """A helper of a few lines that a vector loop calls."""
    return cast(Function, ignore_literals(numba.njit(forceinline=True, **_HELPER_OPTIONS)(function)))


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


class _KernelCache(NullCache):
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
