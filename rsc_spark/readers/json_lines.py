"""JSON Lines: one object a line. Nested objects become columns such as `user.id`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rsc_spark.readers.text_lines import BadLine, excerpt, split_lines

_MAX_BRACKETS = 200


def parse(chunk: bytes) -> pa.Table:
    """Strings stay text. A column that mixes kinds of value is text; one with lists of objects is left out."""
    if _suits_arrow(split_lines(chunk)):
        try:
            table = _read(chunk)
            exact = pa.schema([(field.name, _without_times(field.type)) for field in table.schema])
            table = table if exact == table.schema else _read(chunk, exact)
            table.validate(full=True)
            while any(map(pa.types.is_struct, table.schema.types)):
                table = table.flatten()
            table = table.select([at for at, kind in enumerate(table.schema.types) if _is_plain(kind)])
            if len(set(table.column_names)) == table.num_columns and not any(map(_is_rounded, table.columns)):
                return table
        except pa.ArrowException:
            pass
    return _parse_slowly(chunk)


def _suits_arrow(lines: pa.Array) -> bool:
    """Arrow's reader can crash on a line that is no object, on deep nesting, or on null first in a list."""
    if not pc.all(pc.match_substring_regex(lines, r"^\s*(\{.*\}\s*)?$")).as_py():
        return False
    if pc.any(pc.match_substring_regex(lines, r"\[\s*null")).as_py():
        return False
    long = lines.filter(pc.greater(pc.binary_length(lines), 2 * _MAX_BRACKETS))
    shallow = pc.replace_substring_regex(long, r"\[[^][{}]*\]", "")
    return (pc.max(pc.count_substring_regex(shallow, r"[\[{]")).as_py() or 0) <= _MAX_BRACKETS


def _read(chunk: bytes, schema: pa.Schema | None = None) -> pa.Table:
    return pyarrow.json.read_json(
        pa.BufferReader(chunk),
        pyarrow.json.ReadOptions(block_size=len(chunk) + 1),
        pyarrow.json.ParseOptions(explicit_schema=schema),
    )


def _without_times(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _without_times(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(_without_times(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _is_plain(kind: pa.DataType) -> bool:
    return _is_plain(kind.value_type) if pa.types.is_list(kind) else not pa.types.is_struct(kind)


def _is_rounded(column: pa.Array | pa.ChunkedArray) -> bool:
    """Whether Arrow may have read an integer, such as a long id, as the nearest float."""
    if pa.types.is_list(column.type):
        return _is_rounded(pc.list_flatten(column))
    return pa.types.is_floating(column.type) and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53


def _parse_slowly(chunk: bytes) -> pa.Table:
    """For what Arrow refuses or would misread, and to find the line at fault."""
    records = []
    for number, line in enumerate(chunk.decode().split("\n")):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
            json.dumps(record, ensure_ascii=False).encode()  # half a surrogate pair is no text
            records.append(dict(_flattened(record)))
        except (ValueError, AttributeError, RecursionError):
            raise BadLine(
                number,
                f"{excerpt(line)} is not a JSON object. JSON Lines has one whole object on each line, "
                "with no array around them.",
            ) from None
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: _column([record.get(name) for record in records]) for name in names}
    return pa.table({name: column for name, column in columns.items() if _is_plain(column.type)})


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _column(values: list[Any], depth: int = 0) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list} and depth < 2:
        offsets = pa.array([0, *(len(value or ()) for value in values)], pa.int32())
        inner = _column([each for value in values for each in value or ()], depth + 1)
        missing = pa.array([value is None for value in values])
        return pa.ListArray.from_arrays(pc.cumulative_sum(offsets), inner, mask=missing)
    if dict in kinds:
        return pa.nulls(len(values), pa.struct([]))
    if kinds <= {int, float} or kinds == {bool}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([_text(value) for value in values], pa.string())


def _text(value: Any) -> str | None:
    """As Arrow casts it, so that it does not matter which chunk a value is in."""
    return value if isinstance(value, str | None) else json.dumps(value).removesuffix(".0")
