"""Matches a table of rules against a sequence database.

The tables that `evaluate`, `recommend` and `explain` return are built here.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import Int64Array, concat_ranges, offsets_of
from rsc_spark.data.list_arrays import list_array
from rsc_spark.data.rules import JOINS_SET
from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.data.ult import Ult
from rsc_spark.ingest.encode.renumbering import renumbered, renumbered_positions, writable
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.kinds import RuleKind
from rsc_spark.matching.measuring import RuleMeasurer, best_occurrences
from rsc_spark.matching.prefix_tree import NONE, Paths
from rsc_spark.matching.requests import Pattern, RecommendSettings
from rsc_spark.output import rule_table
from rsc_spark.output.column_sets import SIDES
from rsc_spark.output.rule_table import to_floats

DELAY_PERCENTILES = {"median_delay": 50, "p90_delay": 90}


class EncodedRules:
    """The rules of an Arrow table, with their items numbered in ascending order."""

    def __init__(self, kind: RuleKind, rules: pa.Table) -> None:
        self._kind = kind
        self.vocabulary, sides = rule_table.encode_items(rules, kind)
        self.antecedents, self.consequents = itertools.starmap(Paths, sides)

    def ult_of(self, database: SequenceDatabase) -> Ult:
        """Return the database in the rules' item numbers, without the items that no rule has."""
        return renumbered(database, self.vocabulary)

    def delays(self, measurer: RuleMeasurer, database: SequenceDatabase) -> Iterator[tuple[Int64Array, Any]]:
        """Yield what `RuleMeasurer.delays` gives for a database that has its `positions`."""
        return measurer.delays(self.ult_of(database), renumbered_positions(database, self.vocabulary))

    def measurer(self) -> RuleMeasurer:
        return self._kind.measurer(self.antecedents, self.consequents, len(self.vocabulary))

    def decoded(self, rules: Int64Array) -> list[pa.Array]:
        """Return the antecedent and consequent columns of the rules at the given indices."""
        columns = []
        for offsets, items in (self.antecedents, self.consequents):
            lengths = offsets[rules + 1] - offsets[rules]
            chosen = items[concat_ranges(offsets[rules], lengths)]
            columns.append(self._kind.decode(offsets_of(lengths), chosen, self.vocabulary))
        return columns


def evaluation_table(rules: pa.Table, measures: Sequence[Int64Array], sequences: int, scale: int) -> pa.Table:
    """Return the rules together with the measures that `RuleMeasurer.rule_measures` gave for them."""
    utility, support, antecedent_support, consequent_support = measures
    with np.errstate(invalid="ignore"):
        confidence = support / antecedent_support
    lift = rule_table.lift(support, antecedent_support, consequent_support, sequences)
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


def delay_percentiles(batches: Iterable[tuple[Int64Array, Any]]) -> tuple[Int64Array, Any]:
    """From what `EncodedRules.delays` gave, return the rules that occur, and a row for each of DELAY_PERCENTILES."""
    rules, delays = map(np.concatenate, zip(*batches, strict=True))
    delays, (present, counts) = delays[np.lexsort((delays, rules))], np.unique(rules, return_counts=True)
    hundredths = np.outer(list(DELAY_PERCENTILES.values()), counts - 1)
    low, high = (delays[offsets_of(counts)[:-1] + (hundredths + up) // 100] for up in (0, 99))
    return present, low + (high - low) * (hundredths % 100) / 100


class RuleRecommender:
    """Recommends items from a table of rules. The rules must come best first, because their order settles ties."""

    def __init__(self, kind: RuleKind, rules: pa.Table, settings: RecommendSettings) -> None:
        self._encoded = encoded = EncodedRules(kind, rules)
        self._settings, self._scores = settings, _scores(rules)
        self._recommender = kind.recommender(
            encoded.antecedents, encoded.consequents, self._scores, len(encoded.vocabulary)
        )

    def schema(self, key_type: pa.DataType) -> pa.Schema:
        sides = [side.type for side in self._encoded.decoded(np.empty(0, np.int64))]
        types = [key_type, pa.int64(), self._encoded.vocabulary.type, pa.float64(), *sides]
        return pa.schema(zip(["sequence", "rank", "item", "score", *SIDES], types, strict=True))

    def recommend(self, database: SequenceDatabase) -> pa.Table:
        recommended = self._recommender.recommend(self._encoded.ult_of(database), *self._settings)
        columns = [
            database.keys.take(recommended.sequences),
            recommended.ranks,
            self._encoded.vocabulary.take(recommended.items),
            self._scores[recommended.rules],
            *self._encoded.decoded(recommended.rules),
        ]
        return pa.table(columns, schema=self.schema(database.keys.type))


def _scores(rules: pa.Table) -> Any:
    """Return confidence x utility / support, which is the utility divided by the antecedent's support.

    A utility is the double nearest to a decimal. Dividing that decimal's digits, which are an exact integer, rounds
    only once, so that equal scores such as 0.3 / 3 and 0.1 / 1 stay equal.
    """
    utilities, supports = np.asarray(rules["utility"]), np.maximum(np.asarray(rules["antecedent_support"]), 1)
    scores, undecided = utilities / supports, np.flatnonzero(utilities != np.rint(utilities))
    for unit in 10.0 ** np.arange(1, 19):
        digits = np.rint(utilities[undecided] * unit)
        is_exact = digits / unit == utilities[undecided]
        scores[undecided[is_exact]] = digits[is_exact] / (supports[undecided[is_exact]] * unit)
        undecided = undecided[~is_exact]
    return scores


def explanation_table(sets: Pattern, database: SequenceDatabase) -> pa.Table:
    """Return the best occurrence of the pattern in each sequence. The database must have its `orders`."""
    assert database.orders is not None
    pattern = item_codes([item for items in sets for item in items], database.vocabulary)
    sequences, events = np.empty(0, np.int64), np.empty((0, len(pattern)), np.int64)
    if NONE not in pattern:
        pattern += np.array([JOINS_SET * (nth > 0) for items in sets for nth in range(len(items))], np.int32)
        sequences, events = best_occurrences(pattern, writable(database.ult), len(database.vocabulary))
    return pa.table(
        {
            "sequence": database.keys.take(sequences),
            "order": list_array(np.arange(len(events) + 1) * len(pattern), database.orders.take(events.ravel())),
            "utility": to_floats(database.ult.utilities[events].sum(axis=1), database.scale),
        }
    )
