"""Which rules are wanted, in the integers that the search works with."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from rsc_spark.search.kernel.layout import RRU, RU, TIGHTEST, Limits
from rsc_spark.search.ult import MAX_TOTAL_UTILITY, BoolArray

# Above any count of sequences or of items in a pattern.
UNLIMITED = 2**31 - 1


class Variant(NamedTuple):
    prunes_by_seu: bool
    rest: int
    tests_children: bool


VARIANTS = {
    "tuned": Variant(True, TIGHTEST, True),
    "rsc": Variant(True, RRU, True),
    "rscn": Variant(False, RRU, True),
    "rscp": Variant(True, RRU, False),
    "rscr": Variant(True, RU, True),
}


class Query(NamedTuple):
    limits: Limits
    targets: BoolArray | None = None  # by item
    starts: BoolArray | None = None
    prunes_by_seu: bool = True
    top_k: int | None = None

    def at_least(self, min_utility: int, min_bound: int = 0) -> Query:
        """With thresholds raised to these, where they are lower."""
        min_utility = min(max(min_utility, self.limits.min_utility), MAX_TOTAL_UTILITY)
        min_bound = max(min_bound, min_utility, self.limits.min_bound)
        return self._replace(limits=self.limits._replace(min_utility=min_utility, min_bound=min_bound))

    def of_items(self, kept: BoolArray) -> Query:
        """For a database with only these items, numbered anew."""
        targets, starts = (None if marks is None else marks[kept] for marks in (self.targets, self.starts))
        return self._replace(targets=targets, starts=starts)

    def without_pruning(self) -> Query:
        """For a part of the data, where what looks hopeless may not be so in the whole."""
        limits = self.limits._replace(min_bound=0, min_support=1, max_antecedent=UNLIMITED)
        return self._replace(limits=limits, targets=None)


def least_fraction_from(threshold: Fraction) -> Fraction:
    """The least fraction >= `threshold` whose denominator can be a support.

    No confidence lies between the two, and its terms are small enough to multiply by supports.
    """
    near = threshold.limit_denominator(UNLIMITED)
    if near >= threshold:
        return near
    # The next fraction c/d after a/b has b * c - a * d = 1, with d as large as it may be.
    a, b = near.numerator, near.denominator
    d = -pow(a, -1, b) % b
    d += (UNLIMITED - d) // b * b
    return Fraction((1 + a * d) // b, d)


def utility_threshold(least: Fraction) -> int:
    return min(math.ceil(least), MAX_TOTAL_UTILITY)
