"""Tasks: a helper with its arguments laid out once, which is then started again and again, on one thread or several.

Handing a kernel forty arrays takes longer than a generation of one run. And a task can use the threads of OpenMP that
torch has started. After each of torch's operations those spin for a while, so any other thread would fight them for the
cores, whereas they take up new work in a microsecond.
"""

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from ...support.threads import is_sharing, share_out
from .jit import Array

_FRAME_LENGTH = 1024  # words
_Start = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Reference", (self.target,)


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceFields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    return impl_ret_borrowed(context, builder, reference.target[place], field)


@intrinsic
def by_reference(context: Any, named_tuple: Any) -> Any:
    """The same fields behind one pointer, so that a call does not copy them all. The caller must hold its arrays."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(named_tuple)(named_tuple), build


@intrinsic
def take_next(context: Any, counter: Any) -> Any:
    """Add one to `counter[0]` and return what it was. No two threads get the same."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, cgutils.intp_t(1), "monotonic")

    return types.intp(counter), build


@intrinsic
def lay_out(context: Any, work: Any, job: Any, frame: Any) -> Any:
    """Write a named tuple `job` into a `NativeTask`'s frame, and return the address of what starts `work` on it.

    `work` is a helper that takes the job `by_reference`, and returns nothing.
    """
    work.dispatcher.compile((_Reference(job),))
    compiled = work.dispatcher.overloads[(_Reference(job),)]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.add_linking_libs([compiled.library])
        frame_type = ir.LiteralStructType([cgutils.intp_t, args[1].type]).as_pointer()
        assert context.get_abi_sizeof(frame_type.pointee) <= 8 * _FRAME_LENGTH
        address = builder.bitcast(context.make_array(frame)(context, builder, args[2]).data, frame_type)
        builder.store(args[1], cgutils.gep_inbounds(builder, address, 0, 1))
        start = _starter(builder.module, context.declare_function(builder.module, compiled.fndesc), frame_type)
        return builder.ptrtoint(start, cgutils.intp_t)

    return types.intp(work, job, frame), build


def _starter(module: Any, work: Any, frame_type: Any) -> Any:
    """A function of C's kind, as OpenMP calls it. The frame's first word becomes 1 after an error."""
    start = ir.Function(module, ir.FunctionType(ir.VoidType(), [frame_type]), module.get_unique_name("start_task"))
    start.linkage, builder = "internal", ir.IRBuilder(start.append_basic_block())
    has_failed, job = (cgutils.gep_inbounds(builder, start.args[0], 0, place) for place in range(2))
    code = builder.call(work, [*(builder.alloca(each.type.pointee) for each in work.args[:2]), job])
    with builder.if_then(builder.icmp_signed("!=", code, code.type(0))):
        builder.store(cgutils.intp_t(1), has_failed)
    builder.ret_void()
    return start


@functools.cache
def _openmp() -> Any:
    try:
        parallel = ctypes.CDLL(sys.modules["torch._C"].__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes, parallel.restype = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint], None
    return parallel


def has_team() -> bool:
    """Whether OpenMP's threads can be used. Not every build of torch has them."""
    return not is_sharing() and _openmp() is not None


class NativeTask:
    """Work that a `task_opener` lays out from these `fields` and one more, a counter (1,).

    From that counter each thread is to `take_next` part of the work, until none is left.
    """

    def __init__(self, opener: Callable[[tuple[Any, ...], Array], int], fields: tuple[Any, ...]) -> None:
        self._frame, self._parts_taken = np.zeros(_FRAME_LENGTH, np.int64), np.zeros(1, np.int64)
        self._fields = fields  # the frame points into them
        self._entry, self._address = opener((*fields, self._parts_taken), self._frame), self._frame.ctypes.data
        self._start = _Start(self._entry)

    def run(self, threads: int) -> None:
        """Whatever interrupts it, either all the work is done or none."""
        self._parts_taken[0] = 0
        if threads == 1:
            self._start(self._address)
        elif has_team():
            _openmp()(self._entry, self._address, threads, 0)
        else:
            share_out(self._start, [self._address] * threads, threads)
        if self._frame[0]:
            raise MemoryError("a kernel could not allocate its arrays, or with bounds checks on it passed a bound")
