"""Named views of rows of floats, which native code passes around as a single pointer.

In the source a view is a named tuple of records and vectors. A real tuple of fifty fields would be copied at every
call, and would take three times as long to compile. With Numba's bounds checks on it is one all the same, with arrays
in it. Python sees the same rows as structured arrays; see `Layout`.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .jit import Array
from .vectors import part

_ROW = types.float64[::1]
ROWS = "scratch", "constants", "run", "kept", "work"
"""What a field may be: a thread's own, shared by all runs, a run's, a lane's between rounds, or a lane's within one."""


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
    """How a named tuple `kind` of `inner` views, and then of records and vectors, is cut from the `ROWS`.

    `rows` has the name of each row that it uses, with the first of the fields that lie in it.
    """

    def __init__(self, kind: Any, rows: Mapping[str, str], **inner: "ViewType") -> None:
        assert kind._fields[: len(inner)] == tuple(inner)
        row_from, row = {field: name for name, field in rows.items()}, ""
        self.inner, self.row_of = inner, {name: (row := row_from.get(name, row)) for name in kind._fields[len(inner) :]}
        self.records = {name: each for name, each in kind.__annotations__.items() if hasattr(each, "make")}
        vector = _ROW if numba.config.BOUNDSCHECK else types.CPointer(types.float64)
        own = [numba.from_dtype(self.records[name].dtype()) if name in self.records else vector for name in self.row_of]
        self._types: list[Any] = [*(view.type for view in inner.values()), *own]
        self.type: Any = (
            types.BaseTuple.from_types(self._types, kind)
            if numba.config.BOUNDSCHECK
            else _Pointers(kind.__name__, dict(zip(kind._fields, self._types, strict=True)))
        )

    def leaves(self, name: str) -> Iterator[tuple[str, str, str, Any]]:
        """Each record and vector, the inner views' first: its view's name, its own, its row, and any `Struct`."""
        for inner_name, view in self.inner.items():
            yield from view.leaves(inner_name)
        for field, row in self.row_of.items():
            yield name, field, row, self.records.get(field)

    def carver(self) -> Any:
        """A native function (rows, a `Layout`'s spans) that makes a view, valid until its next call there."""

        @intrinsic
        def carve(context: Any, rows: Any, spans: Any) -> Any:
            return self.type(rows, spans), lambda *arguments: self._build(itertools.count(), *arguments)

        return carve

    def _build(self, leaves: Iterator[int], context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = [view._build(leaves, context, builder, signature, args) for view in self.inner.values()]
        sources, spans = dict(zip(ROWS, cgutils.unpack_tuple(builder, args[0]), strict=True)), signature.args[1]
        ends = context.make_array(spans)(context, builder, args[1]).data
        starts = {row: context.make_array(_ROW)(context, builder, source).data for row, source in sources.items()}
        own = [(name, row, leaf) for (name, row), leaf in zip(self.row_of.items(), leaves, strict=False)]
        if not numba.config.BOUNDSCHECK:
            table = cgutils.alloca_once(builder, cgutils.voidptr_t, len(fields) + len(own))
            for place, view in enumerate(fields):
                builder.store(view, cgutils.gep_inbounds(builder, table, place))
            place = len(fields)
            for row, group in itertools.groupby(own, lambda each: each[1]):
                numbers = [leaf for *_, leaf in group]
                _store_addresses(builder, cgutils.gep_inbounds(builder, table, place), starts[row], ends, numbers)
                place += len(numbers)
            return builder.bitcast(table, cgutils.voidptr_t)
        for name, row, leaf in own:
            if name in self.records:
                address = builder.gep(starts[row], [builder.load(cgutils.gep_inbounds(builder, ends, 2 * leaf))])
                fields.append(builder.bitcast(address, context.get_value_type(self._types[len(fields)])))
            else:
                arguments = sources[row], args[1], context.get_constant(types.intp, leaf)
                fields.append(context.compile_internal(builder, _cut, _ROW(_ROW, spans, types.intp), arguments))
        return context.make_tuple(builder, self.type, fields)


def _store_addresses(builder: Any, table: Any, row: Any, spans: Any, leaves: list[int]) -> None:
    """Those of consecutive leaves in one row, by vector instructions. A lane has over 150, and is cut very often."""
    count, word, index = len(leaves), cgutils.intp_t, ir.IntType(32)
    words, pairs, indices = ir.VectorType(word, count), ir.VectorType(word, 2 * count), ir.VectorType(index, count)
    both = builder.load(
        builder.bitcast(cgutils.gep_inbounds(builder, spans, 2 * leaves[0]), pairs.as_pointer()), align=8
    )
    offsets = builder.shuffle_vector(both, both, indices(list(range(0, 2 * count, 2))))
    start = builder.insert_element(words(None), builder.ptrtoint(row, word), index(0))
    addresses = builder.add(
        builder.shuffle_vector(start, start, indices(None)), builder.mul(offsets, words([8] * count))
    )
    builder.store(addresses, builder.bitcast(table, words.as_pointer()), align=8)


class Layout:
    """Where the fields of a view lie. `spans` has the start and end (leaves, 2) of each in its row, in floats.

    `lengths` has those of the vectors, for the view of that `name` and for each inner one.
    """

    def __init__(self, name: str, view: ViewType, lengths: Mapping[str, Mapping[str, int]]) -> None:
        fields: dict[str, list[tuple[str, Any]]] = {row: [] for row in ROWS}
        self.lengths, spans = dict.fromkeys(ROWS, 0), []
        for owner, field, row, struct in view.leaves(name):
            dtype = struct.dtype() if struct else np.dtype((np.float64, (lengths[owner][field],)))
            fields[row].append((f"{owner}.{field}", dtype))
            spans.append((self.lengths[row], self.lengths[row] + dtype.itemsize // 8))
            self.lengths[row] = spans[-1][1]
        self.spans, self._dtypes = np.array(spans), {row: np.dtype(listed) for row, listed in fields.items()}

    def named(self, row: str, numbers: Array) -> Array:
        """Rows (..., k length) as a structured array (..., k), with fields such as "solver.x"."""
        return numbers.view(self._dtypes[row])
