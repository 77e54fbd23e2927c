"""Compiling a helper only as far as LLVM's intermediate code, which the kernel that calls it then optimises.

Numba would optimise each function and make machine code of it, with a copy of all that it calls. Helpers lie five deep,
so that took most of the time of compiling. This rests on Numba's internals, hence the upper bound on its version.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEEDLESS_PASSES = ("nopython_rewrites", "inline_closure_likes", "inline_overloads")
"""They are for array expressions, comprehensions and inner functions, none of which a helper has."""


class _NeverRun:
    """Stands in for the execution engine, which never gets a helper's code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None: ...

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _IntermediateLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NeverRun(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None: ...

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Numba changes the linkage in a copy, since it runs the original."""
        self._ensure_finalized()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _IntermediateLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


def ignore_literals(dispatcher: Any) -> Any:
    """Numba would compile a function anew for each constant that it is called with."""
    for_exact_types = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: for_exact_types(tuple(map(types.unliteral, args)), keywords)
    return dispatcher
