"""Numba's compiler, without the work that it would repeat. It rests on internals, hence the upper bound on its version.

Numba optimises each function three times over and makes machine code of it, with a copy of all that it calls. Here a
helper goes only as far as LLVM's intermediate code. A kernel links each of its helpers once, and is optimised once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from .lowering import BriefLowering

_NEEDLESS_PASSES = {
    "nopython_rewrites",
    "inline_closure_likes",
    "inline_overloads",
    "with_lifting",
    "rewrite_semantic_constants",
    "dead_branch_prune",
}
"""They are for array expressions, inner functions, `with` and arguments that may be None, none of which is used."""
_RELEASING_PASS = "ir_legalization"  # it marks where each variable ends, which matters only if references are counted
_MODULES_OF_OPERATORS = ("_operator", "builtins", "math")


class _NeverRun:
    """Stands in for the execution engine, which never gets a helper's code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None: ...

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _NeverRun(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Numba changes the linkage in a copy, since it runs the original."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _callers_first(library: Any) -> list[Any]:
    """All that it needs, in this order since the linker drops a function that nothing has called yet."""
    order: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in caller._linking_libraries:
            if callee not in order:
                visit(callee)
                order[callee] = None

    visit(library)
    return list(reversed(order))


class _KernelLibrary(_Library):
    level, vectorises = 3, True  # only level 3 takes a choice out of a loop, so that the loop can be vectorised

    def finalize(self) -> None:
        self._linking_libraries = _callers_first(self)
        super().finalize()

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=self.level)
        tuning.loop_vectorization = self.vectorises
        tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False  # rows are too short
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """No kernel is linked into another, so besides its machine code the cache need keep only the names in it."""
        module = self._final_module
        names = [each.name for each in (*module.functions, *module.global_variables) if not each.is_declaration]
        return llvm.parse_assembly("\n".join(f'@"{name}" = global i8 0' for name in names if name))


class _LongLibrary(_KernelLibrary):
    level = 2


class _ScalarLibrary(_LongLibrary):
    vectorises = False


class _Compiler(Compiler):
    library_type: ClassVar[Any]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_type(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        skipped = _NEEDLESS_PASSES if self.state.flags.nrt else _NEEDLESS_PASSES | {_RELEASING_PASS}
        pipeline.passes = [
            (BriefLowering if step is NativeLowering else step, label)
            for step, label in pipeline.passes
            if step.name() not in skipped
        ]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(_Compiler):
    library_type = _HelperLibrary


class KernelCompiler(_Compiler):
    library_type = _KernelLibrary


class LongCompiler(_Compiler):
    """For a kernel of much code, of which only the plainest loops need to be fast."""

    library_type = _LongLibrary


class ScalarCompiler(_Compiler):
    """For a kernel whose loops are short or few. Vectorising them would double its code, and its time to compile."""

    library_type = _ScalarLibrary


def ignore_literals(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that it is called with."""
    for_exact_types = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: for_exact_types(tuple(map(types.unliteral, args)), keywords)
    return dispatcher


_type_afresh = types.Function.get_call_type
_OPERATOR_SIGNATURES: dict[Any, Any] = {}


def _type_once(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    if keywords or getattr(function.typing_key, "__module__", None) not in _MODULES_OF_OPERATORS:
        return _type_afresh(function, context, args, keywords)
    if (key := (function, *args)) not in _OPERATOR_SIGNATURES:
        _OPERATOR_SIGNATURES[key] = _type_afresh(function, context, args, keywords)
    return _OPERATOR_SIGNATURES[key]


@contextmanager
def remembering_operators() -> Iterator[None]:
    """Numba types every `a < b` afresh, twice, by trying dozens of templates.

    Hold its compiler's lock meanwhile, so that no other code than ours is affected.
    """
    before, types.Function.get_call_type = types.Function.get_call_type, _type_once
    try:
        yield
    finally:
        types.Function.get_call_type = before
