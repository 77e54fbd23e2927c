"""Writing one function in LLVM's assembly language, and reading a tape as that needs it."""

import struct
from typing import TYPE_CHECKING, NamedTuple

from ..kernels.tape.opcodes import Op
from .meanings import Expression

if TYPE_CHECKING:
    from ..kernels.tape.replay import Program

LEAVES = Op.INPUT, Op.PARAM, Op.CONSTANT
CALLBACK = "void (i64, i64, double*)*"
"""The type of what `linking.callback` gives."""


class Assignment(NamedTuple):
    """An instruction whose `operands` are earlier instructions, not registers.

    `number` is that of an input, a param or an output.
    """

    op: Op
    operands: tuple[int, ...]
    number: int
    scale: float
    offset: float


def assignments(program: "Program") -> list[Assignment]:
    lines: list[Assignment] = []
    writers: dict[int, int] = {}
    for (code, target, *sources), constants in zip(program[0].tolist(), program[1].tolist(), strict=True):
        op = Op(code)
        count = 0 if op in LEAVES else 3 if op == Op.WHERE else 2 if Op.ADD <= op < Op.WHERE else 1
        operands = tuple(writers[register] for register in sources[:count])
        if op != Op.OUTPUT:
            writers[target] = len(lines)
        lines.append(Assignment(op, operands, target if op == Op.OUTPUT else sources[0], *constants))
    return lines


class FunctionText:
    """The statements of a function on vectors of `width` doubles; or on single ones, if that is 1.

    Pointers are written with their types, which every version of LLVM reads.
    """

    def __init__(self, width: int, sharing: "FunctionText | None" = None) -> None:
        self.width, self.real = width, self.of("double", width)
        self.statements: list[str] = sharing.statements if sharing else []
        self._declarations: set[str] = sharing._declarations if sharing else set()

    @staticmethod
    def of(item: str, width: int) -> str:
        return item if width == 1 else f"<{width} x {item}>"

    def module(self, signature: str) -> str:
        return "\n".join([*sorted(self._declarations), f"define void {signature} nounwind {{", *self.statements, "}"])

    def assign(self, instruction: str) -> str:
        """Returns the name of its result."""
        name = f"%v{len(self.statements)}"
        self.statements.append(f"{name} = {instruction}")
        return name

    def constant(self, *values: float) -> str:
        """One value fills the whole vector."""
        items = [f"0x{struct.pack('>d', value).hex()}" for value in values] * (self.width // len(values))
        return items[0] if self.width == 1 else f"<double {', double '.join(items)}>"

    def apply(self, name: str, *operands: str) -> str:
        """An instruction or an intrinsic, as an `Expression` names it."""
        real, truth = self.real, self.of("i1", self.width)
        if name == "select":
            return self.assign(f"select {truth} {operands[0]}, {real} {operands[1]}, {real} {operands[2]}")
        if name.startswith("llvm."):
            function = f"@{name}.{f'v{self.width}' * (self.width > 1)}f64"
            self._declarations.add(f"declare {real} {function}({real})")
            return self.assign(f"call {real} {function}({real} {operands[0]})")
        return self.assign(f"{name} {truth if name == 'or' else real} {', '.join(operands)}")

    def evaluate(self, expression: Expression, operands: list[str]) -> str:
        if isinstance(expression, tuple):
            return self.apply(str(expression[0]), *(self.evaluate(each, operands) for each in expression[1:]))
        return operands["abc".index(expression)] if isinstance(expression, str) else self.constant(expression)

    def shifted(self, value: str, line: Assignment) -> str:
        """A first operand with its scale and its offset. Adding a negative zero changes nothing."""
        value = value if line.scale == 1 else self.apply("fmul", value, self.constant(line.scale))
        return value if repr(line.offset) == "-0.0" else self.apply("fadd", value, self.constant(line.offset))

    def pointer(self, row: str, place: int | str, item: str = "double") -> str:
        return self.assign(f"getelementptr {item}, {item}* {row}, i64 {place}")

    def _vector_at(self, row: str, place: int | str, item: str) -> str:
        kind, pointer = self.of(item, self.width), self.pointer(row, place, item)
        return f"{kind}* {self.assign(f'bitcast {item}* {pointer} to {kind}*')}, align 1"

    def load(self, row: str, place: int | str, item: str = "double") -> str:
        """From a row of doubles or of floats."""
        kind = self.of(item, self.width)
        value = self.assign(f"load {kind}, {self._vector_at(row, place, item)}")
        return value if item == "double" else self.assign(f"fpext {kind} {value} to {self.real}")

    def store(self, value: str, row: str, place: int | str, item: str = "double") -> None:
        kind = self.of(item, self.width)
        value = value if item == "double" else self.assign(f"fptrunc {self.real} {value} to {kind}")
        self.statements.append(f"store {kind} {value}, {self._vector_at(row, place, item)}")

    def call_back(self, op: Op, length: int, numbers: str) -> None:
        self.statements.append(f"call void %callback(i64 {op.value}, i64 {length}, double* {numbers})")
