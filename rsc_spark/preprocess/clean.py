"""One batch of whole sequences: read its values, set aside its invalid rows, and arrange the rest."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.preprocess import numbers
from rsc_spark.preprocess.encoded_columns import (
    NULL_WORDS,
    Coded,
    encode,
    filled_in,
    flags,
    integers,
    is_blank,
    is_text,
    ranked,
)
from rsc_spark.preprocess.event_rows import Rows
from rsc_spark.preprocess.numbers import Exact
from rsc_spark.preprocess.parsing_rules import Recipe, Spelling
from rsc_spark.preprocess.row_counts import CAUSES, Tally
from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.preprocess.times import DAY_SECONDS, read_times
from rsc_spark.preprocess.ult_builder import Events, Shaping, arrange
from rsc_spark.preprocess.utility_products import multiply
from rsc_spark.search.ult import BoolArray, Int32Array

_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_LONGEST_EXAMPLE = 60

Fault = tuple[str, Coded, BoolArray]  # a cause, a column, and the values there that have it


class _Order(NamedTuple):
    values: NDArray[Any]  # in units of 10 ** -places, of seconds for times
    places: int
    readable: BoolArray


def clean(rows: Rows, recipe: Recipe, *, orders: bool = False) -> tuple[SequenceDatabase | None, Tally]:
    """There is no corpus when the utilities overflow; `conclude` then says so."""
    faults: list[Fault] = [
        ("missing_sequence", rows.keys, is_blank(rows.keys.values)),
        ("missing_item", rows.items, is_blank(rows.items.values)),
        ("unreadable_item", rows.items, flags(rows.item_values.is_null())),
    ]
    read_orders = _read_orders(rows, recipe, faults)
    factors = _read_factors(rows, recipe, faults)
    tally = Tally(dict(rows.broken))
    valid = _set_aside(rows, faults, tally)
    kept: Any = slice(None) if valid.all() else valid
    by_row = [Exact(*(column.spread(part)[kept] for part in factor)) for column, factor in factors]
    units, tally.scale, tally.total, tally.vanished = multiply(by_row, tally.valid, recipe.utility_decimals)
    del by_row
    if units is None:
        return None, tally

    keys, sequences = ranked(rows.keys.take(kept))
    vocabulary, items = ranked(Coded(rows.item_values, rows.items.codes).take(kept))
    _note_null_ids(Coded(keys, sequences), tally)
    gap = None if recipe.max_gap is None else math.floor(recipe.max_gap * 10 ** read_orders[0][1].places)
    events = Events(sequences, [column.spread(order.values)[kept] for column, order in read_orders], items, units)
    # "1" and "1.0" are one order. The least spelling stands for both, whatever the order of the rows.
    spellings = [ranked(_encoded(column).take(kept)) for column in rows.orders.values()] if orders else []
    shaping = Shaping(recipe.repeats, gap, recipe.max_step_gap)
    ult, labels = arrange(events, shaping, [ranks for _, ranks in spellings])
    shown = _shown_orders([values for values, _ in spellings], labels, rows) if orders else None
    return SequenceDatabase(ult, vocabulary, keys.cast(rows.layout.key_type), shown), tally


def _read_orders(rows: Rows, recipe: Recipe, faults: list[Fault]) -> list[tuple[Coded, _Order]]:
    read: list[tuple[Coded, _Order]] = []
    for name, column in rows.orders.items():
        values = filled_in(column.values)
        measured = recipe.max_gap is not None and not read
        order = _order(values, recipe.spellings.get(name, Spelling()), measured)
        faults += [
            ("missing_order", column, flags(values.is_null())),
            ("unreadable_order", column, ~order.readable),
        ]
        read.append((column, order))
    return read


def _order(values: pa.Array, spelling: Spelling, measured: bool) -> _Order:
    kind = values.type
    if pa.types.is_temporal(kind):
        ticks = integers(values.view(pa.int32()) if kind.bit_width == 32 else values)
        if kind == pa.date32():
            return _Order(ticks * DAY_SECONDS, 0, flags(values.is_valid()))
        return _Order(ticks, _PLACES[getattr(kind, "unit", "ms")], flags(values.is_valid()))
    if pa.types.is_floating(kind) and not measured:  # floats sort as the decimals that they print as
        return _Order(values.to_numpy(zero_copy_only=False), 0, flags(pc.is_finite(values)))
    if is_text(kind) and spelling.kind != "numbers":
        times = read_times(values, spelling.date_order)
        readable = times.dated if spelling.kind == "dates" else times.timed & ~times.dated
        if times.nanoseconds.dtype != object and not (times.nanoseconds % 10**9).any():
            return _Order(times.nanoseconds // 10**9, 0, readable)  # small numbers sort in fewer passes
        return _Order(times.nanoseconds, 9, readable)
    exact = numbers.exact(values, spelling.mark)
    return _Order(*numbers.aligned(exact), exact.readable)


def _read_factors(rows: Rows, recipe: Recipe, faults: list[Fault]) -> list[tuple[Coded, Exact]]:
    factors = []
    for name in rows.layout.utilities:
        column = rows.utilities[name]
        values = filled_in(column.values)
        factor = numbers.exact(values, recipe.spellings.get(name, Spelling()).mark)
        faults += [
            ("missing_utility", column, flags(values.is_null())),
            ("unreadable_utility", column, ~factor.readable),
        ]
        factors.append((column, factor))
    if recipe.external is not None:
        factor = recipe.external.of(rows.item_values)
        faults.append(("no_external_utility", rows.items, ~factor.readable))
        factors.append((rows.items, factor))
    # Each factor counts: a return at a price of 0 is still a return.
    faults += [("negative_utility", column, factor.digits < 0) for column, factor in factors]
    return factors


def _set_aside(rows: Rows, faults: list[Fault], tally: Tally) -> BoolArray:
    """Count each invalid row under its first cause, and return which rows are valid."""
    valid = np.ones(len(rows), bool)
    for cause, column, marked in sorted(faults, key=lambda fault: list(CAUSES).index(fault[0])):
        if marked.any() and (failing := column.spread(marked) & valid).any():
            tally.count(cause, int(np.count_nonzero(failing)), _example(rows, int(failing.argmax())))
            valid &= ~failing
    tally.valid = int(np.count_nonzero(valid))
    return valid


def _example(rows: Rows, row: int) -> str:
    layout = rows.layout
    columns = {layout.sequence or "row": rows.keys, **rows.orders, layout.item: rows.items, **rows.utilities}
    return ", ".join(f"{name}={_shown(column.at(row))}" for name, column in columns.items())


def _shown(cell: pa.Scalar) -> str:
    if not cell.is_valid:
        return "null"
    if pa.types.is_timestamp(cell.type):
        return f"{np.datetime64(cell.value, cell.type.unit)}{'Z' if cell.type.tz else ''}"
    text = repr(cell.as_py()) if is_text(cell.type) else str(cell)
    return text if len(text) <= _LONGEST_EXAMPLE else text[:_LONGEST_EXAMPLE] + "..."


def _note_null_ids(keys: Coded, tally: Tally) -> None:
    if is_text(keys.values.type):
        wordy = flags(pc.is_in(keys.values, value_set=pa.array(NULL_WORDS, keys.values.type)))
        for key in np.flatnonzero(wordy).tolist():
            tally.null_ids[keys.values[key].as_py()] = int(np.count_nonzero(keys.codes == key))


def _encoded(column: Coded) -> Coded:
    return encode(column.values) if column.codes is None else column


def _shown_orders(spellings: list[pa.Array], labels: list[Int32Array], rows: Rows) -> pa.Array:
    parts = [values.take(label) for values, label in zip(spellings, labels, strict=True)]
    shown = parts[0] if len(parts) == 1 else pa.StructArray.from_arrays(parts, names=list(rows.orders))
    return shown.cast(rows.layout.order_type)
