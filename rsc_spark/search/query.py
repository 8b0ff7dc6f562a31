"""Which rules are wanted, in the integers that the search works with."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import MAX_TOTAL_UTILITY

# No count of sequences, or of items in a pattern, exceeds this.
UNLIMITED = 2**31 - 1
# The upper bound on the utility that can follow an event. TIGHTEST is the smallest of those in `ordered/bounds.py`.
TIGHTEST, RRU, RU = 0, 1, 2


class Limits(NamedTuple):
    """The thresholds as integers, and the pruning to use."""

    # A rule needs at least this utility.
    min_utility: int
    # A pattern is visited only if its upper bound reaches this. It exceeds `min_utility` only while top_k is still
    # looking for its threshold.
    min_bound: int
    min_support: int
    confidence_numerator: int
    confidence_denominator: int
    min_length: int
    max_length: int
    max_antecedent: int
    max_consequent: int
    # This is TIGHTEST, RRU or RU. TIGHTEST also turns on the pruning of items at every node.
    remaining_bound: int
    # If this is false, a child is visited whatever its RRS, and the RRS only stops the search below it.
    prunes_by_rrs: bool


class Variant(NamedTuple):
    """The pruning that a value of the `variant` option uses. The fields are explained in `Query` and `Limits`."""

    prunes_by_seu: bool
    remaining_bound: int
    prunes_by_rrs: bool


# "rsc" is the paper's algorithm, and the last three are its ablations (Section 5.5).
VARIANTS = {
    "tuned": Variant(True, TIGHTEST, True),
    "rsc": Variant(True, RRU, True),
    "rscn": Variant(False, RRU, True),
    "rscp": Variant(True, RRU, False),
    "rscr": Variant(True, RU, True),
}


class Interest(NamedTuple):
    """Asks for the columns of `measures`, and gives the filters on them."""

    # This counts all sequences of the input, including those that pruning has emptied.
    sequences: int
    min_lift: Fraction | None = None
    min_improvement: Fraction | None = None


class Query(NamedTuple):
    """Everything that the search needs to know besides the data."""

    limits: Limits
    # `targets` and `starts` are masks by item: the items allowed in a consequent, and as a rule's first item. None
    # allows every item.
    targets: BoolArray | None = None
    starts: BoolArray | None = None
    # This says whether unpromising items are removed before the search; see `bounds/seu.py`.
    prunes_by_seu: bool = True
    top_k: int | None = None
    # This is the name of the kind of rule, which also gives the next field.
    kind: str = "total"
    # The search extends a prefix by a *symbol*, whose item is `symbol >> symbol_shift`. The shift is 0, except with
    # itemsets. There symbol 2i opens a new set with item i, and symbol 2i + 1 adds item i to the last set.
    symbol_shift: int = 0
    distinct_items: bool = True
    interest: Interest | None = None

    @property
    def uses_length_bounds(self) -> bool:
        """Say whether items are pruned by the length limit. The paper's variants do not use it."""
        return self.limits.remaining_bound == TIGHTEST and self.limits.max_length < UNLIMITED

    def with_thresholds(self, min_utility: int, min_bound: int = 0) -> Query:
        """Return the query with its thresholds raised to these values, where they are lower."""
        min_utility = min(max(min_utility, self.limits.min_utility), MAX_TOTAL_UTILITY)
        min_bound = max(min_bound, min_utility, self.limits.min_bound)
        return self._replace(limits=self.limits._replace(min_utility=min_utility, min_bound=min_bound))

    def with_max_length(self, length: int) -> Query:
        """Return the query for rules of at most this many items. The antecedent is then at least one item shorter."""
        length = min(length, self.limits.max_length)
        antecedent = min(self.limits.max_antecedent, length - 1)
        return self._replace(limits=self.limits._replace(max_length=length, max_antecedent=antecedent))

    def narrowed_by_lift(self, item_supports: Int64Array) -> Query:
        """Keep the items that are too common for `min_lift` out of a side of the rules that has only one item.

        A rule's support is at most that of either side, so its lift is at most the sequences over that side's support.
        """
        if not self.interest or not self.interest.min_lift:
            return self
        limits, query = self.limits, self
        is_rare = item_supports <= min(math.floor(self.interest.sequences / self.interest.min_lift), UNLIMITED)
        if min(limits.max_consequent, limits.max_length - 1) == 1:
            query = query._replace(targets=is_rare if self.targets is None else is_rare & self.targets)
        if limits.max_antecedent == 1:
            query = query._replace(starts=is_rare if self.starts is None else is_rare & self.starts)
        return query


def smallest_fraction_at_least(threshold: Fraction) -> Fraction:
    """Return the smallest fraction >= `threshold` whose denominator could be a support.

    No confidence lies between the two, so it selects the same rules. Its numerator and denominator are small enough to
    be multiplied by supports without overflow.
    """
    near = threshold.limit_denominator(UNLIMITED)
    if near >= threshold:
        return near
    # The next fraction c/d after a/b satisfies b * c - a * d = 1, with d as large as is allowed.
    a, b = near.numerator, near.denominator
    d = -pow(a, -1, b) % b
    d += (UNLIMITED - d) // b * b
    return Fraction((1 + a * d) // b, d)


def utility_threshold(min_utility: Fraction) -> int:
    """Round a minimum utility up to an integer that the kernel can hold."""
    return min(math.ceil(min_utility), MAX_TOTAL_UTILITY)
