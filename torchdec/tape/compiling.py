"""Compiling a tape to machine code, once that is likely to repay the time.

The compiled forms have the interpreter's bits, so no result depends on whether or when this happens. A form is compiled
when the work that has been asked of it, that at hand included, would have saved as long as compiling takes. So a short
solve never waits for it, and a long one loses at most that time twice.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels.compiler.linking import MachineCode
from ..kernels.tape.opcodes import PACK
from . import slopes_in_llvm, values_in_llvm
from .llvm_text import assignments

if TYPE_CHECKING:
    from ..kernels.tape.replay import Program

# Instructions, and operations for a Jacobian. Compiling cannot be interrupted, and takes about a second for so many.
_LONGEST_COMPILED, _LONGEST_SLOPES = 8000, 20_000
_KEPT_TAPES = 64
# In seconds. Only their ratios matter, which change little from machine to machine.
_TO_START_COMPILING, _TO_COMPILE_A_VALUE, _TO_COMPILE_A_SLOPE = 5e-3, 7e-5, 2.5e-5
_SAVED_ON_A_VALUE, _LOST_IN_A_CALL = 8e-11, 5e-9 / PACK  # for each instruction or call, at each point
_SAVED_ON_A_SLOPE, _SAVED_ON_A_VARIABLE = 5e-9, 2.5e-10  # for each instruction, in a Jacobian


class _Draft(NamedTuple):
    """How to write a function, the seconds that it takes to compile, and those that it then saves at each point."""

    name: str
    level: int
    write: Callable[[], str]
    cost: float
    saving: float


class _Form:
    """One function of a tape. Drafting it takes time too, so that waits until it could pay if all went well."""

    def __init__(self, draft: Callable[[], _Draft], least_cost: float, most_saving: float) -> None:
        self._draft, self._points, self._enough = draft, 0.0, least_cost / most_saving
        self._code: MachineCode | None = None
        self._compiling = threading.Lock()

    def address(self, points: float) -> int:
        """Zero while it is not compiled. Other threads go on with the interpreter while one compiles."""
        self._points += points
        if not self._code and self._points >= self._enough and self._compiling.acquire(blocking=False):
            try:
                draft = self._draft()
                self._enough = draft.cost / draft.saving if draft.saving > 0 else math.inf
                if not self._code and self._points >= self._enough:
                    self._code = MachineCode(draft.write(), draft.name, draft.level)
            finally:
                self._compiling.release()
        return self._code.address if self._code else 0


class CompiledForms:
    """Those of one program in `size` variables. Their addresses are valid for as long as this object lives."""

    def __init__(self, program: "Program", size: int) -> None:
        self._program, self._size, length = program, size, len(program[0])
        self.params = self.room = 0  # that the compiled values read, and need
        least_cost = _TO_START_COMPILING + length * min(_TO_COMPILE_A_VALUE, _TO_COMPILE_A_SLOPE)
        self._saved_on_slopes = length * (_SAVED_ON_A_SLOPE + size * _SAVED_ON_A_VARIABLE)
        self.slopes = _Form(self._draft_slopes, least_cost, self._saved_on_slopes)
        self.values = {
            np.dtype(real): _Form(functools.partial(self._draft_values, item), least_cost, length * _SAVED_ON_A_VALUE)
            for real, item in ((np.float64, "double"), (np.float32, "float"))
        }

    def _draft_values(self, item: str) -> _Draft:
        values = values_in_llvm.ValuesInLlvm(assignments(self._program))
        self.params, self.room = values.params, values.room
        cost = _TO_START_COMPILING + len(self._program[0]) * _TO_COMPILE_A_VALUE
        saving = values.inlined * _SAVED_ON_A_VALUE - values.calls * _LOST_IN_A_CALL
        return _Draft(values_in_llvm.NAME, values_in_llvm.LEVEL, functools.partial(values.text, item), cost, saving)

    def _draft_slopes(self) -> _Draft:
        slopes = slopes_in_llvm.SlopesInLlvm(assignments(self._program), self._size)
        length = slopes.length()
        saving = self._saved_on_slopes * (length <= _LONGEST_SLOPES)
        return _Draft(
            slopes_in_llvm.NAME,
            slopes_in_llvm.LEVEL,
            slopes.text,
            _TO_START_COMPILING + length * _TO_COMPILE_A_SLOPE,
            saving,
        )


def forms_of(program: "Program", size: int) -> CompiledForms | None:
    """Equal tapes share theirs, since a user's functions are recorded anew for each solve. None if it is too long."""
    code, constants, registers = program
    return (
        None if len(code) > _LONGEST_COMPILED else _shared_forms(code.tobytes(), constants.tobytes(), registers, size)
    )


@functools.lru_cache(maxsize=_KEPT_TAPES)
def _shared_forms(code: bytes, constants: bytes, registers: int, size: int) -> CompiledForms:
    program = np.frombuffer(code, np.uint32).reshape(-1, 5), np.frombuffer(constants).reshape(-1, 2), registers
    return CompiledForms(program, size)
