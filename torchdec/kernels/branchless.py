"""Choices in a form that LLVM turns into vector instructions."""

from typing import Any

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


@inlined
def lesser(one: Number, other: Number) -> Number:
    """`one` if either is NaN. Numba's own min and max are slower to compile, and to run."""
    return other if other < one else one


@inlined
def greater(one: Number, other: Number) -> Number:
    return other if other > one else one


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`low` if the value is NaN."""
    return lesser(greater(low, value), high)
