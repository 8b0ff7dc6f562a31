"""Finds one schema for the parts of an input, whose columns may differ in order, spelling or type.

A part is a table that was read from one file, or from one chunk of a file.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import LEFT_OUT_KEY, normalized_name, parent_names, quoted_list
from rsc_spark.ingest.readers.formats import Format
from rsc_spark.ingest.readers.spmf import DECIMAL, NAMES_KEY, as_baskets, row_numbers


def input_schema(parts: list[tuple[str, pa.Schema]], format: Format, source: str) -> pa.Schema:
    """Return the schema of the entire input, given the (path, schema) of each part. Errors name it as `source`."""
    if format.base_schema:
        return merge_schemas([("", format.base_schema(parts)), *parts])
    if not parts:
        raise InputError(f"{source} is empty: it has neither rows nor a header.")
    schema = merge_schemas(parts)
    # A column that one part left out would be incomplete, so it is left out of all.
    left_out = {name for _, part in parts for name in json.loads((part.metadata or {}).get(LEFT_OUT_KEY, "[]"))}
    if not left_out:
        return schema
    warn(
        f"{len(left_out):,} rare keys of nested objects, such as {quoted_list(sorted(left_out)[:3])}, are not made "
        "into columns. To use one, name it in a flag such as --utility-col, or in keep_keys of rsc.read."
    )
    return pa.schema([field for field in schema if field.name not in left_out])


def conform_part(table: pa.Table, schema: pa.Schema, format: Format, rows_before: int) -> pa.Table:
    """Convert one part to the schema of the entire input, and number its rows if the format asks for that."""
    if format.row_number_column:
        table = table.append_column(format.row_number_column, row_numbers(rows_before, len(table)))
    return cast_to_schema(table, schema)


def merge_schemas(parts: Iterable[tuple[str, pa.Schema]]) -> pa.Schema:
    """Merge (path, schema) pairs. Each column keeps its first name, and gets a type that holds all its values."""
    types: dict[str, pa.DataType] = {}
    item_names: dict[str, str] = {}
    previous = None
    for path, schema in parts:
        item_names |= json.loads((schema.metadata or {}).get(NAMES_KEY, "{}"))
        if previous is not None and schema.equals(previous):
            continue
        previous, names = schema, align_names(schema.names, list(types))
        if types and names and types.keys().isdisjoint(names):
            raise InputError(
                f"{path} has the columns {quoted_list(names)}, but the files before it have "
                f"{quoted_list(list(types))}. Give only files of one table, each with its header."
            )
        for name, kind in zip(names, schema.types, strict=True):
            try:
                types[name] = _common_type(types.get(name, kind), kind)
            except (pa.ArrowTypeError, pa.ArrowInvalid):
                raise InputError(
                    f"The column {name!r} is {kind} in {path}, but {types[name]} before. "
                    "Save it with one type throughout."
                ) from None
    columns = [(name, pa.string() if pa.types.is_null(kind) else kind) for name, kind in types.items()]
    return pa.schema(columns, {NAMES_KEY: json.dumps(item_names)} if item_names else None)


def align_names(names: Sequence[str], known: Sequence[str]) -> list[str]:
    """Replace each name by a `known` name that differs only in case, spaces or underscores and is not yet taken."""
    exact = set(known)
    free = {normalized_name(name): name for name in exact.difference(names)}
    return [name if name in exact else free.pop(normalized_name(name), name) for name in names]


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or pa.types.is_null(other):
        return one
    if pa.types.is_null(one):
        return other
    if pa.types.is_list(one) and pa.types.is_list(other):
        # If one part has lists of events and another has lists of steps, both become lists of steps.
        inner = [one.value_type, other.value_type]
        if any(map(pa.types.is_list, inner)):
            inner = [kind if pa.types.is_list(kind) else pa.list_(kind) for kind in inner]
        return pa.list_(_common_type(*inner))
    if {one, other} == {pa.int64(), DECIMAL}:
        return DECIMAL
    one, other = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in (one, other))
    if pa.string() in (one, other) and not (pa.types.is_nested(one) or pa.types.is_nested(other)):
        return pa.string()
    both = [pa.schema([("column", kind)]) for kind in (one, other)]
    return pa.unify_schemas(both, promote_options="permissive").types[0]


def cast_to_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Cast a part to the merged schema.

    A column that the part lacks is filled with nulls, which makes the part's rows invalid if that column is used.
    """
    columns = dict(zip(align_names(table.column_names, schema.names), table.columns, strict=True))
    arrays = [
        _cast_column(columns[field.name], field)
        if field.name in columns
        else _absent_column(columns, field, len(table))
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def _absent_column(columns: dict[str, pa.ChunkedArray], field: pa.Field, rows: int) -> pa.ChunkedArray | pa.Array:
    """Return the values of a column that a part lacks, which are usually nulls.

    A part of JSON whose lists `lines` are all empty has no column `lines.sku`. It gets empty lists, and not nulls.
    """
    for parent in parent_names(field.name) if pa.types.is_list(field.type) else ():
        if parent in columns and columns[parent].type == pa.list_(pa.null()):
            return _cast_column(columns[parent], field)
    return pa.nulls(rows, field.type)


def _cast_column(column: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    if column.type == field.type:
        return column
    if pa.types.is_null(field.type):
        return pa.chunked_array([pa.nulls(len(column))])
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
    """Return how many levels of lists the type has."""
    return 1 + _depth(kind.value_type) if pa.types.is_list(kind) else 0
