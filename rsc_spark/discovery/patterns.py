"""The rules that `discover` considers, as patterns whose last item is the consequent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rsc_spark.data.arrays import Int32Array, offsets_of
from rsc_spark.data.rules import JOINS_SET, Sets
from rsc_spark.matching.prefix_tree import Paths


def items_of(pattern: Sets) -> list[int]:
    return [item for items in pattern for item in items]


def encoded(pattern: Sets) -> Int32Array:
    return np.array([item + JOINS_SET * (nth > 0) for items in pattern for nth, item in enumerate(items)], np.int32)


def sides_of(rules: Sequence[Sets]) -> tuple[Paths, Paths]:
    """Return the antecedents and the consequents. Each rule is cut before its last set."""

    def paths(patterns: list[Sets]) -> Paths:
        parts = list(map(encoded, patterns))
        return Paths(offsets_of(np.array(list(map(len, parts)), int)), np.concatenate([np.empty(0, np.int32), *parts]))

    return paths([rule[:-1] for rule in rules]), paths([rule[-1:] for rule in rules])


def with_one_item_fewer(pattern: Sets) -> Iterator[Sets]:
    for place, items in enumerate(pattern):
        for item in items:
            rest = tuple(other for other in items if other != item)
            yield (*pattern[:place], *([rest] if rest else []), *pattern[place + 1 :])


def contains(longer: Sets, shorter: Sets) -> bool:
    remaining = iter(longer)
    return all(any(set(items) <= set(others) for others in remaining) for items in shorter)
