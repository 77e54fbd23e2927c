"""A pack is a few numbers that vector instructions work on. It takes operators, with a pack or number on the right.

The loops that LLVM vectorises test for overlap, end in single steps and cannot gather, which on rows of a hundred
numbers takes as long as the work itself. A loop over packs does none of that.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .branchless import lesser
from .jit import inlined

WIDTH, DOUBLE_WIDTH = 4, 8
Pack = Any
_LANE = ir.IntType(32)


class _Pack(types.Type):
    def __init__(self, item: Any, width: int) -> None:
        self.item, self.width = item, width
        super().__init__(f"Pack({item}, {width})")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.item).get_value_type(), pack.width))


@inlined
def pack_start(start: int, length: int) -> int:
    """For `start in range(0, length, WIDTH)`. The last pack overlaps the one before, so a row needs a whole pack."""
    return lesser(start, length - WIDTH)


def _spread(context: Any, builder: Any, value: Any, kind: Any, pack: _Pack) -> Any:
    """A number, or a pack of other floats, as this kind of pack."""
    vector = context.get_value_type(pack)
    if kind == pack:
        return value
    if isinstance(kind, _Pack):
        return (builder.fpext if kind.item.bitwidth < pack.item.bitwidth else builder.fptrunc)(value, vector)
    first = builder.insert_element(vector(None), context.cast(builder, value, kind, pack.item), _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, pack.width)(None))


def _address(context: Any, builder: Any, kind: Any, row: Any, first: Any, width: int) -> Any:
    """In an array of one axis, or in a `Vector`."""
    if not isinstance(kind, types.Array):
        return builder.gep(row, [first])
    assert (kind.ndim, kind.layout) == (1, "C")
    array = context.make_array(kind)(context, builder, row)
    for place in (first, builder.add(first, first.type(width - 1))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, place, array.nitems)
    return builder.gep(array.data, [first])


def _loader(width: int) -> Any:
    def load(context: Any, row: Any, first: Any) -> Any:
        pack = _Pack(row.dtype, width)

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, row, args[0], args[1], width)
            return builder.load(builder.bitcast(address, context.get_value_type(pack).as_pointer()), align=1)

        return pack(row, types.intp), build

    return intrinsic(load)


load, load_double = _loader(WIDTH), _loader(DOUBLE_WIDTH)


@intrinsic
def store(context: Any, row: Any, first: Any, values: Any) -> Any:
    """A number for `values` fills `WIDTH` places."""
    pack = _Pack(row.dtype, getattr(values, "width", WIDTH))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = _spread(context, builder, args[2], values, pack)
        address = _address(context, builder, row, args[0], args[1], pack.width)
        builder.store(stored, builder.bitcast(address, stored.type.as_pointer()), align=1)

    return types.void(row, types.intp, values), build


@intrinsic
def gather(context: Any, row: Any, indices: Any, first: Any) -> Any:
    """`row[indices[first : first + WIDTH]]`, for unsigned indices."""
    pack = _Pack(row.dtype, WIDTH)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gathered = context.get_value_type(pack)(None)
        places = _address(context, builder, indices, args[1], args[2], WIDTH)
        for lane in map(_LANE, range(WIDTH)):
            place = builder.zext(builder.load(builder.gep(places, [lane])), cgutils.intp_t)
            item = builder.load(_address(context, builder, row, args[0], place, 1))
            gathered = builder.insert_element(gathered, item, lane)
        return gathered

    return pack(row, indices, types.intp), build


@intrinsic
def where(context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    pack = next((each for each in (chosen, other) if isinstance(each, _Pack)), _Pack(chosen, condition.width))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        options = (_spread(context, builder, *each, pack) for each in zip(args[1:], signature.args[1:], strict=True))
        return builder.select(args[0], *options)

    return pack(condition, chosen, other), build


@inlined
def pick_each(condition: Pack, chosen: Pack, other: Pack) -> Pack:
    """`branchless.pick` for packs."""
    return where(condition, chosen, other) + 0.0


@intrinsic
def truths(context: Any, condition: Any) -> Any:
    """An integer with a bit for each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.width)), cgutils.intp_t)

    return types.intp(condition), build


@intrinsic
def least_lane(context: Any, pack: Any) -> Any:
    """Of floats, none of which is NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = [builder.extract_element(args[0], _LANE(lane)) for lane in range(pack.width)]
        while len(lanes) > 1:
            one, other, *rest = lanes
            lanes = [*rest, builder.select(builder.fcmp_ordered("<", other, one), other, one)]
        return lanes[0]

    return pack.item(pack), build


@intrinsic
def as_signed(context: Any, words: Any, like: Any) -> Any:
    """Words of 32 bits, read as signed, and then as floats of the type of the number `like`."""
    pack = _Pack(like, words.width)
    return pack(words, like), lambda context, builder, _, args: builder.sitofp(args[0], context.get_value_type(pack))


def _reinterpreter(item: Any) -> Any:
    def reinterpret(context: Any, value: Any) -> Any:
        kind = _Pack(item, value.width) if isinstance(value, _Pack) else item
        return kind(value), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(kind))

    return intrinsic(reinterpret)


bits, from_bits = _reinterpreter(types.int64), _reinterpreter(types.float64)
"""Between float64 and its bits, for a number or a pack."""


def _call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """One of its functions of packs of float64."""
    vector = operands[0].type
    form, full_name = ir.FunctionType(vector, [vector] * len(operands)), f"llvm.{name}.v{vector.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, form, full_name), operands)


def _elementwise(name: str) -> Any:
    def apply(context: Any, pack: Any) -> Any:
        return pack(pack), lambda context, builder, _, args: _call_llvm(builder, name, *args)

    return intrinsic(apply)


square_root, absolute = _elementwise("sqrt"), _elementwise("fabs")


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it. At least `a` is a pack."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = (_spread(context, builder, *each, a) for each in zip(args, signature.args, strict=True))
        return _call_llvm(builder, "fmuladd", *operands)

    return a(a, b, c), build


def polynomial(coefficients: list[float]) -> Any:
    """A function of a pack, from an even number of coefficients, lowest first."""

    def evaluate(context: Any, x: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            terms, square = [args[0].type([each] * x.width) for each in coefficients], builder.fmul(*args, *args)
            odd, even = terms.pop(), terms.pop()  # two chains of Horner's rule, which do not wait for each other
            while terms:
                odd, even = (_call_llvm(builder, "fmuladd", chain, square, terms.pop()) for chain in (odd, even))
            return _call_llvm(builder, "fmuladd", odd, args[0], even)

        return x(x), build

    return intrinsic(evaluate)


def _define(function: Any, for_floats: str, for_integers: str = "", comparison: str = "") -> None:
    """By the names of the instructions. A number takes the type of the pack's items."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            pack = args[0]
            if isinstance(pack, _Pack):
                return (_Pack(types.boolean, pack.width) if comparison else pack)(*map(types.unliteral, args))
            return None

    @lower_builtin(function, _Pack, types.Any)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack, other = signature.args
        instruction = getattr(builder, for_floats if isinstance(pack.item, types.Float) else for_integers)
        return instruction(*[comparison] * bool(comparison), args[0], _spread(context, builder, args[1], other, pack))


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "ashr")
_define(operator.lt, "fcmp_ordered", comparison="<")
_define(operator.le, "fcmp_ordered", comparison="<=")
_define(operator.gt, "fcmp_ordered", comparison=">")
_define(operator.ge, "fcmp_ordered", comparison=">=")
_define(operator.eq, "fcmp_ordered", "icmp_unsigned", "==")
_define(operator.ne, "fcmp_unordered", comparison="!=")
