"""A formula as a list of instructions over a few reused registers. f = 3 x0 x1 + 1 becomes

    INPUT   r0 <- x0
    INPUT   r1 <- x1
    MUL     r2 <- r0 r1
    AFFINE  r1 <- r2 * 3 + 1
    OUTPUT  f  <- r1

An instruction is a row (operation, target, three operands), with a scale and an offset beside it. `ADD`, `SUB`,
`MUL` and `SQUARE` apply those to their first operand.
"""

import functools
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..kernels.tape.opcodes import Op
from ..support.threads import over_runs
from .graph import Formula

if TYPE_CHECKING:
    from ..kernels.tape.replay import Callee, Program, Runnable
    from .compiling import CompiledForms

_SECONDS_PER_OPERATION = 3e-10  # on one point; it only decides when threads are worth waking
_CACHED_REGISTERS = 16  # so many stay in the first cache, beside the points
_MOST_REORDERED = 20_000  # steps; for more, finding another order takes longer than it is likely to save
_SWEEP_COST = 30  # of one instruction in a Jacobian, in operations, besides one for each variable
# A dense model has tens of thousands of steps, and looking a member up in its enum is slow.
_CONSTANT, _AFFINE, _ADD, _SUB, _MUL = Op.CONSTANT, Op.AFFINE, Op.ADD, Op.SUB, Op.MUL
_ARITHMETIC = frozenset((_ADD, _SUB, _MUL))


class _Step(NamedTuple):
    op: Op
    operands: tuple[int, ...]
    scale: float = 1.0
    offset: float = -0.0  # adding this changes nothing, not even the sign of a zero


def _as_step(formula: Formula, place: int) -> _Step:
    """Sums and products with a constant become `AFFINE`, which rounds as they do."""
    nodes = formula.nodes
    op, operands, value = nodes[place]
    if op in _ARITHMETIC:
        for side in (0, 1):
            kind, _, constant = nodes[operands[side]]
            if kind == _CONSTANT:
                other = (operands[1 - side],)
                if op == _MUL:
                    return _Step(_AFFINE, other, constant)
                if op == _SUB and side == 0:
                    return _Step(_AFFINE, other, -1.0, constant)
                return _Step(_AFFINE, other, 1.0, constant if op == _ADD else -constant)
    return _Step(op, (), 1.0, value) if op == _CONSTANT else _Step(op, operands)


def _absorbing(step: _Step, earlier: dict[int, _Step]) -> _Step:
    """The step with an `AFFINE` operand merged into it, if that rounds alike. It saves a pass over the points."""
    op, operands, scale, offset = step
    if op != _AFFINE and op not in _ARITHMETIC:
        return step
    first, last = earlier[operands[0]], earlier[operands[-1]]
    if op == _AFFINE:
        is_merged = first.op == _AFFINE and abs(scale) == 1 and first.offset == 0 != offset
        return _Step(op, first.operands, first.scale * scale, offset) if is_merged else step
    if first.op == _AFFINE:
        if op == _MUL and operands[0] == operands[1]:
            return first._replace(op=Op.SQUARE)
        return _Step(op, (first.operands[0], operands[1]), first.scale, first.offset)
    if last.op == _AFFINE and op != _SUB:
        return _Step(op, (last.operands[0], operands[0]), last.scale, last.offset)
    if last.op == _AFFINE and last.offset == 0:
        return _Step(_ADD, (last.operands[0], operands[0]), -last.scale)
    return step


def _steps(formula: Formula) -> dict[int, _Step]:
    """By node, in order, without those that others have absorbed."""
    steps: dict[int, _Step] = {}
    for place in formula.order:
        steps[place] = _absorbing(_as_step(formula, place), steps)
    needed = set(formula.outputs)
    for place, step in reversed(steps.items()):
        if place in needed:
            needed.update(step.operands)
    return {place: step for place, step in steps.items() if place in needed}


def _registers_for(steps: dict[int, _Step]) -> int:
    """How many `_program` would use, found in a tenth of its time."""
    live, most = set[int](), 0
    for place, step in reversed(steps.items()):
        live.update(step.operands)
        live.discard(place)
        most = len(live) if len(live) > most else most
    return 1 + most


def _promptly(steps: dict[int, _Step]) -> dict[int, _Step]:
    """The same steps, each as soon as its operands are there. Sums of the same terms then advance side by side."""
    users, missing, ordered = defaultdict(list), {}, {}
    for place, step in steps.items():
        missing[place] = len(set(step.operands))
        for operand in set(step.operands):
            users[operand].append(place)
    ready = [place for place in reversed(steps) if not missing[place]]
    while ready:
        place = ready.pop()
        ordered[place] = steps[place]
        for user in reversed(users[place]):
            missing[user] -= 1
            if not missing[user]:
                ready.append(user)
    return ordered


