"""The kernel's source: the files of `kernel/`, with the declarations and the tape's code that are written here."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ...kernels.budgets import BUDGET_RATIO, BUDGETS, FIRST_BUDGET
from ...kernels.evolution.de import MUTATIONS, REPAIRS
from ...kernels.evolution.generations import Evaluated
from ...kernels.tape import elementary
from ...kernels.tape.opcodes import Op
from ...search.stop import Status
from ...tape.meanings import OPERATIONS
from ...tape.tape import Tape
from .gpu import MOST_THREADS
from .job import declaration
from .shape import LISTS, ROOM_PARTS

KERNEL_NAME = "evolve"
_PARTS = ("basics", "elementary", "draws", "ranking", "population", "filter", "trials", "poll", "milestones", "ledger")
_MOST_HALVINGS = 30  # of an int, until three are left

_EXPRESSIONS = {op: meaning.cpp for op, meaning in OPERATIONS.items()} | {Op.AFFINE: "{a}", Op.SQUARE: "{a} * {a}"}
_SHIFTING = (Op.AFFINE, Op.SQUARE, Op.ADD, Op.SUB, Op.MUL)  # they scale and offset their first operand


class Specialisation(NamedTuple):
    """What is fixed in a kernel that is compiled for one problem. `constants` are its shape and its layout."""

    tape: Tape
    constants: Mapping[str, int]
    point_in_registers: bool


def source_of(dtype: torch.dtype, fixed: Specialisation | None = None) -> str:
    """With nothing `fixed` it is the general kernel, which takes any shape and interprets any tape."""
    in_registers = bool(fixed and fixed.point_in_registers)
    numbers = {
        "POINT_IN_REGISTERS": in_registers,
        "POINT_NUMBERS": fixed.constants["size"] + fixed.constants["outputs"] if fixed else 0,
        "MOST_THREADS": fixed.constants["threads"] if fixed else MOST_THREADS,
    }
    pieces = [
        "typedef unsigned char u8;\ntypedef unsigned u32;\ntypedef long long i64;\ntypedef unsigned long long u64;",
        f"typedef {'double' if dtype == torch.float64 else 'float'} real;",
        f'#define UNROLLED _Pragma("unroll{"" if in_registers else " 1"}")',
        *(f"constexpr int {name} = {int(value)};" for name, value in numbers.items()),
        _shared_constants(),
        declaration(dtype, fixed.constants if fixed else {}),
        _room(),
        *map(_file, _PARTS),
        *([_straight_line(fixed.tape)] if fixed else [_operations(), _file("interpreter")]),
        _file("evolve"),
    ]
    return "\n".join(pieces)


@functools.cache
def _file(name: str) -> str:
    """A compiler's messages name the file and its own lines."""
    return f'#line 1 "{name}.cuh"\n' + (Path(__file__).parent / "kernel" / f"{name}.cuh").read_text("utf-8")


def _literal(value: float) -> str:
    return value.hex() if math.isfinite(value) else f"__longlong_as_double({np.float64(value).view(np.uint64)}ULL)"


@functools.cache
def _shared_constants() -> str:
    """Those that the CPU's kernels have too."""
    codes = {
        **{f"MUTATION_{name}": code for code, name in enumerate(MUTATIONS)},
        **{f"REPAIR_{name}": code for code, name in enumerate(REPAIRS)},
        **{f"EVALUATED_{each.name}": each.value for each in Evaluated},
        **{f"STATUS_{each.name}": each.code for each in Status},
        **{f"OP_{op.name}": op.value for op in Op},
        "FIRST_BUDGET": FIRST_BUDGET,
        "BUDGET_RATIO": BUDGET_RATIO,
        "BUDGET_COUNT": len(BUDGETS),
        "LISTS": LISTS,
        "MOST_HALVINGS": _MOST_HALVINGS,
    }
    wholes = {name: getattr(elementary, name) for name in ("MANTISSA_BITS", "EXPONENT_BIAS", "ROOT_HALF_BITS")}
    reals = {
        name: getattr(elementary, name) for name in ("LARGEST_ANGLE", "LARGEST_POWER", "SMALLEST_NORMAL", "ROUNDER")
    }
    reals |= {"INVERSE_PI": 1 / math.pi, "INVERSE_LN2": 1 / math.log(2.0)}
    tables = {
        name: getattr(elementary, name) for name in ("PI", "LN2", "SINE_TERMS", "EXPONENTIAL_TERMS", "LOGARITHM_TERMS")
    }
    lines = ["enum : int {", *(f"  {name.upper().replace('-', '_')} = {code}," for name, code in codes.items()), "};"]
    lines += [f"constexpr i64 {name} = {value};" for name, value in wholes.items()]
    lines += [f"constexpr double {name} = {_literal(value)};" for name, value in reals.items()]
    lines += [f"__constant__ double {name}[] = {{{', '.join(map(_literal, row))}}};" for name, row in tables.items()]
    return "\n".join(lines)


def _room() -> str:
    """See `shape.lay_out`. The tests give each part an allocation of its own, by their own ROOM_PART."""
    return "\n".join(
        [
            "#ifndef ROOM_PART",
            "#define ROOM_PART(at) (at < job.shared_bytes ? shared + at : overflow + (at - job.shared_bytes))",
            "#endif",
            "struct Room {",
            *(f"  {kind}* {part};" for part, kind in ROOM_PARTS.items()),
            "  __device__ __forceinline__ Room(const Job& job, u8* shared, u8* overflow) {",
            *(f"    {part} = ({kind}*)ROOM_PART(job.{part}_at);" for part, kind in ROOM_PARTS.items()),
            "  }",
            "};",
        ]
    )


def _operations() -> str:
    """For the interpreter."""
    lines = [
        "HELPER double operate(int op, double a, double b, double c, double scale, double offset) {",
        "  switch (op) {",
    ]
    for op, expression in _EXPRESSIONS.items():
        value = expression.format(a="(a * scale + offset)" if op in _SHIFTING else "a", b="b", c="c")
        lines.append(f"    case OP_{op.name}: return {value};")
    return "\n".join([*lines, "  }", "  return 0;", "}"])


def _straight_line(tape: Tape) -> str:
    """A statement for each instruction."""
    code, constants, registers = tape.program
    lines = ["HELPER void replay(const Run& run, Column x, Column outputs) {"]
    lines.append(f"  double {', '.join(f'r{each}' for each in range(registers))};")
    for (op, target, a, b, c), (scale, offset) in zip(code.tolist(), constants.tolist(), strict=True):
        if op == Op.OUTPUT:
            lines.append(f"  outputs[{target}] = r{a};")
            continue
        leaves = {Op.INPUT: f"snapped(run.job, x, {a})", Op.PARAM: f"param(run, {a})", Op.CONSTANT: _literal(offset)}
        # Adding a negative zero changes nothing, but adding a positive one changes a negative zero.
        first = f"r{a}" + f" * {_literal(scale)}" * (scale != 1) + f" + {_literal(offset)}" * (repr(offset) != "-0.0")
        lines.append(
            f"  r{target} = {leaves.get(op) or _EXPRESSIONS[op].format(a=f'({first})', b=f'r{b}', c=f'r{c}')};"
        )
    return "\n".join([*lines, "}"])
