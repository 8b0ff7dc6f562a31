"""Joins several columns into one compound id or item, and refuses different ones that would read alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError
from rsc_spark.ingest.values.encoded_columns import Column, encode, has_true, is_blank, is_text, null_unless
from rsc_spark.ingest.values.numbers import to_decimals, to_integer_array
from rsc_spark.options.keywords import with_flag

JOINT = " / "
_LIKE_A_JOINT = r"(^| )/( |$)"

PartsByText = dict[str, set[tuple[str, ...]]]


def join_parts(parts: Sequence[Column]) -> pa.Array:
    """Join the columns row by row. A row that has a blank part is null."""
    return pc.binary_join_element_wise(*map(as_text, parts), pa.scalar(JOINT, pa.large_string()))


def as_text(column: Column) -> pa.Array:
    """Write values as text that is the same on both engines. A blank value becomes null."""
    values, codes = encode(column)
    kind, text = values.type, pa.large_string()
    if pa.types.is_timestamp(kind):
        in_utc = values.cast(pa.timestamp(kind.unit)).cast(text)
        written = pc.replace_substring_regex(in_utc, r"\.0+$|(\.\d*[1-9])0+$", r"\1")
    elif pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        written = pc.coalesce(to_integer_array(to_decimals(values)).cast(text), values.cast(text))
    elif pa.types.is_binary(kind) or pa.types.is_fixed_size_binary(kind):
        written = pa.array([None if each is None else each.hex() for each in values.to_pylist()], text)
    else:
        written = values.cast(text)
    return null_unless(written, ~is_blank(values)).take(codes)


def blank_parts(parts: Mapping[str, Column]) -> set[str]:
    return {name for name, column in parts.items() if is_blank(encode(column).values).any()}


def doubtful_joins(parts: Sequence[Column]) -> PartsByText:
    """Return the compounds that other parts could also spell, because one of their own parts holds the joint."""
    encoded = [each for each in map(encode, parts) if is_text(each.values.type)]
    marks = [pc.match_substring_regex(each.values, _LIKE_A_JOINT).fill_null(False).take(each.codes) for each in encoded]
    if not any(map(has_true, marks)):
        return {}
    doubtful = marks[0]
    for mark in marks[1:]:
        doubtful = pc.or_(doubtful, mark)
    names = [str(number) for number in range(len(parts))]
    distinct = pa.table([pc.filter(as_text(part), doubtful) for part in parts], names).drop_null().group_by(names)
    found: PartsByText = {}
    for row in zip(*distinct.aggregate([]).select(names).to_pydict().values(), strict=True):
        found.setdefault(JOINT.join(row), set()).add(row)
    return found


def refuse_lookalikes(joins: Mapping[str, set[tuple[str, ...]]], option: str) -> None:
    if text := min((text for text, parts in joins.items() if len(parts) > 1), default=None):
        first, second, *_ = sorted(joins[text])
        raise InputError(
            f"In the columns of {with_flag(option)}, {first} and {second} would both read "
            f"{text!r}. Replace the slash in one of them, or join the columns yourself."
        )
