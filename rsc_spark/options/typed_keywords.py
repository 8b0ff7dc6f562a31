"""The options as type checkers and editors see them: each one's name, and the types that a caller may pass.

`definitions.py` has their defaults, validators and descriptions. `tests/api/test_signatures.py` keeps the two in step.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any, Literal, SupportsFloat, SupportsIndex, TypedDict
from zoneinfo import ZoneInfo

PathLike = str | os.PathLike[str]
Number = SupportsFloat | str
Columns = str | Sequence[str]
Items = str | SupportsIndex | Iterable[str | SupportsIndex]


class InputKeywords(TypedDict, total=False):
    sequence_col: Columns
    order_col: Columns | None
    item_col: Columns
    utility_col: Columns | None
    shape: Literal["events", "baskets", "sequences"] | None
    item_separator: str | None
    external_utility: Any
    exclude: Items | None
    repeats: Literal["keep", "max", "first"]
    on_invalid: Literal["error", "drop"]
    on_missing_utility: Literal["invalid", "zero"]
    on_negative_utility: Literal["invalid", "zero"]
    utility_decimals: int
    decimal_mark: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    time_format: str | None
    time_unit: Literal["s", "ms", "us", "ns"] | None
    time_zone: str | ZoneInfo | None
    ties: Literal["together", "rows"]
    session_gap: Number | timedelta | None
    max_gap: Number | timedelta | None
    max_step_gap: int | None
    min_gap: Number | timedelta | None
    max_span: Number | timedelta | None


class MatchKeywords(InputKeywords, total=False):
    threads: int | None
    task_memory: int | str | None


class _SearchKeywords(MatchKeywords, total=False):
    """The keywords that have the same type in `mine` and `discover`."""

    min_utility: Number | None
    min_utility_ratio: Number | None
    min_length: int
    max_length: int | None
    max_antecedent: int | None
    max_consequent: int | None
    targets: Items | None
    starts: Items | None
    itemsets: bool
    distinct_items: bool
    measures: bool
    min_lift: Number | None
    min_improvement: Number | None
    closed: bool
    max_rules: int | None
    timeout: Number | timedelta | None
    time_budget: Number | timedelta | None
    variant: Literal["tuned", "rsc", "rscn", "rscp", "rscr"]
    partitions: int | None
    checkpoint_dir: PathLike | None


class MineKeywords(_SearchKeywords, total=False):
    top_k: int | None
    min_confidence: Number
    min_support: int


class DiscoverKeywords(_SearchKeywords, total=False):
    top_k: int
    min_confidence: Number | None
    min_support: int | None
    baseline: Literal["peers", "order"]
    min_adjusted_lift: Number
    fdr: Number
    seed: int


class StageKeywords(TypedDict, total=False):
    """The params of the Spark ML stages. A type checker cannot derive their camelCase names from those above."""

    sequenceCol: Columns
    orderCol: Columns | None
    itemCol: Columns
    utilityCol: Columns | None
    shape: Literal["events", "baskets", "sequences"] | None
    itemSeparator: str | None
    externalUtility: Any
    exclude: Items | None
    repeats: Literal["keep", "max", "first"]
    onInvalid: Literal["error", "drop"]
    onMissingUtility: Literal["invalid", "zero"]
    onNegativeUtility: Literal["invalid", "zero"]
    utilityDecimals: int
    decimalMark: Literal[".", ","] | None
    dateOrder: Literal["dmy", "mdy", "ymd"] | None
    timeFormat: str | None
    timeUnit: Literal["s", "ms", "us", "ns"] | None
    timeZone: str | ZoneInfo | None
    ties: Literal["together", "rows"]
    sessionGap: Number | timedelta | None
    maxGap: Number | timedelta | None
    maxStepGap: int | None
    minGap: Number | timedelta | None
    maxSpan: Number | timedelta | None
    minUtility: Number | None
    minUtilityRatio: Number | None
    topK: int | None
    minConfidence: Number
    minSupport: int
    minLength: int
    maxLength: int | None
    maxAntecedent: int | None
    maxConsequent: int | None
    targets: Items | None
    starts: Items | None
    itemsets: bool
    distinctItems: bool
    measures: bool
    minLift: Number | None
    minImprovement: Number | None
    closed: bool
    maxRules: int | None
    timeout: Number | timedelta | None
    timeBudget: Number | timedelta | None
    variant: Literal["tuned", "rsc", "rscn", "rscp", "rscr"]
    partitions: int | None
    checkpointDir: PathLike | None
    taskMemory: int | str | None
    predictionCol: str
    k: int
    includeSeen: bool
    live: bool
    itemsCol: str
    numPartitions: int | None
