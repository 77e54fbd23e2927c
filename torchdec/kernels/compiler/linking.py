"""Machine code from LLVM's assembly language, and the calls between such code and kernels, by C's convention."""

from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic


class MachineCode:
    """The function `name` of a module's `text`, for the processor that the kernels are compiled for.

    Its `address` is valid for as long as this object lives. No pass runs over the text: the `level`, from 0 to 3, is
    only that of code generation.
    """

    def __init__(self, text: str, name: str, level: int) -> None:
        with global_compiler_lock:
            triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
            target = llvm.Target.from_triple(triple)
            machine = target.create_target_machine(processor, features, level, jit=True)
            # In the global context, since the collector might free one of its own before the engine.
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(name)


@intrinsic
def call_machine_code(context: Any, address: Any, arguments: Any) -> Any:
    """Call a function that returns nothing, with a tuple of integers and pointers. An array stands for its start."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        form = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], form.as_pointer()), values)

    return types.void(types.intp, arguments), build


@intrinsic
def callback(context: Any, work: Any) -> Any:
    """The address at which machine code can call a helper that takes two integers and a `Vector`, and cannot fail."""
    kinds = types.int64, types.int64, types.CPointer(types.float64)
    work.dispatcher.compile(kinds)
    compiled = work.dispatcher.overloads[kinds]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.add_linking_libs([compiled.library])
        module, helper = builder.module, context.declare_function(builder.module, compiled.fndesc)
        form = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        entry = ir.Function(module, form, module.get_unique_name("callback"))
        entry.linkage, inside = "internal", ir.IRBuilder(entry.append_basic_block())
        inside.call(helper, [*(inside.alloca(each.type.pointee) for each in helper.args[:2]), *entry.args])
        inside.ret_void()
        return builder.ptrtoint(entry, cgutils.intp_t)

    return types.intp(work), build