def _program(formula: Formula, steps: dict[int, _Step]) -> "Program":
    rows_of = defaultdict(list)
    for row, place in enumerate(formula.outputs):
        rows_of[place].append(row)
    last_use = {operand: place for place, step in steps.items() for operand in step.operands}
    code: list[int] = []
    constants: list[float] = []
    registers: dict[int, int] = {}
    free: list[int] = []
    for place, (op, operands, scale, offset) in steps.items():
        # The target is taken before any operand is given up: a loop whose rows overlap is not vectorised.
        target = registers[place] = free.pop() if free else len(registers)
        line = [op, target, 0, 0, 0]
        for column, operand in enumerate(operands, 2):
            line[column] = registers[operand]
        if not operands and op != _CONSTANT:
            line[2] = int(formula.nodes[place].value)
        code += line
        constants += scale, offset
        for row in rows_of.get(place, ()):
            code += Op.OUTPUT, row, target, 0, 0
            constants += scale, offset
        for each in {place, *operands}:
            if last_use.get(each, place) == place:
                free.append(registers.pop(each))
    return np.array(code, np.uint32).reshape(-1, 5), np.array(constants).reshape(-1, 2), len(registers) + len(free)


class Tape:
    def __init__(self, formula: Formula) -> None:
        self.formula, steps = formula, _steps(formula)
        if len(steps) <= _MOST_REORDERED and _registers_for(steps) > _CACHED_REGISTERS:
            steps = min(steps, _promptly(steps), key=_registers_for)
        self.program = _program(formula, steps)

    def __len__(self) -> int:
        return len(self.program[0])

    def __getstate__(self) -> dict[str, Any]:
        """Machine code cannot travel to another process."""
        return {"formula": self.formula, "program": self.program}

    @functools.cached_property
    def _forms(self) -> "CompiledForms | None":
        from .compiling import forms_of  # it loads Numba

        return forms_of(self.program, self.formula.size)

    def seconds(self, points: int) -> float:
        """About how long one thread takes over that many points."""
        return points * len(self) * _SECONDS_PER_OPERATION

    def outputs(
        self, points: np.ndarray, params: np.ndarray, owners: np.ndarray, status: np.ndarray, threads: int = 1
    ) -> np.ndarray:
        """The values (m, rows, P) at points (n, rows, P). Each row has the `params` (runs, p) of its owner (rows,).

        A row whose owner's `status` (runs, 1) is not zero may be left unset.
        """
        from ..kernels.tape import replay

        _, rows, count = points.shape
        outputs = np.empty((len(self.formula.outputs), rows, count), points.dtype)
        _, runnable, room = self.as_callee(points.dtype, values=rows * count)

        def replay_rows(first: int, end: int) -> None:
            replay.replay(first, end, status, runnable, points, params, owners, outputs, np.empty(room))

        over_runs(replay_rows, rows, self.seconds(rows * count), threads)
        return outputs

    def as_callee(self, dtype: np.dtype[Any], values: float, jacobians: float = 0) -> "Callee":
        """For a kernel that is to take about so many `values`, at points of this dtype, and so many `jacobians`.

        It is valid for as long as the tape lives.
        """
        from ..kernels.tape import replay

        runnable, room = self._runnable(dtype, values, jacobians), self._forms.room if self._forms else 0
        return replay.address(dtype), runnable, replay.room_for(self.program[2], room)

    def _runnable(self, dtype: np.dtype[Any], values: float, jacobians: float) -> "Runnable":
        if not (forms := self._forms):
            return *self.program, 0, 0, 0
        return *self.program, forms.values[dtype].address(values), forms.slopes.address(jacobians), forms.params

    def at(self, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        """The values (m,) at one point (n,) with its `params` (p,)."""
        owner = np.zeros(1, np.int64)
        return self.outputs(np.ascontiguousarray(x).reshape(-1, 1, 1), params[None], owner, owner[None])[:, 0, 0]

    def jacobians(self, points: np.ndarray, params: np.ndarray, owners: np.ndarray, threads: int = 1) -> np.ndarray:
        """(k, m, n) at float64 points (k, n), each of which has the `params` (runs, p) of its owner (k,)."""
        from ..kernels.tape.jacobians import differentiate

        count, size = points.shape
        jacobians = np.empty((count, len(self.formula.outputs), size))
        arguments = self._runnable(points.dtype, 0, count), points, params, owners, jacobians
        over_runs(differentiate, count, self.seconds(count * (size + _SWEEP_COST)), threads, *arguments)
        return jacobians
