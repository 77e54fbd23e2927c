"""Shorter intermediate code for ranges, for indexing by integers, and for calls of helpers.

Those made up half of all the code, since Numba's forms allow for cases that kernels never meet, and the time to compile
grows with it. Anything else is left to Numba.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import register_pass
from numba.core.ir import UNDEFINED
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_INDEX = ir.IntType(64)
_DATA, _SHAPE, _STRIDES = 4, 5, 6  # places in an array's structure, after its owners, its size and its item's size
_RANGE, _RANGE_ITERATOR = types.range_state64_type, types.range_iter64_type


def _is_plain_index(array: Any, index: Any) -> bool:
    parts = index.types if isinstance(index, types.BaseTuple) else (index,)
    is_plain = type(array) is types.Array and array.layout == "C" and isinstance(array.dtype, types.Number)
    return is_plain and all(isinstance(each, types.Integer) for each in parts)


class _BriefLower(Lower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self.typeof(expr.value.name) == _RANGE:
            return self._start_range(self.loadvar(expr.value.name))
        if expr.op == "iternext" and self.typeof(expr.value.name) == _RANGE_ITERATOR:
            return self._step_range(resty, self.loadvar(expr.value.name))
        if expr.op in ("pair_first", "pair_second") and isinstance(resty, (types.Integer, types.Boolean)):
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        return super().lower_expr(resty, expr)

    def _structure(self, kind: Any, *fields: Any) -> Any:
        structure = ir.Constant(self.context.get_value_type(kind), None)
        for place, field in enumerate(fields):
            structure = self.builder.insert_value(structure, field, place)
        return structure

    def _start_range(self, limits: Any) -> Any:
        """It never counts its steps, so a step of zero is an empty range and not an error."""
        start, stop, step = (self.builder.extract_value(limits, place) for place in range(3))
        return self._structure(_RANGE_ITERATOR, cgutils.alloca_once_value(self.builder, start), stop, step)

    def _step_range(self, pair: Any, iterator: Any) -> Any:
        builder = self.builder
        position, stop, step = (builder.extract_value(iterator, place) for place in range(3))
        value = builder.load(position)
        builder.store(builder.add(value, step, flags=["nsw"]), position)
        rises, falls = builder.icmp_signed(">", step, _INDEX(0)), builder.icmp_signed("<", step, _INDEX(0))
        is_above = builder.and_(falls, builder.icmp_signed(">", value, stop))
        return self._structure(pair, value, builder.select(rises, builder.icmp_signed("<", value, stop), is_above))

    def _address(self, array: Any, index_name: str) -> tuple[Any, int]:
        """Of the first item at these indices, and how many they are."""
        builder, kind, index = self.builder, self.typeof(index_name), self.loadvar(index_name)
        is_tuple = isinstance(kind, types.BaseTuple)
        parts = list(zip(cgutils.unpack_tuple(builder, index), kind, strict=True)) if is_tuple else [(index, kind)]
        offset = None
        for axis in range(array.type.elements[_SHAPE].count):
            length = builder.extract_value(array, [_SHAPE, axis])
            offset = offset and builder.mul(offset, length)
            if axis < len(parts):
                place = self._place(*parts[axis], length)
                offset = builder.add(offset, place) if offset else place
        return builder.gep(builder.extract_value(array, _DATA), [offset]), len(parts)

    def _place(self, index: Any, kind: Any, length: Any) -> Any:
        builder, place = self.builder, self.context.cast(self.builder, index, kind, types.intp)
        if kind.signed and getattr(kind, "literal_value", -1) < 0:  # it may count from the end
            place = builder.select(builder.icmp_signed("<", place, _INDEX(0)), builder.add(place, length), place)
        if self.context.enable_boundscheck:
            cgutils.do_boundscheck(self.context, builder, place, length)
        return place

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not _is_plain_index(self.typeof(value.name), self.typeof(index.name)):
            return super().lower_getitem(resty, expr, value, index, signature)
        builder, array, kind = self.builder, self.loadvar(value.name), signature.return_type
        address, taken = self._address(array, index.name)
        if not isinstance(kind, types.Array):
            return self.context.cast(builder, builder.load(address), kind, resty)
        shape, strides = (
            [builder.extract_value(array, [part, taken + axis]) for axis in range(kind.ndim)]
            for part in (_SHAPE, _STRIDES)
        )
        owners, size = [builder.extract_value(array, place) for place in range(2)], shape[0]
        for length in shape[1:]:
            size = builder.mul(size, length)
        axes = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
        view = self._structure(kind, *owners, size, builder.extract_value(array, 3), address, *axes)
        self.incref(kind, view)
        return self.context.cast(builder, view, kind, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, index_kind = self.typeof(target.name), self.typeof(index.name)
        indices = len(index_kind) if isinstance(index_kind, types.BaseTuple) else 1
        if not _is_plain_index(kind, index_kind) or indices < kind.ndim:
            return super().lower_setitem(target, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        return self.builder.store(item, self._address(self.loadvar(target.name), index.name)[0])

    def _lower_call_normal(self, callee: Any, expr: Any, signature: Any) -> Any:
        """A helper's error is handed on without being looked at."""
        if not isinstance(callee, types.Dispatcher) or isinstance(signature.return_type, types.Optional):
            return super()._lower_call_normal(callee, expr, signature)
        builder, context, compiled = self.builder, self.context, callee.dispatcher.overloads[signature.args]
        values = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
        function = context.declare_function(builder.module, compiled.fndesc)
        context.add_linking_libs([compiled.library])
        returned, error = cgutils.alloca_once(builder, function.args[0].type.pointee), self.function.args[1]
        code = builder.call(
            function, [returned, error, *context.get_arg_packer(signature.args).as_arguments(builder, values)]
        )
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", code, code.type(0))):
            builder.ret(code)
        return context.get_returned_value(builder, signature.return_type, builder.load(returned))

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Numba first tries three forms for constant operands, which only powers have."""
        if op is not operator.pow:
            expr.static_lhs = expr.static_rhs = UNDEFINED
        return super().lower_binop(resty, expr, op)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """Without measuring it for a debugger."""
        return cgutils.alloca_once(self.builder, lltype, name=name)


@register_pass(mutates_CFG=True, analysis_only=False)
class BriefLowering(NativeLowering):
    _name = "torchdec_lowering"
    lowering_class = _BriefLower
