"""How a function becomes a kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ...errors import SettingError
from ...support import compile_progress
from ...support.clock import stopped
from ...support.pausing import without_collecting
from . import pipeline
from .cache import KernelCache, is_kept

if numba.config.DISABLE_JIT:
    raise SettingError("torchdec's kernels cannot run as plain Python; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, Any]
Arrays = tuple[Array, ...]

# NaN and infinity carry meaning, so only `reordered` has a fastmath flag. Division follows NumPy, so it never raises.
_COUNTS_REFERENCES = bool(numba.config.BOUNDSCHECK)  # see `vectors`, whose helpers then return arrays
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {
    "no_cpython_wrapper": True,
    "_nrt": _COUNTS_REFERENCES,
    "pipeline_class": pipeline.HelperCompiler,
}


def kernel(function: Function) -> Function:
    """A native function that Python calls. It compiles on first use, and lets go of the interpreter while it runs."""
    return _cached(function, nogil=True)


def unmanaged_kernel(function: Function) -> Function:
    """One that, like a helper, cannot allocate. It counts no references, so other kernels can `call` it cheaply."""
    return _cached(function, nogil=True, _nrt=_COUNTS_REFERENCES)


def task_opener(function: Function) -> Function:
    """One that lays out a `tasks.NativeTask`. Its arrays outlive the call, so they must have no count of references."""
    return _cached(function, _nrt=False)


def scalar_kernel(function: Function) -> Function:
    """A kernel that mostly decides things, and so is compiled without vector loops."""
    return _cached(function, nogil=True, pipeline_class=pipeline.ScalarCompiler)


def brief_kernel(function: Function) -> Function:
    """One that also keeps the interpreter, since getting it back from another thread would take longer than it runs."""
    return _cached(function, nogil=False, pipeline_class=pipeline.ScalarCompiler)


def linked(function: Function) -> Function:
    """A kernel that other kernels `call` by its address, so that it is compiled once for all of them."""
    return _cached(function, no_cpython_wrapper=True, _nrt=_COUNTS_REFERENCES, pipeline_class=pipeline.LongCompiler)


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


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**{"pipeline_class": pipeline.KernelCompiler} | options, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)
    dispatcher.compile = _off_the_clock(dispatcher)
    return cast(Function, dispatcher)


def file_of(kernel: Any, signature: Any) -> str:
    """The name that the cache keeps it under."""
    return str(kernel._cache.file_name(signature, kernel.targetctx.codegen()))


@contextmanager
def compiling() -> Iterator[None]:
    """No other thread compiles meanwhile, and the time does not count towards `max_seconds`."""
    with global_compiler_lock, stopped():
        yield


def _off_the_clock(kernel: Any) -> Callable[[Any], Any]:
    compile = kernel.compile

    def timed(signature: Any) -> Any:
        with compiling(), without_collecting():
            if signature in kernel.overloads or is_kept(file_of(kernel, signature)):
                return compile(signature)
            with compile_progress.showing(lambda: f"the kernel {kernel.__name__}"), pipeline.remembering_operators():
                return compile(signature)

    return timed


def helper(function: Function) -> Function:
    """A native function that only kernels call. It cannot allocate, which spares it all counting of references."""
    return cast(Function, pipeline.ignore_literals(numba.njit(**_HELPER_OPTIONS)(function)))


def reordered(function: Function) -> Function:
    """A helper whose sums may be taken in any fixed order, so that they use vector instructions."""
    return cast(Function, pipeline.ignore_literals(numba.njit(fastmath={"reassoc"}, **_HELPER_OPTIONS)(function)))


def allocating(function: Function) -> Function:
    """A helper that makes arrays."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS | {"_nrt": True})(function))


def inlined(function: Function) -> Function:
    """A helper of a few lines that a vector loop calls."""
    return cast(Function, pipeline.ignore_literals(numba.njit(forceinline=True, **_HELPER_OPTIONS)(function)))
