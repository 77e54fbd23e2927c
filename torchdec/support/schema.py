"""Checking that stored JSON has the fields that a reader relies on.

A schema is a type, a tuple of alternatives, a list of one schema for all items, or a dict of schemas by field. In that,
"*" stands for every field, and a name that ends in "?" may be missing. Other fields are let through.
"""

from types import NoneType
from typing import Any

NUMBER = (int, float)
MAYBE_NUMBER = (int, float, NoneType)


def check(value: Any, schema: Any, place: str = "it") -> None:
    """Raise a `ValueError` that names the first field which does not fit."""
    if isinstance(schema, tuple):
        kinds = [each if isinstance(each, type) else type(each) for each in schema]
        schema = schema[kinds.index(type(value))] if type(value) in kinds else schema[0]
    kind: Any = schema if isinstance(schema, type) else type(schema)
    if type(value) not in (kind,):  # not `isinstance`, for which True is an int
        raise ValueError(f"{place} is {value!r:.40}")
    if isinstance(schema, list):
        for index, item in enumerate(value):
            check(item, schema[0], f"{place}[{index}]")
    for name, inner in schema.items() if isinstance(schema, dict) else ():
        if name not in value and name[-1] not in "*?":
            raise ValueError(f"{place} lacks {name!r}")
        for field in value if name == "*" else value.keys() & {name.removesuffix("?")}:
            check(value[field], inner, field if place == "it" else f"{place}.{field}")
