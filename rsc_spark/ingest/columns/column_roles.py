"""Finds the sequence, order, item and utility columns of a table, and checks that their types suit those roles.

A table has one of three shapes. In the events shape each row is an event. In the baskets shape each row is a step, and
in the sequences shape a whole sequence. In those two, its items and utilities are lists.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.item_layouts import check_item_layout
from rsc_spark.ingest.columns.table_probe import TableProbe, splits_like_items
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN, PLACE_COLUMN, match_column, normalized_name
from rsc_spark.ingest.values.compounds import JOINT, join_parts
from rsc_spark.ingest.values.encoded_columns import Column, is_list, is_text, logical_type
from rsc_spark.ingest.values.list_cells import evident_separator
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.keywords import with_flag
from rsc_spark.options.validators import columns as as_columns


@dataclass(frozen=True)
class ColumnRoles:
    """The names and types of the columns that are used, by role."""

    sequence: str | None  # The name of the id in messages. None means that each row's number is its id.
    orders: tuple[str, ...]  # If there is none, the order is the position in the list, or else that of the rows.
    item: str  # Of a compound item's columns, the one whose lists the others must line up with.
    utilities: tuple[str, ...]
    depth: int  # Of the items, once they are split: 0 for T, 1 for array<T>, 2 for array<array<T>>
    types: dict[str, pa.DataType]  # The type of the values in each column that is used, inside any lists.
    shape: str = "events"
    sequence_parts: tuple[str, ...] = ()  # The columns of a compound id. Empty if the id is one column.
    item_parts: tuple[str, ...] = ()
    separator: str | None = None
    split: tuple[str, ...] = ()  # The text columns that `separator` splits into lists.
    has_sessions: bool = False
    ties_in_row_order: bool = False
    allows_blank_utilities: bool = False  # A row may lack its entire list of utilities.
    respellings: dict[str, str] = field(default_factory=dict)  # See `spellings.py`.

    def ids_in(self, table: pa.Table) -> Column:
        """Return the sequence id of each row."""
        return (
            join_parts([table[name] for name in self.sequence_parts]) if self.sequence_parts else table[self.sequence]
        )

    @property
    def id_columns(self) -> tuple[str, ...]:
        return self.sequence_parts or ((self.sequence,) if self.sequence else ())

    @property
    def item_type(self) -> pa.DataType:
        return pa.string() if self.item_parts else item_type_of(self.types[self.item])

    @property
    def key_type(self) -> pa.DataType:
        if self.sequence_parts or self.has_sessions:
            return pa.string()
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


def resolve_columns(
    names: Sequence[str], type_of: Callable[[str], pa.DataType], options: InputOptions, probe: TableProbe | None = None
) -> ColumnRoles:
    """Match the column options to the table's column `names`, and refuse a column whose type does not suit its role.

    Without a `probe`, only the options and the types decide the shape.
    """
    items = _find_all(options.item_col, names, "item_col")
    item = max(items, key=lambda name: nesting(type_of(name))[0])
    separator = _choose_separator(item, names, type_of(item), options, probe)
    depth = 1 if separator else nesting(type_of(item))[0]
    if depth > 2:
        raise InputError(f"item_col {item!r} is {type_of(item)}; items can be nested at most two lists deep.")
    if options.shape == ("events" if depth else "sequences"):
        raise InputError(
            f"shape (--shape) is {options.shape!r}, but column {item!r} holds {'lists' if depth else 'single items'}. "
            f"Leave shape out{'' if depth else ', or split the cells with item_separator (--item-separator)'}."
        )
    may_be_sequences = depth > 0 and options.shape != "baskets"
    ids = _find_ids(options, names, item, may_be_sequences)
    if probe and not depth:
        check_item_layout(names, {name: type_of(name) for name in items}, ids, probe)
    utilities = tuple(_find(name, names, "utility_col") for name in options.utility_col or ())

    def is_split(name: str) -> bool:
        if not separator or not _is_plain_text(type_of(name)):
            return False
        return name in (item, *utilities) or (probe is not None and splits_like_items(probe, item, name, separator))

    if may_be_sequences:
        shape, orders = _shape_of_lists(
            names, options, lambda name: is_list(type_of(name)) or is_split(name), probe if ids else None, ids, item
        )
    else:
        shape, orders = "baskets" if depth else "events", _find_all(options.order_col or (), names, "order_col")
    split = tuple(filter(is_split, dict.fromkeys([*items, *utilities, *(orders if shape == "sequences" else ())])))
    order_depths = range(depth + 1) if shape == "sequences" else [0]
    requirements = [
        ("sequence_col", ids, [0], "single ids", _can_be_key),
        ("order_col", orders, order_depths, "numbers, dates or times", _can_be_order),
        ("item_col", items, [0, depth], "strings or integers", _can_be_key if items[1:] else is_number_or_text),
        ("utility_col", utilities, [depth], "numbers, in the same shape as item_col", _can_be_utility),
    ]
    types = {}
    for option, columns, wanted_depths, wanted, fits in requirements:
        for name in columns:
            found_depth, types[name] = nesting(type_of(name))
            if found_depth + (name in split) not in wanted_depths or not fits(types[name]):
                raise InputError(
                    f"{with_flag(option)} must hold {wanted}, but column {name!r} is "
                    f"{type_of(name)}. Convert it, or name another column."
                )
    if MALFORMED_COLUMN in names:
        types[MALFORMED_COLUMN] = pa.string()
    if PLACE_COLUMN in names and options.ties == "rows":
        types[PLACE_COLUMN] = pa.int64()
    return ColumnRoles(
        JOINT.join(ids) or None,
        orders,
        item,
        utilities,
        depth,
        types,
        shape,
        sequence_parts=ids if ids[1:] else (),
        item_parts=items if items[1:] else (),
        separator=separator,
        split=split,
        has_sessions=options.session_gap is not None,
        ties_in_row_order=options.ties == "rows" and bool(orders),
        allows_blank_utilities=options.on_missing_utility == "zero",
    )


def _choose_separator(
    item: str, names: Sequence[str], kind: pa.DataType, options: InputOptions, probe: TableProbe | None
) -> str | None:
    """Return `item_separator` if it applies. It is detected only in a table that cannot be read as events."""
    if not _is_plain_text(kind):
        if options.item_separator:
            options.warn_unused("item_separator", f"column {item!r} is {kind}, and only text is split")
        return None
    if options.item_separator or not probe or options.shape in ("events", "baskets") or _has_ids(options, names, item):
        return options.item_separator
    cells = [cell.strip() for cell in probe.first_rows([item])[0].to_pylist() if cell and cell.strip()]
    if separator := evident_separator(cells):
        warn(
            f"There is no column of sequence ids, so each cell of column {item!r} is read as a sequence, split at "
            f"{separator!r}. To choose, pass item_separator (--item-separator) or sequence_col (--sequence-col)."
        )
    return separator


def _shape_of_lists(
    names: Sequence[str],
    options: InputOptions,
    holds_lists: Callable[[str], bool],
    probe: TableProbe | None,
    ids: Sequence[str],
    item: str,
) -> tuple[str, tuple[str, ...]]:
    """Return the shape and the order columns of a table whose items are lists."""

    def are_baskets() -> bool:
        return options.shape is None and probe is not None and probe.ids_repeat(ids)

    if options.order_col is None:
        return "baskets" if are_baskets() else "sequences", ()
    present = {normalized_name(name) for name in names if name != item}
    if absent := [name for name in options.order_col if normalized_name(name) not in present]:
        if options.order_col != InputOptions.order_col:
            if are_baskets():
                _find(absent[0], [name for name in names if name != item], "order_col")
            if distances := " and ".join(options.distances()):
                warn(f"There is no column {absent[0]!r}, so positions in the lists are what {distances} will measure.")
            else:
                options.warn_unused("order_col", f"there is no column {absent[0]!r}. Each list keeps its own order")
        return "sequences", ()
    orders = _find_all(options.order_col, names, "order_col")
    if any(map(holds_lists, orders)):
        return "sequences", orders
    if are_baskets():
        return "baskets", orders
    options.warn_unused(
        "order_col",
        f"each row's list in column {item!r} is read as a whole sequence. If a row is one step, such as an order, "
        "pass shape='baskets' (--shape baskets)",
    )
    return "sequences", ()


def nesting(kind: pa.DataType) -> tuple[int, pa.DataType]:
    """Return how many levels of lists a type has, and the type of the values inside them."""
    depth = 0
    while is_list(kind):
        depth, kind = depth + 1, kind.value_type
    return depth, logical_type(kind)


def _find(wanted: str, names: Sequence[str], option: str) -> str:
    return match_column(wanted, [name for name in names if name not in (MALFORMED_COLUMN, PLACE_COLUMN)], option)


def _find_all(wanted: str | Sequence[str], names: Sequence[str], option: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_find(name, names, option) for name in (as_columns(option, wanted) if wanted else ())))


def _has_ids(options: InputOptions, names: Sequence[str], item: str) -> bool:
    """Tell whether sequence ids were named, or are there under the default name.

    The item column is not a candidate, because PrefixSpan's users call their list of items "sequence".
    """
    others = [normalized_name(name) for name in names if name != item]
    return options.sequence_col != InputOptions.sequence_col or options.sequence_col in others


def _find_ids(options: InputOptions, names: Sequence[str], item: str, are_optional: bool) -> tuple[str, ...]:
    if are_optional and not _has_ids(options, names, item):
        return ()
    return _find_all(options.sequence_col, names, "sequence_col")


def _is_plain_text(kind: pa.DataType) -> bool:
    return is_text(logical_type(kind))


def is_number_or_text(kind: pa.DataType) -> bool:
    return is_text(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _can_be_key(kind: pa.DataType) -> bool:
    return not pa.types.is_nested(kind)


def _can_be_order(kind: pa.DataType) -> bool:
    return is_number_or_text(kind) or (pa.types.is_temporal(kind) and not pa.types.is_interval(kind))


def _can_be_utility(kind: pa.DataType) -> bool:
    return is_number_or_text(kind) or pa.types.is_boolean(kind)
