"""Finds the sequence, order, item and utility columns of a table, and checks that their types suit those roles.

A table has one of two shapes. In the events shape each row is an event. In the sequences shape each row is a sequence,
and its items and utilities are lists.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.encoded_columns import is_list, is_text, logical_type
from rsc_spark.readers.column_names import match_column, normalized_name
from rsc_spark.readers.delimited import MALFORMED_COLUMN


@dataclass(frozen=True)
class ColumnRoles:
    """The names and types of the columns that are used, by role."""

    sequence: str | None  # None means that each row's number is its sequence id.
    orders: tuple[str, ...]  # Empty in the sequences shape, where the position in the list is the order.
    item: str
    utilities: tuple[str, ...]
    depth: int  # 0 for events, 1 for array<T>, 2 for array<array<T>>
    types: dict[str, pa.DataType]  # The type of the values in each column that is used, inside any lists.

    @property
    def item_type(self) -> pa.DataType:
        return item_type_of(self.types[self.item])

    @property
    def key_type(self) -> pa.DataType:
        return pa.int64() if self.sequence is None else self.types[self.sequence]

    @property
    def order_type(self) -> pa.DataType:
        if len(self.orders) > 1:
            return pa.struct([(name, self.types[name]) for name in self.orders])
        return self.types[self.orders[0]] if self.orders else pa.int64()

    @property
    def has_text_to_parse(self) -> bool:
        return any(is_text(self.types[name]) for name in (*self.orders, *self.utilities))


def item_type_of(kind: pa.DataType) -> pa.DataType:
    """Return the item type. Floats and decimals become integers, because pandas and databases store ids in them."""
    return kind if is_text(kind) or pa.types.is_integer(kind) else pa.int64()


def resolve_columns(names: Sequence[str], type_of: Callable[[str], pa.DataType], options: InputOptions) -> ColumnRoles:
    """Match the column options to the table's column `names`, and refuse a column whose type does not suit its role."""
    item = _find(options.item_col, names, "item_col")
    depth = nesting(type_of(item))[0]
    if depth > 2:
        raise InputError(f"item_col {item!r} is {type_of(item)}; items can be nested at most two lists deep.")
    sequence = _find_sequence(options.sequence_col, names, item, depth)
    orders = () if depth else tuple(dict.fromkeys(_find(name, names, "order_col") for name in options.order_col))
    utilities = tuple(_find(name, names, "utility_col") for name in options.utility_col or ())
    requirements = [
        ("sequence_col", [sequence] if sequence else [], 0, "single ids", _can_be_key),
        ("order_col", orders, 0, "numbers, dates or times", _can_be_order),
        ("item_col", [item], depth, "strings or integers", is_number_or_text),
        ("utility_col", utilities, depth, "numbers, in the same shape as item_col", _can_be_utility),
    ]
    types = {}
    for option, columns, wanted_depth, wanted, fits in requirements:
        for name in columns:
            found_depth, types[name] = nesting(type_of(name))
            if found_depth != wanted_depth or not fits(types[name]):
                raise InputError(
                    f"{option} (--{option.replace('_', '-')}) must hold {wanted}, but column {name!r} is "
                    f"{type_of(name)}. Convert it, or name another column."
                )
    if MALFORMED_COLUMN in names:
        types[MALFORMED_COLUMN] = pa.string()
    return ColumnRoles(sequence, orders, item, utilities, depth, types)


def nesting(kind: pa.DataType) -> tuple[int, pa.DataType]:
    """Return how many levels of lists a type has, and the type of the values inside them."""
    depth = 0
    while is_list(kind):
        depth, kind = depth + 1, kind.value_type
    return depth, logical_type(kind)


def _find(wanted: str, names: Sequence[str], option: str) -> str:
    return match_column(wanted, [name for name in names if name != MALFORMED_COLUMN], option)


def _find_sequence(wanted: str, names: Sequence[str], item: str, depth: int) -> str | None:
    """Find the column of sequence ids, or return None if the table has the sequences shape and no such column.

    The item column is not a candidate, because PrefixSpan's users call their list of items "sequence".
    """
    others = [normalized_name(name) for name in names if name != item]
    if depth and wanted == InputOptions.sequence_col and wanted not in others:
        return None
    return _find(wanted, names, "sequence_col")


def is_number_or_text(kind: pa.DataType) -> bool:
    return is_text(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _can_be_key(kind: pa.DataType) -> bool:
    return not pa.types.is_nested(kind)


def _can_be_order(kind: pa.DataType) -> bool:
    return is_number_or_text(kind) or (pa.types.is_temporal(kind) and not pa.types.is_interval(kind))


def _can_be_utility(kind: pa.DataType) -> bool:
    return is_number_or_text(kind) or pa.types.is_boolean(kind)
