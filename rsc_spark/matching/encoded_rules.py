"""Decoded rules set against cleaned sequences. Both engines make their tables of answers here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.matching.measuring import Measurer, best_occurrences
from rsc_spark.matching.prefix_tree import NONE, Paths
from rsc_spark.matching.recommending import Recommender
from rsc_spark.output.rule_table import to_floats
from rsc_spark.preprocess.sequence_database import Corpus
from rsc_spark.readers.dataframes import item_codes
from rsc_spark.search.ult import Int64Array, Ult, offsets_of, spans

SIDES = ["antecedent", "consequent"]


class RuleBook:
    """Rules with their items numbered in ascending order."""

    def __init__(self, rules: pa.Table) -> None:
        items = [pc.list_flatten(rules[side]) for side in SIDES]
        self.vocabulary = pc.unique(pa.concat_arrays([pc.unique(each) for each in items])).sort()
        self.antecedents, self.consequents = (
            Paths(
                offsets_of(np.asarray(pc.list_value_length(rules[side]), np.int64)),
                np.array(pc.index_in(each, self.vocabulary), np.int32),
            )
            for side, each in zip(SIDES, items, strict=True)
        )

    def ult_of(self, corpus: Corpus) -> Ult:
        """The corpus in the rules' item numbers, without the items that no rule has."""
        return renumbered(corpus, self.vocabulary)

    def measurer(self) -> Measurer:
        return Measurer(self.antecedents, self.consequents, len(self.vocabulary))

    def sides(self, rules: Int64Array) -> list[pa.Array]:
        columns = []
        for offsets, items in (self.antecedents, self.consequents):
            lengths = offsets[rules + 1] - offsets[rules]
            columns.append(lists(offsets_of(lengths), self.vocabulary.take(items[spans(offsets[rules], lengths)])))
        return columns


def lists(offsets: Int64Array, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def renumbered(corpus: Corpus, vocabulary: pa.Array) -> Ult:
    return _writable(corpus.ult.renumbered(item_codes(corpus.vocabulary, vocabulary)))


def _writable(ult: Ult) -> Ult:
    """Numba would compile again for each mix of read-only arrays."""
    return Ult(*(np.require(array, requirements=["C", "W"]) for array in ult))


def evaluation(rules: pa.Table, figures: Sequence[Int64Array], sequences: int, scale: int) -> pa.Table:
    """The rules with what `Measurer.figures` gave for them."""
    utility, support, antecedent_support, consequent_support = figures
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


class Adviser:
    """Recommends from rules that come best first, which settles ties between them."""

    def __init__(self, rules: pa.Table, k: int, include_seen: bool) -> None:
        self._book = book = RuleBook(rules)
        self._k, self._include_seen = k, include_seen
        # confidence x utility / support in one division, so that equal scores are not rounded apart
        self._scores = np.asarray(rules["utility"]) / np.maximum(np.asarray(rules["antecedent_support"]), 1)
        self._recommender = Recommender(book.antecedents, book.consequents, self._scores, len(book.vocabulary))

    def advise(self, corpus: Corpus) -> tuple[pa.Table, Int64Array]:
        """The recommendations, and the row of the rule behind each."""
        proposals = self._recommender.propose(self._book.ult_of(corpus), self._k, self._include_seen)
        columns = [
            corpus.keys.take(proposals.sequences),
            proposals.ranks,
            self._book.vocabulary.take(proposals.items),
            self._scores[proposals.rules],
            *self._book.sides(proposals.rules),
        ]
        return pa.table(columns, names=["sequence", "rank", "item", "score", *SIDES]), proposals.rules


def explanation(pattern: Sequence[str | int], corpus: Corpus, scale: int) -> pa.Table:
    """Each sequence's best occurrence of the pattern. The corpus must have its `orders`."""
    assert corpus.orders is not None
    codes = item_codes(pattern, corpus.vocabulary)
    sequences, events = np.empty(0, np.int64), np.empty((0, len(pattern)), np.int64)
    if NONE not in codes:
        sequences, events = best_occurrences(codes, _writable(corpus.ult), len(corpus.vocabulary))
    return pa.table(
        {
            "sequence": corpus.keys.take(sequences),
            "order": lists(np.arange(len(events) + 1) * len(pattern), corpus.orders.take(events.ravel())),
            "utility": to_floats(corpus.ult.utilities[events].sum(axis=1), scale),
        }
    )
