"""The one definition of best-first order.

Rules are ordered by utility, confidence and support descending, and then by antecedent and consequent ascending.
`descending_keys` gives the first three as exact integers, for NumPy arrays and Spark columns alike.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.rules import Rules

_DIGIT = 2**31  # the base of the long division, which is above any support


def descending_keys(
    utility: Any, support: Any, antecedent_support: Any, divide: Callable[[Any, Any], Any]
) -> list[Any]:
    """The sort keys, the most significant first. `divide` is integer division, and no divisor may be 0.

    Doubles cannot tell all confidences apart, so the confidence is taken to 62 bits by long division, which can.
    """
    high = divide(support * _DIGIT, antecedent_support)
    low = divide(support * _DIGIT % antecedent_support * _DIGIT, antecedent_support)
    return [utility, high * _DIGIT + low, support]


def best_first_order(rules: Rules) -> Int64Array:
    """The indices that put the rules in best-first order."""
    divisors = np.maximum(rules.antecedent_support, 1)  # an evaluated antecedent may occur nowhere
    keys = [-key for key in descending_keys(rules.utility, rules.support, divisors, np.floor_divide)]
    order = np.lexsort(keys[::-1])
    ties = _Ties(order, _changes([key[order] for key in keys]))
    ties.break_by(rules.antecedent_offsets, rules.antecedent_items)
    ties.break_by(rules.consequent_offsets, rules.consequent_items)
    return order


def _changes(columns: list[NDArray]) -> NDArray[np.bool_]:
    """Mark the rows that differ from the row before."""
    changes = np.ones(len(columns[0]), bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return changes


class _Ties:
    """Breaks the ties in `order` in place, and touches only the runs of rules that are still tied."""

    def __init__(self, order: Int64Array, run_starts: NDArray[np.bool_]) -> None:
        self.order, self.positions, self.run_starts = order, np.arange(len(order)), run_starts
        self._drop_untied()

    def break_by(self, offsets: Int64Array, items: Int32Array) -> None:
        """Sort each run by these item lists. Each sort compares as many items as fit into a 62-bit key."""
        bits = (int(items.max(initial=0)) + 1).bit_length()
        position = 0
        while len(self.positions):
            tied = self.order[self.positions]
            starts, ends = offsets[tied], offsets[tied + 1]
            if position >= (ends - starts).max():
                return
            key = np.cumsum(self.run_starts)
            for _ in range((62 - len(key).bit_length()) // bits):
                here = starts + position
                key = (key << bits) + np.where(here < ends, items[np.minimum(here, ends - 1)] + 1, 0)
                position += 1
            by_key = np.argsort(key, kind="stable")
            self.order[self.positions] = tied[by_key]
            self.run_starts = _changes([key[by_key]])
            self._drop_untied()

    def _drop_untied(self) -> None:
        tied = ~(self.run_starts & np.append(self.run_starts[1:], True)[: len(self.run_starts)])
        self.positions, self.run_starts = self.positions[tied], self.run_starts[tied]
