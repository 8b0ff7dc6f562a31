"""The output columns: converting between the search's arrays and the Arrow table of rules that users see."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array, offsets_of
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET, Rules

# Every result has these columns, in this order. Some have more.
COLUMNS = ["antecedent", "consequent", "utility", "support", "antecedent_support", "confidence"]
_MEASURES = {"consequent_support": pa.int64(), "lift": pa.float64(), "improvement": pa.float64()}
_EXACT_FLOATS = 2**53


class Decoding(NamedTuple):
    """What `decode` needs to know about the run, besides its vocabulary."""

    # Utilities are integers in units of 10 ** -scale.
    scale: int
    sequences: int = 0
    itemsets: bool = False
    measures: bool = False

    def schema(self, item_type: pa.DataType) -> pa.Schema:
        return schema(item_type, itemsets=self.itemsets, measures=self.measures)


def schema(item_type: pa.DataType, *, itemsets: bool = False, measures: bool = False) -> pa.Schema:
    items = pa.list_(pa.list_(item_type) if itemsets else item_type)
    types = [items, items, pa.float64(), pa.int64(), pa.int64(), pa.float64()]
    return pa.schema(dict(zip(COLUMNS, types, strict=True)) | (_MEASURES if measures else {}))


def has_itemsets(table: pa.Table | pa.RecordBatch) -> bool:
    return bool(pa.types.is_nested(table.schema.field("antecedent").type.value_type))


def item_type(table: pa.Table) -> pa.DataType:
    inner = table.schema.field("antecedent").type.value_type
    return inner.value_type if has_itemsets(table) else inner


def lift(support: Int64Array, antecedent_support: Int64Array, consequent_support: Int64Array, sequences: int) -> Any:
    """The confidence divided by the share of sequences that contain the consequent. It is NaN where undefined."""
    with np.errstate(invalid="ignore"):
        return support * np.int64(sequences) / (antecedent_support * consequent_support)


def to_floats(utilities: Int64Array, scale: int) -> NDArray[np.float64]:
    """The nearest double to each utility / 10 ** scale."""
    floats = utilities / 10.0**scale
    large = np.flatnonzero(utilities > _EXACT_FLOATS)
    if scale and len(large):
        # Rounding to a double and then dividing would round twice; parsing text rounds once.
        text = pc.binary_join_element_wise(pa.array(utilities[large]).cast(pa.string()), f"e-{scale}", "")
        floats[large] = text.cast(pa.float64()).to_numpy()
    return floats


def decode(rules: Rules, vocabulary: pa.Array, decoding: Decoding) -> pa.RecordBatch:
    """Rules in the output columns, with items in place of item numbers and utilities in the input's own units."""
    columns = [
        decode_items(rules.antecedent_offsets, rules.antecedent_items, vocabulary, decoding.itemsets),
        decode_items(rules.consequent_offsets, rules.consequent_items, vocabulary, decoding.itemsets),
        to_floats(rules.utility, decoding.scale),
        rules.support,
        rules.antecedent_support,
        rules.support / rules.antecedent_support,
    ]
    if decoding.measures:
        lifts = lift(rules.support, rules.antecedent_support, rules.consequent_support, decoding.sequences)
        columns += [rules.consequent_support, lifts, rules.improvement]
    return pa.record_batch(columns, schema=decoding.schema(vocabulary.type))


def decode_items(offsets: Int64Array, items: Int32Array, vocabulary: pa.Array, itemsets: bool) -> pa.Array:
    """One side of some rules, as lists of items or as lists of sets."""
    if not itemsets:
        return list_array(offsets, vocabulary.take(items))
    set_starts = np.append(np.flatnonzero(items < JOINS_SET), len(items))
    return list_array(np.searchsorted(set_starts, offsets), list_array(set_starts, vocabulary.take(items & ITEM_MASK)))


def encode_items(table: pa.Table) -> tuple[pa.Array, list[tuple[Int64Array, Int32Array]]]:
    """Return the ascending items of a table of rules, and the offsets and item numbers of both sides, as in `Rules`."""
    lists = [pc.list_flatten(table[side]) for side in COLUMNS[:2]]
    flat = [pc.list_flatten(sets) for sets in lists] if has_itemsets(table) else lists
    vocabulary, sides = pc.unique(pa.concat_arrays([pc.unique(items) for items in flat])).sort(), []
    for side, sets, items in zip(COLUMNS, lists, flat, strict=False):
        offsets, numbers = _offsets(table[side]), np.asarray(pc.index_in(items, vocabulary)).astype(np.int32)
        if has_itemsets(table):
            set_offsets = _offsets(sets)
            numbers += JOINS_SET
            numbers[set_offsets[:-1]] -= JOINS_SET
            offsets = set_offsets[offsets]
        sides.append((offsets, numbers))
    return vocabulary, sides


def list_array(offsets: Int64Array, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def best_first(table: pa.Table) -> pa.Table:
    """Sort a table of decoded rules in best-first order."""
    if not len(table):
        return table
    antecedents, consequents = encode_items(table)[1]
    return table.take(best_first_order(Rules(*antecedents, *consequents, *map(np.asarray, table.columns[2:5]))))


def _offsets(lists: pa.Array | pa.ChunkedArray) -> Int64Array:
    return offsets_of(np.asarray(pc.list_value_length(lists), np.int64))
