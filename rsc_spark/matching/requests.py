"""What `evaluate`, `recommend` and `explain` are asked for, besides the options that say how to read the table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

# A pattern as a list of sets of items. Without itemsets, each set has one item.
Pattern = Sequence[Sequence[str | int]]


class EvaluateSettings(NamedTuple):
    timing: bool = False
    baseline: str | None = None


class RecommendSettings(NamedTuple):
    k: int
    include_seen: bool
    live: bool
