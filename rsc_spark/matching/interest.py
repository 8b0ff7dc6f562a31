"""The `measures` of mined rules, and the filters `min_lift` and `min_improvement`.

Both need the supports of patterns that the search does not visit: a rule's consequent, and the simpler rules that have
one item fewer in the antecedent. So found rules are measured in batches, and dropped before they count for top_k.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array, offsets_of
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET, Rules
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.matching.prefix_tree import Paths
from rsc_spark.search.query import Interest

# Returns a measurer's totals over the whole database.
TotalsOf = Callable[[PatternMeasurer], Int64Array]


class InterestFilter:
    """A `RuleFilter`. Threads may share it."""

    def __init__(self, interest: Interest, item_count: int, totals_of: TotalsOf) -> None:
        self._interest, self._item_count, self._totals_of = interest, item_count, totals_of

    def __call__(self, rules: Rules) -> Rules:
        if not rules.size:
            return rules
        rules = rules._replace(consequent_support=self._supports(Paths(*rules[2:4])))
        if (min_lift := self._interest.min_lift) is not None:
            sequences, expected = self._interest.sequences, rules.antecedent_support * rules.consequent_support
            rules = rules.take(np.flatnonzero(_is_at_least(rules.support * sequences, expected, min_lift)))
        if not rules.size:
            return rules
        owners, supports, antecedent_supports = self._simpler_rules(rules)
        # An antecedent that no sequence contains has confidence 0.
        antecedent_supports = np.maximum(antecedent_supports, 1)
        gains = rules.support[owners] * antecedent_supports - supports * rules.antecedent_support[owners]
        divisors = rules.antecedent_support[owners] * antecedent_supports
        rules = rules._replace(improvement=np.minimum.reduceat(gains / divisors, rules.antecedent_offsets[:-1]))
        if (min_improvement := self._interest.min_improvement) is None:
            return rules
        is_enough = np.logical_and.reduceat(
            _is_at_least(gains, divisors, min_improvement), rules.antecedent_offsets[:-1]
        )
        return rules.take(np.flatnonzero(is_enough))

    def _supports(self, patterns: Paths) -> Int64Array:
        measurer = PatternMeasurer(patterns, self._item_count)
        return measurer.supports(self._totals_of(measurer))

    def _simpler_rules(self, rules: Rules) -> tuple[Int64Array, Int64Array, Int64Array]:
        """For each item of each antecedent, return its rule, and the two supports of that rule without the item."""
        lengths = np.diff(rules.antecedent_offsets)
        owners = np.repeat(np.arange(rules.size), lengths)
        supports, antecedent_supports = rules.consequent_support[owners], np.full(len(owners), self._interest.sequences)
        if len(dropped := np.flatnonzero(lengths[owners] > 1)):
            chosen = rules.take(owners[dropped])
            places = chosen.antecedent_offsets[:-1] + dropped - rules.antecedent_offsets[owners[dropped]]
            antecedents = _without(Paths(*chosen[:2]), places)
            both = self._supports(antecedents.followed_by(Paths(*chosen[2:4])).concat(antecedents))
            supports[dropped], antecedent_supports[dropped] = np.split(both, 2)
        return owners, supports, antecedent_supports


def _without(paths: Paths, places: Int64Array) -> Paths:
    """Delete one item from each path. If that item opened a set, the next item opens one."""
    items = paths.items.copy()
    following = places[(items[places] < JOINS_SET) & (places + 1 < paths.offsets[1:])] + 1
    items[following] &= ITEM_MASK
    return Paths(offsets_of(np.diff(paths.offsets) - 1), np.delete(items, places))


def _is_at_least(numerators: Int64Array, denominators: Int64Array, threshold: Fraction) -> BoolArray:
    """Compare fractions exactly. Doubles decide all but the near ties."""
    values, limit = numerators / denominators, float(threshold)
    is_enough = values >= limit
    near = np.flatnonzero(np.abs(values - limit) <= 1e-9 * abs(limit))
    exact = (
        each[near].astype(object) * factor
        for each, factor in ((numerators, threshold.denominator), (denominators, threshold.numerator))
    )
    is_enough[near] = np.greater_equal(*exact).astype(bool)
    return is_enough
