"""Guesses the role of each column from its name. Only `inspect` guesses; `mine` never does."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from rsc_spark.readers.column_names import normalized_name

_ID = "(id|key|no|nr|number|code)?"
# These patterns match normalized column names. The most likely pattern comes first.
_NAME_PATTERNS = {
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
    """Guess each column option that is not in `given` and whose default name matches no column."""
    by_normalized_name = {normalized_name(name): name for name in names}

    def likely(role: str) -> list[str]:
        return [
            name
            for pattern in _NAME_PATTERNS[role]
            for text, name in by_normalized_name.items()
            if re.fullmatch(pattern, text)
        ][:1]

    guesses: dict[str, Any] = {}
    for option in ("item_col",) if holds_lists else ("sequence_col", "order_col", "item_col"):
        if option not in given and option.removesuffix("_col") not in by_normalized_name and likely(option):
            guesses[option] = likely(option)[0]
    if "utility_col" not in given and "utility" not in by_normalized_name:
        guesses["utility_col"] = likely("total") or likely("quantity") + likely("price") or None
    return guesses
