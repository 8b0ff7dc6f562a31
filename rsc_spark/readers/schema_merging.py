"""One schema for parts of an input that differ in the order, spelling or types of their columns."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.readers.column_names import normalized_name, quoted_list
from rsc_spark.readers.formats import Format
from rsc_spark.readers.spmf import DECIMAL, NAMES_KEY, as_baskets, numbered


def whole_schema(parts: list[tuple[str, pa.Schema]], format: Format, source: str) -> pa.Schema:
    """Return the schema of the entire input, given the (path, schema) of each part. Errors name it as `source`."""
    if format.base_schema:
        return merged_schema([("", format.base_schema(parts)), *parts])
    if not parts:
        raise InputError(f"{source} is empty: it has neither rows nor a header.")
    return merged_schema(parts)


def finished(table: pa.Table, schema: pa.Schema, format: Format, rows_before: int) -> pa.Table:
    """Convert one part to the schema of the entire input, and number its rows if the format asks for that."""
    if format.row_number_column:
        table = table.append_column(format.row_number_column, numbered(rows_before, len(table)))
    return conformed(table, schema)


def merged_schema(parts: Iterable[tuple[str, pa.Schema]]) -> pa.Schema:
    """Every column of any (path, schema), spelled as where it first appears, in a type that holds all."""
    types: dict[str, pa.DataType] = {}
    item_names: dict[str, str] = {}
    previous = None
    for path, schema in parts:
        item_names |= json.loads((schema.metadata or {}).get(NAMES_KEY, "{}"))
        if previous is not None and schema.equals(previous):
            continue
        previous, names = schema, respelled(schema.names, list(types))
        if types and names and types.keys().isdisjoint(names):
            raise InputError(
                f"{path} has the columns {quoted_list(names)}, but the files before it have "
                f"{quoted_list(list(types))}. Give only files of one table, each with its header."
            )
        for name, kind in zip(names, schema.types, strict=True):
            try:
                types[name] = _common(types.get(name, kind), kind)
            except (pa.ArrowTypeError, pa.ArrowInvalid):
                raise InputError(
                    f"The column {name!r} is {kind} in {path}, but {types[name]} before. "
                    "Save it with one type throughout."
                ) from None
    columns = [(name, pa.string() if pa.types.is_null(kind) else kind) for name, kind in types.items()]
    return pa.schema(columns, {NAMES_KEY: json.dumps(item_names)} if item_names else None)


def respelled(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """`names`, each in its known spelling if it has one that no other takes."""
    exact = set(known)
    free = {normalized_name(name): name for name in exact.difference(names)}
    return [name if name in exact else free.pop(normalized_name(name), name) for name in names]


def _common(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or pa.types.is_null(other):
        return one
    if pa.types.is_null(one):
        return other
    if pa.types.is_list(one) and pa.types.is_list(other):
        # A list of events beside a list of steps is a list of steps.
        inner = [one.value_type, other.value_type]
        if any(map(pa.types.is_list, inner)):
            inner = [kind if pa.types.is_list(kind) else pa.list_(kind) for kind in inner]
        return pa.list_(_common(*inner))
    if {one, other} == {pa.int64(), DECIMAL}:
        return DECIMAL
    one, other = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in (one, other))
    if pa.string() in (one, other) and not (pa.types.is_nested(one) or pa.types.is_nested(other)):
        return pa.string()
    both = [pa.schema([("column", kind)]) for kind in (one, other)]
    return pa.unify_schemas(both, promote_options="permissive").types[0]


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A part in the merged schema. A column that it lacks is null, so its rows are invalid if that is used."""
    columns = dict(zip(respelled(table.column_names, schema.names), table.columns, strict=True))
    arrays = [
        _converted(columns[field.name], field) if field.name in columns else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def _converted(column: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    if column.type == field.type:
        return column
    if 0 < _depth(column.type) < _depth(field.type):
        column = pa.chunked_array([as_baskets(column.combine_chunks())])
    try:
        return column.cast(field.type)
    except pa.ArrowException as error:
        raise InputError(
            f"The column {field.name!r} is {column.type} in part of the input and {field.type} in another "
            f"({error}). Save it with one type throughout."
        ) from None


def _depth(kind: pa.DataType) -> int:
    return 1 + _depth(kind.value_type) if pa.types.is_list(kind) else 0
