"""Running a helper on the threads of OpenMP that torch has started.

After each of torch's operations those spin for a while, so any other thread would fight them for the cores, whereas
they take up new work in a microsecond. `threads.team_entry` finds the way in.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_CODE = ir.IntType(32)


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
class _FieldTypes(AttributeTemplate):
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
def on_every_thread(context: Any, entry: Any, threads: Any, work: Any, job: Any) -> Any:
    """Call `work(job)` on so many threads, through the address of `GOMP_parallel`, and hand on any error.

    `work` is a helper that returns nothing, and `job` is `by_reference`.
    """
    work.dispatcher.compile((job,))
    compiled = work.dispatcher.overloads[(job,)]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.add_linking_libs([compiled.library])
        error = builder.function.args[1]
        shared = cgutils.make_anonymous_struct(builder, [args[3], error, _CODE(0)])
        frame = cgutils.alloca_once_value(builder, shared)
        start = _thread_start(builder.module, context.declare_function(builder.module, compiled.fndesc), frame.type)
        parallel = ir.FunctionType(ir.VoidType(), [start.type, frame.type, _CODE, _CODE]).as_pointer()
        builder.call(builder.inttoptr(args[0], parallel), [start, frame, builder.trunc(args[1], _CODE), _CODE(0)])
        code = builder.load(cgutils.gep_inbounds(builder, frame, 0, 2))
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", code, _CODE(0))):
            builder.ret(code)

    return types.void(types.intp, types.intp, work, job), build


def _thread_start(module: Any, work: Any, frame_type: Any) -> Any:
    """What OpenMP calls, with a frame of the job, the place for an error, and the error's code."""
    start = ir.Function(module, ir.FunctionType(ir.VoidType(), [frame_type]), module.get_unique_name("thread_start"))
    start.linkage, builder = "internal", ir.IRBuilder(start.append_basic_block())
    job, error, outcome = (cgutils.gep_inbounds(builder, start.args[0], 0, place) for place in range(3))
    code = builder.call(work, [builder.alloca(work.args[0].type.pointee), builder.load(error), builder.load(job)])
    with builder.if_then(builder.icmp_signed("!=", code, _CODE(0))):
        builder.store(code, outcome)
    builder.ret_void()
    return start
