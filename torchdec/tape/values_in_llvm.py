"""A tape's values as straight-line code for a pack of points, with the interpreter's bits.

Arithmetic stays in the processor's registers. Sines and their like are left to the interpreter's own functions, which
are quick only on long rows. So the tape is cut into *stages*. Each ends by laying side by side the operands of all such
operations that wait for no other, and calling back once for each kind.
"""

from collections import defaultdict

from ..kernels.tape.opcodes import PACK, Op
from .llvm_text import CALLBACK, LEAVES, Assignment, FunctionText
from .meanings import OPERATIONS, Expression

NAME = "values"
LEVEL = 1  # level 0 compiles twice as fast, but its code takes up to twice as long where registers are few
_EXPRESSIONS: dict[Op, Expression] = {Op.AFFINE: "a", Op.SQUARE: ("fmul", "a", "a")}
_EXPRESSIONS |= {op: meaning.llvm for op, meaning in OPERATIONS.items() if meaning.llvm}
_ROWS_OF_A_CALL = 3  # results, first operands and second ones


def _is_called(line: Assignment) -> bool:
    return line.op in OPERATIONS and line.op not in _EXPRESSIONS


def _stages(lines: list[Assignment]) -> list[int]:
    """Of each line. A call is made as early as it can be, and the rest as late, so that few values outlive a call."""
    ready = [0] * len(lines)
    for place, line in enumerate(lines):
        ready[place] = max((ready[each] for each in line.operands), default=0) + _is_called(line)
    stages = [max(ready)] * len(lines)
    for place, line in reversed(list(enumerate(lines))):
        if _is_called(line):
            stages[place] = ready[place] - 1
        for operand in line.operands:
            stages[operand] = min(stages[operand], stages[place])
    return stages


class ValuesInLlvm:
    """The function takes `count` points, at least a pack, that share the params at the start of its `room`."""

    def __init__(self, lines: list[Assignment]) -> None:
        self._lines, self._stages = lines, _stages(lines)
        self.params = 1 + max((line.number for line in lines if line.op == Op.PARAM), default=-1)
        self._calls: dict[tuple[int, Op], list[int]] = defaultdict(list)
        for place, line in enumerate(lines):
            if _is_called(line):
                self._calls[self._stages[place], line.op].append(place)
        self._results: dict[int, int] = {}  # where in the room each call's is
        self.room = self.params * PACK
        for places in self._calls.values():
            self._results |= {place: self.room + PACK * rank for rank, place in enumerate(places)}
            self.room += _ROWS_OF_A_CALL * PACK * len(places)

    @property
    def calls(self) -> int:
        """For each pack."""
        return len(self._calls)

    @property
    def inlined(self) -> int:
        """The instructions that need no call."""
        return len(self._lines) - len(self._results)

    def text(self, item: str) -> str:
        """For points and outputs of that type, in rows that are `stride` apart."""
        code = FunctionText(PACK)
        code.statements += [
            "entry:",
            f"%last = sub i64 %count, {PACK}",
            "br label %pack",
            "pack:",
            "%start = phi i64 [0, %entry], [%next, %pack]",
            "%has_more = icmp slt i64 %start, %last",
            "%first = select i1 %has_more, i64 %start, i64 %last",  # the last pack overlaps the one before
        ]
        self._write_pack(code, item)
        code.statements += [f"%next = add i64 %start, {PACK}", "br i1 %has_more, label %pack, label %end"]
        code.statements += ["end:", "ret void"]
        rows = f"{item}* %points, {item}* %outputs, i64 %from, i64 %count, i64 %stride"
        return code.module(f"@{NAME}({rows}, double* %room, {CALLBACK} %callback)")

    def _write_pack(self, code: FunctionText, item: str) -> None:
        lines, values, first = self._lines, dict[int, str](), code.assign("add i64 %from, %first")
        points, outputs = (code.pointer(rows, first, item) for rows in ("%points", "%outputs"))

        def value_of(place: int) -> str:
            """What is in memory is loaded where it is used, so that it holds no register meanwhile."""
            line = lines[place]
            if line.op == Op.INPUT:
                return code.load(points, code.assign(f"mul i64 %stride, {line.number}"), item)
            if line.op == Op.CONSTANT:
                return code.constant(line.offset)
            if line.op == Op.PARAM or place in self._results:
                return code.load("%room", self._results.get(place, PACK * line.number))
            return values[place]

        by_stage, calls_by_stage = defaultdict[int, list[int]](list), defaultdict[int, list[Op]](list)
        for place, stage in enumerate(self._stages):
            by_stage[stage] += [place] * (lines[place].op not in LEAVES)
        for stage, op in self._calls:
            calls_by_stage[stage].append(op)
        for stage in sorted(by_stage):
            for place in by_stage[stage]:
                line = lines[place]
                operands = [value_of(each) for each in line.operands]
                if line.op == Op.OUTPUT:
                    code.store(operands[0], outputs, code.assign(f"mul i64 %stride, {line.number}"), item)
                elif place in self._results:
                    length = PACK * len(self._calls[stage, line.op])
                    for row, operand in enumerate(operands, 1):
                        code.store(operand, "%room", self._results[place] + row * length)
                else:
                    operands[0] = code.shifted(operands[0], line)
                    values[place] = code.evaluate(_EXPRESSIONS[line.op], operands)
            for op in calls_by_stage[stage]:
                places = self._calls[stage, op]
                code.call_back(op, PACK * len(places), code.pointer("%room", self._results[places[0]]))
