"""Guessing from their names which columns play which part. Only `inspect` guesses; `mine` never does."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from rsc_spark.readers.column_names import normalized_name

_ID = "(id|key|no|nr|number|code)?"
# Patterns for a name without case, spaces and underscores, the likeliest first.
_LIKELY = {
    "sequence_col": [
        f"(customer|household|user|client|member|account|patient|visitor|shopper|buyer){_ID}",
        f"(sequence|session|visit|case|trace|journey|device|cookie){_ID}",
    ],
    "order_col": [".*(timestamp|datetime)", ".*time|ts|(created|occurred|ordered)at", ".*date", "day|step|position"],
    "item_col": [
        f"(item|product|stock|sku|article){_ID}",
        f"(page|activity|action|event|screen|url|product|item){_ID}(name|type)?",
        "category|description",
    ],
    "total": ["(line|sales|net|total)?(value|amount|total|revenue|sales|profit|margin|spend)"],
    "quantity": ["quantity|qty|units"],
    "price": ["(unit|item)?price"],
}


def guess_columns(names: Sequence[str], given: Mapping[str, Any], holds_lists: bool) -> dict[str, Any]:
    """The column options that are neither given nor met by a column of the default name."""
    spelled = {normalized_name(name): name for name in names}

    def likely(part: str) -> list[str]:
        return [name for pattern in _LIKELY[part] for text, name in spelled.items() if re.fullmatch(pattern, text)][:1]

    guesses: dict[str, Any] = {}
    for option in ("item_col",) if holds_lists else ("sequence_col", "order_col", "item_col"):
        if option not in given and option.removesuffix("_col") not in spelled and likely(option):
            guesses[option] = likely(option)[0]
    if "utility_col" not in given and "utility" not in spelled:
        guesses["utility_col"] = likely("total") or likely("quantity") + likely("price") or None
    return guesses
