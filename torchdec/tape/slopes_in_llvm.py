"""A tape's Jacobian at one point as straight-line code, with the interpreter's bits.

Each value carries its slopes in a few vectors, and has none for variables that it cannot depend on. The interpreter
takes zero times infinity for zero. This code gives NaN there, and its caller then asks the interpreter after all.
"""

from ..kernels.tape.opcodes import PACK, Op
from .llvm_text import CALLBACK, Assignment, FunctionText
from .meanings import OPERATIONS

NAME = "slopes"
LEVEL = 0  # level 1 takes up to five times as long to compile, and saves a tenth of what this does
Slopes = dict[int, str]
"""A vector for each pack of variables in which not all slopes are zero."""
Factor = str | float
_RESULTS_OF_A_CALL = 3  # the value, and its derivative by each operand


def _is_step(line: Assignment) -> bool:
    return line.op in OPERATIONS and OPERATIONS[line.op].is_step


class SlopesInLlvm:
    """For `size` variables."""

    def __init__(self, lines: list[Assignment], size: int) -> None:
        self._lines, self._size = lines, size
        self._width = PACK if size > PACK // 2 else PACK // 2

    def length(self) -> int:
        """About how many operations it takes, on numbers and on vectors."""
        packs: list[set[int]] = []
        count = len(self._lines)
        for line in self._lines:
            of_operands = [] if _is_step(line) else [packs[each] for each in line.operands]
            packs.append({line.number // self._width} if line.op == Op.INPUT else set().union(*of_operands))
            is_plain_sum = line.op == Op.ADD and line.scale == 1
            count += len(of_operands[0] & of_operands[1]) if is_plain_sum else sum(map(len, of_operands))
            count += -(-self._size // self._width) * (line.op == Op.OUTPUT)
        return count

    def text(self) -> str:
        self._numbers = numbers = FunctionText(1)
        self._vectors = FunctionText(self._width, sharing=numbers)
        numbers.statements.append(f"%cell = alloca double, i64 {_RESULTS_OF_A_CALL}")
        values, slopes = dict[int, str](), dict[int, Slopes]()
        for place, line in enumerate(self._lines):
            if line.op == Op.OUTPUT:
                self._store_row(line.number, slopes[line.operands[0]])
            elif not line.operands:
                values[place], slopes[place] = self._leaf(line)
            else:
                operands = [values[each] for each in line.operands], [slopes[each] for each in line.operands]
                values[place], slopes[place] = (
                    self._where(*operands) if line.op == Op.WHERE else self._chain(line, *operands)
                )
        numbers.statements.append("ret void")
        return numbers.module(f"@{NAME}(double* %x, double* %params, double* %jacobian, {CALLBACK} %callback)")

    def _leaf(self, line: Assignment) -> tuple[str, Slopes]:
        if line.op == Op.CONSTANT:
            return self._numbers.constant(line.offset), {}
        if line.op == Op.PARAM:
            return self._numbers.load("%params", line.number), {}
        pack, own = divmod(line.number, self._width)
        unit = self._vectors.constant(*(float(place == own) for place in range(self._width)))
        return self._numbers.load("%x", line.number), {pack: unit}

    def _where(self, values: list[str], slopes: list[Slopes]) -> tuple[str, Slopes]:
        numbers, real, zero = self._numbers, self._vectors.real, self._vectors.constant(0.0)
        holds = numbers.apply("fcmp une", values[0], numbers.constant(0.0))
        chosen = {
            pack: numbers.assign(
                f"select i1 {holds}, {real} {slopes[1].get(pack, zero)}, {real} {slopes[2].get(pack, zero)}"
            )
            for pack in sorted(slopes[1].keys() | slopes[2].keys())
        }
        return numbers.apply("select", holds, *values[1:]), chosen

    def _chain(self, line: Assignment, values: list[str], slopes: list[Slopes]) -> tuple[str, Slopes]:
        """The chain rule."""
        numbers = self._numbers
        value, by_first, by_second = self._with_factors(line, numbers.shifted(values[0], line), values[-1])
        if _is_step(line):
            return value, {}
        if isinstance(by_first, float):
            by_first *= line.scale
        elif line.scale != 1:
            by_first = numbers.apply("fmul", by_first, numbers.constant(line.scale))
        result = self._times(slopes[0], by_first)
        for pack, term in self._times(slopes[1] if len(slopes) > 1 else {}, by_second).items():
            result[pack] = self._vectors.apply("fadd", result[pack], term) if pack in result else term
        return value, result

    def _with_factors(self, line: Assignment, a: str, b: str) -> tuple[str, Factor, Factor]:
        """An operation's value, and its derivative by each operand."""
        numbers, op = self._numbers, line.op
        if op == Op.AFFINE:
            return a, 1.0, 0.0
        if op == Op.SQUARE:
            return numbers.apply("fmul", a, a), numbers.apply("fadd", a, a), 0.0
        factors: dict[Op, tuple[Factor, Factor]] = {Op.ADD: (1.0, 1.0), Op.SUB: (1.0, -1.0), Op.MUL: (b, a)}
        if (expression := OPERATIONS[op].llvm) and (op in factors or _is_step(line)):
            return numbers.evaluate(expression, [a, b]), *factors.get(op, (0.0, 0.0))
        numbers.store(a, "%cell", 0)
        numbers.store(b, "%cell", 1)
        numbers.call_back(op, 1, "%cell")
        value, by_first, by_second = (numbers.load("%cell", place) for place in range(_RESULTS_OF_A_CALL))
        return value, by_first, by_second

    def _times(self, slopes: Slopes, factor: Factor) -> Slopes:
        if factor == 1 or not slopes:
            return dict(slopes)
        vectors, real = self._vectors, self._vectors.real
        if isinstance(factor, float):
            spread = vectors.constant(factor)
        else:
            first = vectors.assign(f"insertelement {real} undef, double {factor}, i32 0")
            spread = vectors.assign(
                f"shufflevector {real} {first}, {real} undef, <{self._width} x i32> zeroinitializer"
            )
        return {pack: vectors.apply("fmul", each, spread) for pack, each in slopes.items()}

    def _store_row(self, row: int, slopes: Slopes) -> None:
        """The rows are padded to a whole number of packs."""
        length = -(-self._size // PACK) * PACK
        for pack, first in enumerate(range(0, self._size, self._width)):
            self._vectors.store(slopes.get(pack, self._vectors.constant(0.0)), "%jacobian", row * length + first)
