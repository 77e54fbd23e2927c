"""Choices in a form that LLVM turns into vector instructions."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .jit import inlined

Number = Any  # an integer or a float of any width, which Numba settles at each call


@intrinsic
def _select(context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Adding zero keeps LLVM from choosing between two addresses instead, or from storing under a mask.
        zero = context.get_constant(chosen, 0)
        return builder.select(args[0], builder.fadd(args[1], zero), builder.fadd(args[2], zero))

    return chosen(condition, chosen, chosen), build


@inlined
def pick(condition: bool, chosen: float, other: float) -> float:
    """Between two floats, of which a negative zero loses its sign."""
    return _select(condition, chosen, other)


def _extreme(is_lesser: bool) -> Any:
    def extreme(context: Any, one: Any, other: Any) -> Any:
        kind = context.unify_types(types.unliteral(one), types.unliteral(other))

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if isinstance(kind, types.Float):
                compare = builder.fcmp_ordered
            else:
                compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return builder.select(compare("<" if is_lesser else ">", args[1], args[0]), args[1], args[0])

        return kind(kind, kind), build

    return intrinsic(extreme)


lesser, greater = _extreme(is_lesser=True), _extreme(is_lesser=False)
"""Of two numbers, and the first if either is NaN. Numba's own min and max are slower to compile, and to run."""


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`low` if the value is NaN."""
    return lesser(greater(low, value), high)
