"""The output columns: converting between the search's arrays and the Arrow table of rules that users see."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.search.ranking import best_first_order
from rsc_spark.search.rules import Rules
from rsc_spark.search.ult import Int32Array, Int64Array, offsets_of

# The columns of `to_encoded`, as Spark spells them.
ENCODED = "antecedent array<int>, consequent array<int>, utility long, support long, antecedent_support long"
_EXACT_FLOATS = 2**53


def schema(item_type: pa.DataType) -> pa.Schema:
    items = pa.list_(item_type)
    return pa.schema(
        {
            "antecedent": items,
            "consequent": items,
            "utility": pa.float64(),
            "support": pa.int64(),
            "antecedent_support": pa.int64(),
            "confidence": pa.float64(),
        }
    )


def to_floats(utilities: Int64Array, scale: int) -> NDArray[np.float64]:
    """The nearest double to each utility / 10 ** scale."""
    floats = utilities / 10.0**scale
    large = np.flatnonzero(utilities > _EXACT_FLOATS)
    if scale and len(large):
        # Rounding to a double and then dividing would round twice; parsing text rounds once.
        text = pc.binary_join_element_wise(pa.array(utilities[large]).cast(pa.string()), f"e-{scale}", "")
        floats[large] = text.cast(pa.float64()).to_numpy()
    return floats


def decode(rules: Rules, vocabulary: pa.Array, scale: int) -> pa.RecordBatch:
    """Rules in the output columns, with items in place of item numbers and utilities in the input's own units."""

    def side(offsets: Int64Array, items: Int32Array) -> pa.Array:
        return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), vocabulary.take(items))

    columns = [
        side(rules.antecedent_offsets, rules.antecedent_items),
        side(rules.consequent_offsets, rules.consequent_items),
        to_floats(rules.utility, scale),
        rules.support,
        rules.antecedent_support,
        rules.support / rules.antecedent_support,
    ]
    return pa.record_batch(columns, schema=schema(vocabulary.type))


def to_encoded(rules: Rules) -> pa.RecordBatch:
    """Rules still in item numbers and integer utilities, as they travel between Spark tasks."""
    sides = [
        pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), pa.array(items, pa.int32()))
        for offsets, items in (rules[:2], rules[2:4])
    ]
    return pa.record_batch([*sides, *rules[4:]], names=schema(pa.int32()).names[:5])


def from_encoded(table: pa.Table | pa.RecordBatch) -> Rules:
    antecedent, consequent = (
        (offsets_of(np.asarray(pc.list_value_length(side))), np.asarray(pc.list_flatten(side)))
        for side in table.columns[:2]
    )
    return Rules(*antecedent, *consequent, *(np.asarray(column) for column in table.columns[2:5]))


def best_first(table: pa.Table) -> pa.Table:
    """Sort a table of decoded rules in best-first order."""
    if not len(table):
        return table
    sides = [pc.list_flatten(side).combine_chunks() for side in table.columns[:2]]
    distinct = pc.unique(pa.concat_arrays(sides)).sort()
    columns = [
        array
        for side, items in zip(table.columns, sides, strict=False)
        for array in (
            offsets_of(np.asarray(pc.list_value_length(side))),
            np.asarray(pc.index_in(items, distinct)),
        )
    ]
    return table.take(best_first_order(Rules(*columns, *map(np.asarray, table.columns[2:5]))))
