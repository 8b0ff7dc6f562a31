"""Matches a table of rules against a sequence database.

Both engines build the tables that `evaluate`, `recommend` and `explain` return here.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.matching.measuring import RuleMeasurer, best_occurrences
from rsc_spark.matching.prefix_tree import NONE, Paths
from rsc_spark.matching.recommending import Recommender
from rsc_spark.output.rule_table import to_floats
from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.readers.dataframes import item_codes
from rsc_spark.search.ult import Int64Array, Ult, concat_ranges, offsets_of

ITEM_COLUMNS = ["antecedent", "consequent"]


class EncodedRules:
    """The rules of an Arrow table, with their items numbered in ascending order."""

    def __init__(self, rules: pa.Table) -> None:
        items = [pc.list_flatten(rules[column]) for column in ITEM_COLUMNS]
        self.vocabulary = pc.unique(pa.concat_arrays([pc.unique(each) for each in items])).sort()
        self.antecedents, self.consequents = (
            Paths(
                offsets_of(np.asarray(pc.list_value_length(rules[column]), np.int64)),
                np.array(pc.index_in(each, self.vocabulary), np.int32),
            )
            for column, each in zip(ITEM_COLUMNS, items, strict=True)
        )

    def ult_of(self, database: SequenceDatabase) -> Ult:
        """Return the database in the rules' item numbers, without the items that no rule has."""
        return renumbered(database, self.vocabulary)

    def measurer(self) -> RuleMeasurer:
        return RuleMeasurer(self.antecedents, self.consequents, len(self.vocabulary))

    def decoded(self, rules: Int64Array) -> list[pa.Array]:
        """Return the antecedent and consequent columns of the rules at the given indices."""
        columns = []
        for offsets, items in (self.antecedents, self.consequents):
            lengths = offsets[rules + 1] - offsets[rules]
            columns.append(
                list_array(offsets_of(lengths), self.vocabulary.take(items[concat_ranges(offsets[rules], lengths)]))
            )
        return columns


def list_array(offsets: Int64Array, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def renumbered(database: SequenceDatabase, vocabulary: pa.Array) -> Ult:
    """Return the database's ULT with its items numbered by `vocabulary`. Items that are not in it are deleted."""
    return _writable(database.ult.renumbered(item_codes(database.vocabulary, vocabulary)))


def _writable(ult: Ult) -> Ult:
    """Return the ULT with writable arrays, because Numba would compile again for each mix of read-only ones."""
    return Ult(*(np.require(array, requirements=["C", "W"]) for array in ult))


def evaluation_table(rules: pa.Table, measures: Sequence[Int64Array], sequences: int, scale: int) -> pa.Table:
    """Return the rules together with the measures that `RuleMeasurer.rule_measures` gave for them."""
    utility, support, antecedent_support, consequent_support = measures
    with np.errstate(invalid="ignore"):
        confidence = support / antecedent_support
        lift = confidence / (consequent_support / np.float64(sequences))
    return pa.table(
        {
            "antecedent": rules["antecedent"],
            "consequent": rules["consequent"],
            "utility": to_floats(utility, scale),
            "support": support,
            "antecedent_support": antecedent_support,
            "confidence": pa.array(confidence, mask=np.isnan(confidence)),
            "consequent_support": consequent_support,
            "lift": pa.array(lift, mask=np.isnan(lift)),
        }
    )


class RuleRecommender:
    """Recommends items from a table of rules. The rules must come best first, because their order settles ties."""

    def __init__(self, rules: pa.Table, k: int, include_seen: bool) -> None:
        self._encoded = encoded = EncodedRules(rules)
        self._k, self._include_seen = k, include_seen
        # The score is confidence x utility / support. It takes one division, so rounding cannot separate equal scores.
        self._scores = np.asarray(rules["utility"]) / np.maximum(np.asarray(rules["antecedent_support"]), 1)
        self._recommender = Recommender(encoded.antecedents, encoded.consequents, self._scores, len(encoded.vocabulary))

    def recommend(self, database: SequenceDatabase) -> tuple[pa.Table, Int64Array]:
        """Return the recommendations, and for each one the row of the rule that made it."""
        recommended = self._recommender.recommend(self._encoded.ult_of(database), self._k, self._include_seen)
        columns = [
            database.keys.take(recommended.sequences),
            recommended.ranks,
            self._encoded.vocabulary.take(recommended.items),
            self._scores[recommended.rules],
            *self._encoded.decoded(recommended.rules),
        ]
        return pa.table(columns, names=["sequence", "rank", "item", "score", *ITEM_COLUMNS]), recommended.rules


def explanation_table(pattern: Sequence[str | int], database: SequenceDatabase, scale: int) -> pa.Table:
    """Return the best occurrence of the pattern in each sequence. The database must have its `orders`."""
    assert database.orders is not None
    codes = item_codes(pattern, database.vocabulary)
    sequences, events = np.empty(0, np.int64), np.empty((0, len(pattern)), np.int64)
    if NONE not in codes:
        sequences, events = best_occurrences(codes, _writable(database.ult), len(database.vocabulary))
    return pa.table(
        {
            "sequence": database.keys.take(sequences),
            "order": list_array(np.arange(len(events) + 1) * len(pattern), database.orders.take(events.ravel())),
            "utility": to_floats(database.ult.utilities[events].sum(axis=1), scale),
        }
    )
