"""Named views of rows of floats, which native code passes around as a single pointer.

In the source a view is a named tuple of records and vectors. A real tuple of fifty fields would be copied at every
call, and would take three times as long to compile. With Numba's bounds checks on it is one all the same, with arrays
in it. Python sees the same rows as structured arrays; see `Layout`.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .jit import Array
from .vectors import part

_ROW = types.float64[::1]


class Struct:
    """Declares named ints, floats and truth values, with any defaults. Kernels get it as a NumPy record."""

    @classmethod
    @functools.cache
    def dtype(cls) -> np.dtype[Any]:
        kinds = {int: np.int64, float: np.float64, bool: np.bool_}
        fields = sorted(get_type_hints(cls).items(), key=lambda field: field[1] is bool)
        return np.dtype([(name, kinds[kind]) for name, kind in fields], align=True)

    @classmethod
    def make(cls, **values: Any) -> tuple[Any, ...]:
        """What to assign to such a record: these `values`, and else the defaults or zero."""
        assert values.keys() <= cls._defaults().keys()
        return tuple((cls._defaults() | values).values())

    @classmethod
    @functools.cache
    def _defaults(cls) -> dict[str, Any]:
        return {name: getattr(cls, name, 0) for name in cls.dtype().names or ()}


@intrinsic
def assign(context: Any, target: Any, source: Any) -> Any:
    """Copy one record over another."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(builder.load(args[1]), args[0])

    return types.void(target, target), build


class _Pointers(types.Type):
    """The address of a table that has the address of each field."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


register_model(_Pointers)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Pointers

    def generic_resolve(self, view: _Pointers, name: str) -> Any:
        return view.fields.get(name)


@lower_getattr_generic(_Pointers)
def _load_field(context: Any, builder: Any, view: _Pointers, value: Any, name: str) -> Any:
    table = builder.bitcast(value, cgutils.voidptr_t.as_pointer())
    address = builder.load(cgutils.gep_inbounds(builder, table, list(view.fields).index(name)))
    return builder.bitcast(address, context.get_value_type(view.fields[name]))


def _cut(source: Any, spans: Any, field: int) -> Any:
    return part(source, spans[field, 0], spans[field, 1])


class ViewType:
    """How a named tuple `kind` of records and vectors is cut from rows. Its first field may be an `inner` view.

    `rows` has each row's name, with the first of the fields that lie in it.
    """

    def __init__(self, name: str, kind: Any, rows: Mapping[str, str], inner: "ViewType | None" = None) -> None:
        self.name, self.inner, self.rows = name, inner, list(rows)
        starts, first = [kind._fields.index(name) for name in rows.values()], inner is not None
        self.row_of = {
            name: sum(place >= start for start in starts) - 1 for place, name in list(enumerate(kind._fields))[first:]
        }
        self.records = {name: each.dtype() for name, each in kind.__annotations__.items() if hasattr(each, "make")}
        vector = _ROW if numba.config.BOUNDSCHECK else types.CPointer(types.float64)
        own = [numba.from_dtype(self.records[name]) if name in self.records else vector for name in self.row_of]
        self._types: list[Any] = [inner.type, *own] if inner else own
        self.type: Any = (
            types.BaseTuple.from_types(self._types, kind)
            if numba.config.BOUNDSCHECK
            else _Pointers(kind.__name__, dict(zip(kind._fields, self._types, strict=True)))
        )

    def carver(self) -> Any:
        """A native function (inner view or None, rows, spans) that makes a view, valid until its next call there."""

        @intrinsic
        def carve(context: Any, inner: Any, rows: Any, spans: Any) -> Any:
            return self.type(inner, rows, spans), self._build

        return carve

    def _build(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (_, rows, spans), sources = signature.args, cgutils.unpack_tuple(builder, args[1])
        ends, fields = context.make_array(spans)(context, builder, args[2]).data, [args[0]] * bool(self.inner)
        if numba.config.BOUNDSCHECK and self.inner:  # the new tuple holds its arrays too
            context.nrt.incref(builder, self.inner.type, args[0])
        for field, (name, row) in enumerate(self.row_of.items()):
            if numba.config.BOUNDSCHECK and name not in self.records:
                arguments = sources[row], args[2], context.get_constant(types.intp, field)
                fields.append(context.compile_internal(builder, _cut, _ROW(_ROW, spans, types.intp), arguments))
                continue
            data = context.make_array(rows[row])(context, builder, sources[row]).data
            address = builder.gep(data, [builder.load(cgutils.gep_inbounds(builder, ends, 2 * field))])
            fields.append(builder.bitcast(address, context.get_value_type(self._types[len(fields)])))
        if numba.config.BOUNDSCHECK:
            return context.make_tuple(builder, self.type, fields)
        table = cgutils.alloca_once(builder, cgutils.voidptr_t, len(fields))
        for place, address in enumerate(fields):
            builder.store(builder.bitcast(address, cgutils.voidptr_t), cgutils.gep_inbounds(builder, table, place))
        return builder.bitcast(table, cgutils.voidptr_t)


class Layout:
    """Where the fields of some views lie, given the length of each one's vectors. Views may share a row.

    `spans` has, for each view, the start and end (fields, 2) of each field, in floats.
    """

    def __init__(self, views: Sequence[tuple[ViewType, Mapping[str, int]]]) -> None:
        fields: dict[str, list[tuple[str, Any]]] = {row: [] for view, _ in views for row in view.rows}
        self.lengths, spans = dict.fromkeys(fields, 0), []
        for view, lengths in views:
            ends = []
            for name, place in view.row_of.items():
                row = view.rows[place]
                dtype = view.records[name] if name in view.records else np.dtype((np.float64, (lengths[name],)))
                fields[row].append((f"{view.name}.{name}", dtype))
                ends.append((self.lengths[row], self.lengths[row] + dtype.itemsize // 8))
                self.lengths[row] = ends[-1][1]
            spans.append(np.array(ends))
        self.spans, self.dtypes = tuple(spans), {row: np.dtype(listed) for row, listed in fields.items()}

    def named(self, row: str, numbers: Array) -> Array:
        """Rows (..., k length) as a structured array (..., k), with fields such as "solver.x"."""
        return numbers.view(self.dtypes[row])
