"""The order called best first."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rsc_spark.search.rules import Rules
from rsc_spark.search.ult import Int32Array, Int64Array


def best_first_order(rules: Rules) -> Int64Array:
    """Utility, confidence, support descending, then antecedent, consequent ascending."""
    keys = merit_keys(rules.utility, rules.support, rules.antecedent_support)
    order = np.lexsort(keys[::-1])
    ties = _Ties(order, _changes([key[order] for key in keys]))
    ties.break_by(rules.antecedent_offsets, rules.antecedent_items)
    ties.break_by(rules.consequent_offsets, rules.consequent_items)
    return order


def merit_keys(utility: NDArray, support: Int64Array, antecedent_support: Int64Array) -> list[NDArray]:
    """Sort keys, the weightiest first. Doubles cannot tell all confidences apart, so long division does."""
    high, remainder = np.divmod(support << 31, antecedent_support)
    return [-utility, -((high << 31) + (remainder << 31) // antecedent_support), -support]


def _changes(columns: list[NDArray]) -> NDArray[np.bool_]:
    """Where a row differs from the one before."""
    changes = np.ones(len(columns[0]), bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return changes


class _Ties:
    """Refines `order` in place, touching only the runs that are still tied."""

    def __init__(self, order: Int64Array, run_starts: NDArray[np.bool_]) -> None:
        self.order, self.places, self.run_starts = order, np.arange(len(order)), run_starts
        self._drop_settled()

    def break_by(self, offsets: Int64Array, items: Int32Array) -> None:
        bits = (int(items.max(initial=0)) + 1).bit_length()
        position = 0
        while len(self.places):
            tied = self.order[self.places]
            starts, ends = offsets[tied], offsets[tied + 1]
            if position >= (ends - starts).max():
                return
            key = np.cumsum(self.run_starts)
            for _ in range((62 - len(key).bit_length()) // bits):
                here = starts + position
                key = (key << bits) + np.where(here < ends, items[np.minimum(here, ends - 1)] + 1, 0)
                position += 1
            by_key = np.argsort(key, kind="stable")
            self.order[self.places] = tied[by_key]
            self.run_starts = _changes([key[by_key]])
            self._drop_settled()

    def _drop_settled(self) -> None:
        tied = ~(self.run_starts & np.append(self.run_starts[1:], True)[: len(self.run_starts)])
        self.places, self.run_starts = self.places[tied], self.run_starts[tied]
