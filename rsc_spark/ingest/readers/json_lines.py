"""Parses JSON Lines, which has one object on each line.

Nested objects become columns such as `user.id`, and a list of objects becomes a list for each key, such as `lines.sku`.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rsc_spark.ingest.readers.column_names import LEFT_OUT_KEY, normalized_name, parent_names
from rsc_spark.ingest.readers.text_lines import BadLine, excerpt, split_lines

_UNWRAP = " If the rows are a list inside one object, save that list alone, as jq .data does for a list called data."
_MAX_BRACKETS = 200
# Objects such as `cart: {sku: n}` have data as their keys, and a column for each would be nearly all nulls.
MAX_RARE_KEYS = 200
_RARE_SHARE = 0.02
_MAX_KEYS_IN_A_LIST = 1000  # A list whose objects have more different keys than this is kept as text.
_KEY = re.compile(rb'"([^"]*)"\s*:')
_SAMPLES, _SAMPLE_BYTES = 16, 8192


def parse(chunk: bytes, keep_keys: Collection[str]) -> pa.Table:
    """Parse a chunk of complete lines.

    Strings stay text, even if they look like times. A column that mixes types becomes text. The rare keys of
    nested objects are left out if there are many, except for `keep_keys`.
    """
    table = _parse(chunk, keep_keys)
    if all(pa.types.is_list(field.type) and "." in field.name for field in table.schema) and table.num_columns:
        values = _first_object(chunk).values()
        if values and all(map(_holds_objects, values)):
            raise BadLine(chunk.count(b"\n", 0, chunk.find(b"[")), f"a row has nothing but a list of objects.{_UNWRAP}")
    return table


def _first_object(chunk: bytes) -> dict[str, Any]:
    """Return the first object, or an empty one if only Arrow can read it, as when it holds the number Inf."""
    try:
        return dict(json.JSONDecoder().raw_decode(chunk.lstrip().partition(b"\n")[0].decode())[0])
    except ValueError:
        return {}


def _parse(chunk: bytes, keep_keys: Collection[str]) -> pa.Table:
    lines = split_lines(chunk)
    if _is_safe_for_arrow(lines) and not (chunk.count(b"{") > len(lines) and _may_have_many_rare_keys(chunk)):
        try:
            table = _read(chunk)
            exact = pa.schema([(field.name, _timestamps_as_strings(field.type)) for field in table.schema])
            table = table if exact == table.schema else _read(chunk, exact)
            table.validate(full=True)
            pairs = zip(table.column_names, table.columns, strict=True)
            leaves = [leaf for name, column in pairs for leaf in _leaves(name, column.combine_chunks())]
            table = pa.table([column for _, column in leaves], [name for name, _ in leaves])
            if len(set(table.column_names)) == table.num_columns and not any(map(_may_be_rounded, table.columns)):
                return table
        except pa.ArrowException:
            pass
    return _parse_with_python(chunk, keep_keys)


def _may_have_many_rare_keys(chunk: bytes) -> bool:
    """Estimate from samples of the chunk whether it has many rare keys. Arrow would build a column for each."""
    step = max(len(chunk) // _SAMPLES, _SAMPLE_BYTES)
    sample = b"".join(chunk[at : at + _SAMPLE_BYTES] for at in range(0, len(chunk), step))
    rare = max(1, _RARE_SHARE * sample.count(b"\n"))
    return sum(count <= rare for count in Counter(_KEY.findall(sample)).values()) > MAX_RARE_KEYS // 2


def _is_safe_for_arrow(lines: pa.Array) -> bool:
    """Check for what can crash Arrow: a line that is not an object, deep nesting, or a list that starts with null."""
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


def _timestamps_as_strings(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _timestamps_as_strings(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(_timestamps_as_strings(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _leaves(name: str, column: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    """Replace objects by a column for each key, inside any lists that hold them."""
    if pa.types.is_struct(column.type):
        for field, values in zip(column.type, column.flatten(), strict=True):
            yield from _leaves(f"{name}.{field.name}", values)
    elif pa.types.is_list(column.type):
        for inner_name, values in _leaves(name, column.values):
            yield inner_name, pa.ListArray.from_arrays(column.offsets, values, mask=column.is_null())
    else:
        yield name, column


def _may_be_rounded(column: pa.Array | pa.ChunkedArray) -> bool:
    """Tell whether Arrow may have read an integer, such as a long id, as the nearest float."""
    if pa.types.is_list(column.type):
        return _may_be_rounded(pc.list_flatten(column))
    return pa.types.is_floating(column.type) and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53


def _parse_with_python(chunk: bytes, keep_keys: Collection[str]) -> pa.Table:
    """Parse line by line. This is slow, but it reads what Arrow refuses or would misread, and can name a bad line."""
    records = []
    top_level: set[str] = set()
    for number, line in enumerate(chunk.decode().split("\n")):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
            json.dumps(record, ensure_ascii=False).encode()  # This raises on an unpaired surrogate.
            records.append(dict(_flattened(record)))
            top_level.update(record)
        except RecursionError:
            raise BadLine(number, "its lists or objects are nested too deeply to read. Flatten them.") from None
        except UnicodeEncodeError as error:
            character = ascii(error.object[error.start])
            raise BadLine(number, f"the escape {character} is half of a character. Remove or complete it.") from None
        except (ValueError, AttributeError):
            raise BadLine(
                number,
                f"{excerpt(line)} is not a JSON object. JSON Lines has one whole object on each line, "
                f"with no array around them.{_UNWRAP if line.strip() == '{' else ''}",
            ) from None
    counts = Counter(name for record in records for name in record)
    rare = {name for name, count in counts.items() if count <= max(1, _RARE_SHARE * len(records))} - top_level
    kept = set(map(normalized_name, keep_keys))
    has_too_many = len(rare) > MAX_RARE_KEYS and len(records) > 1
    left_out = {name for name in rare if normalized_name(name) not in kept} if has_too_many else set()
    parents = {parent for name in counts for parent in parent_names(name)} & counts.keys()
    replaced = {name for name in parents if _is_outline(_values(records, name))}
    columns = {
        name: _column(_values(records, name)) for name in counts if name not in left_out and name not in replaced
    }
    return pa.table(columns, metadata={LEFT_OUT_KEY: json.dumps(sorted(left_out))} if left_out else None)


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        yield from _named_values(prefix + name, value)


def _named_values(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        yield from _flattened(value, f"{name}.")
    elif _holds_objects(value):
        entries = [dict(_named_values(name, each)) for each in value]
        keys = dict.fromkeys([name, *(key for entry in entries for key in entry)])
        if len(keys) > _MAX_KEYS_IN_A_LIST:
            yield name, json.dumps(value)
        else:
            yield from ((key, _values(entries, key)) for key in keys)
    else:
        yield name, value


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(each, dict) or _holds_objects(each) for each in value)


def _values(records: list[dict[str, Any]], name: str) -> list[Any]:
    """Return each record's value. A list of objects that all lack the key gives a list of as many nulls."""
    values = [record.get(name) for record in records]
    parents = parent_names(name)
    if not parents or not any(isinstance(value, list) for value in values):
        return values
    return [
        record[name] if name in record else next((record[at] for at in parents if _is_outline(record.get(at))), None)
        for record in records
    ]


def _is_outline(value: Any) -> bool:
    """Tell whether a value is a list of only nulls and such lists, as is left when a list's objects become columns."""
    return isinstance(value, list) and all(each is None or _is_outline(each) for each in value)


def _column(values: list[Any], depth: int = 0) -> pa.Array:
    """Build a column from Python values, none of which is an object."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list} and depth < 2:
        offsets = pa.array([0, *(len(value or ()) for value in values)], pa.int32())
        inner = _column([each for value in values for each in value or ()], depth + 1)
        missing = pa.array([value is None for value in values])
        return pa.ListArray.from_arrays(pc.cumulative_sum(offsets), inner, mask=missing)
    if kinds <= {int, float} or kinds == {bool}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([_text(value) for value in values], pa.string())


def _text(value: Any) -> str | None:
    """Format a value as Arrow would cast it, so that the result does not depend on which chunk the value is in."""
    return value if isinstance(value, str | None) else json.dumps(value).removesuffix(".0")
