"""The output columns: converting between the search's arrays and the Arrow table of rules that users see."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.kinds import TOTAL_ORDER, RuleKind, kind_of_table

# Every result has these columns, in this order. Some have more.
COLUMNS = ["antecedent", "consequent", "utility", "support", "antecedent_support", "confidence"]
_MEASURES = {"consequent_support": pa.int64(), "lift": pa.float64(), "improvement": pa.float64()}
_EXACT_FLOATS = 2**53


class Decoding(NamedTuple):
    """What `decode` needs to know about the run, besides its vocabulary."""

    # Utilities are integers in units of 10 ** -scale.
    scale: int
    sequences: int
    kind: RuleKind
    measures: bool

    def schema(self, item_type: pa.DataType) -> pa.Schema:
        return schema(item_type, self.kind, measures=self.measures)


def schema(item_type: pa.DataType, kind: RuleKind = TOTAL_ORDER, *, measures: bool = False) -> pa.Schema:
    items = kind.side_type(item_type)
    types = [items, items, pa.float64(), pa.int64(), pa.int64(), pa.float64()]
    return pa.schema(dict(zip(COLUMNS, types, strict=True)) | (_MEASURES if measures else {}))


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
        decoding.kind.decode(rules.antecedent_offsets, rules.antecedent_items, vocabulary),
        decoding.kind.decode(rules.consequent_offsets, rules.consequent_items, vocabulary),
        to_floats(rules.utility, decoding.scale),
        rules.support,
        rules.antecedent_support,
        rules.support / rules.antecedent_support,
    ]
    if decoding.measures:
        lifts = lift(rules.support, rules.antecedent_support, rules.consequent_support, decoding.sequences)
        columns += [rules.consequent_support, lifts, rules.improvement]
    return pa.record_batch(columns, schema=decoding.schema(vocabulary.type))


def distinct_items(table: pa.Table, kind: RuleKind) -> pa.Array:
    return pc.unique(pa.concat_arrays([pc.unique(kind.items_of(table[name])) for name in COLUMNS[:2]])).sort()


def encode_items(table: pa.Table, kind: RuleKind) -> tuple[pa.Array, list[tuple[Int64Array, Int32Array]]]:
    """Return the ascending items of a table of rules, and the offsets and item numbers of both sides, as in `Rules`."""
    sides, vocabulary = [table[name] for name in COLUMNS[:2]], distinct_items(table, kind)
    return vocabulary, [(kind.item_offsets(side), kind.encode(side, vocabulary)) for side in sides]


def best_first(table: pa.Table) -> pa.Table:
    """Sort a table of decoded rules in best-first order."""
    if not len(table):
        return table
    antecedents, consequents = encode_items(table, kind_of_table(table))[1]
    return table.take(best_first_order(Rules(*antecedents, *consequents, *map(np.asarray, table.columns[2:5]))))
