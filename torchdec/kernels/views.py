"""Named views of rows of floats, which native code passes around as a single pointer.

In the source a view is a named tuple of records and vectors. A real tuple of fifty fields would be copied at every
call, and would take three times as long to compile. With Numba's bounds checks on it is one all the same, with arrays
in it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .vectors import part


class _View(types.Type):
    """The address of a table that has the address of each field."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


register_model(_View)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _View

    def generic_resolve(self, view: _View, name: str) -> Any:
        return view.fields.get(name)


@lower_getattr_generic(_View)
def _load_field(context: Any, builder: Any, view: _View, value: Any, name: str) -> Any:
    table = builder.bitcast(value, cgutils.voidptr_t.as_pointer())
    address = builder.load(cgutils.gep_inbounds(builder, table, list(view.fields).index(name)))
    return builder.bitcast(address, context.get_value_type(view.fields[name]))


def _cut(source: Any, spans: Any, field: int) -> Any:
    return part(source, spans[field, 0], spans[field, 1])


def carver(kind: Any, first_fields: Sequence[str]) -> Callable[..., Any]:
    """A native function (records, rows, spans) that makes a view of this `kind`, valid until it is next called there.

    The records are its leading fields. The rest are vectors, cut from each of the `rows` in turn, beginning with
    `first_fields`. `spans` (vectors, 2) has each one's start and end in its row.
    """
    starts = [kind._fields.index(name) for name in first_fields]
    row_of = [sum(place >= start for start in starts) - 1 for place in range(starts[0], len(kind._fields))]

    def as_tuple(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (_, rows, spans), (fields, sources) = signature.args, (cgutils.unpack_tuple(builder, each) for each in args[:2])
        for field, source in enumerate(row_of):
            arguments = sources[source], args[2], context.get_constant(types.intp, field)
            fields.append(context.compile_internal(builder, _cut, rows[0](rows[0], spans, types.intp), arguments))
        return context.make_tuple(builder, signature.return_type, fields)

    def as_table(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (_, rows, spans), (fields, sources) = signature.args, (cgutils.unpack_tuple(builder, each) for each in args[:2])
        data = [context.make_array(rows[0])(context, builder, source).data for source in sources]
        ends = context.make_array(spans)(context, builder, args[2]).data
        for field, source in enumerate(row_of):
            fields.append(builder.gep(data[source], [builder.load(cgutils.gep_inbounds(builder, ends, 2 * field))]))
        table = cgutils.alloca_once(builder, cgutils.voidptr_t, len(fields))
        for place, address in enumerate(fields):
            builder.store(builder.bitcast(address, cgutils.voidptr_t), cgutils.gep_inbounds(builder, table, place))
        return builder.bitcast(table, cgutils.voidptr_t)

    @intrinsic
    def carve(context: Any, records: Any, rows: Any, spans: Any) -> Any:
        if numba.config.BOUNDSCHECK:
            return types.BaseTuple.from_types([*records, *[rows[0]] * len(row_of)], kind)(
                records, rows, spans
            ), as_tuple
        fields = dict(zip(kind._fields, [*records, *[types.CPointer(types.float64)] * len(row_of)], strict=True))
        return _View(kind.__name__, fields)(records, rows, spans), as_table

    return carve
