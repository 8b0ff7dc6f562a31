"""Finds the columns over which a table spreads its items, so that `inspect` does not take one of them for the item."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rsc_spark.ingest.columns import item_layouts
from rsc_spark.ingest.guessing.column_facts import ColumnFacts, share_varying

_NOT_ITEMS = ("amount", "total", "price", "cost", "quantity", "adjustment", "duration", "property")


def wide_layout(columns: Sequence[ColumnFacts], key: ColumnFacts | None, item: ColumnFacts | None) -> str | None:
    """Describe the table's shape if it has no one column of items. `key` and `item` are the best guesses."""
    if item and (item.depth or item.separator):
        return None
    columns = [each for each in columns if each.is_usable and not each.depth and not each.time_kind]
    marks = [each for each in columns if _marks_presence(each)]
    is_doubtful = item is None or key is None or item in marks or (item.is_unnamed and 2 * len(marks) > len(columns))
    if is_doubtful and len(marks) >= (2 if item is None else 3) and 2 * len(marks) >= len(columns):
        return item_layouts.items_as_columns([each.name for each in marks])
    steps = _steps(
        [each for each in columns if each.rows and not (each in marks or each.has_fractions or each.looks_like_time)]
    )
    if steps and (item is None or item in steps or (key in steps and item.is_unnamed)):
        owners = [each for each in columns if each.means("person", "case", "visit") and each not in steps]
        ids_repeat = any(share_varying([each], []) is not None for each in owners[:1])
        if not ids_repeat or len({item_layouts.stem_of(each.name) for each in steps}) == 1:
            return item_layouts.steps_in_columns([each.name for each in steps], ids_repeat)
    return None


def _marks_presence(column: ColumnFacts) -> bool:
    """Tell whether a column holds flags, or counts that are mostly zero or blank."""
    if not column.cells or column.means("id"):
        return False
    if column.amounts is None:
        return item_layouts.are_flags(column.cells)
    is_sparse = np.mean(np.nan_to_num(column.amounts) == 0) >= 0.5
    return bool(column.known_amounts.min() >= 0 and (is_sparse or item_layouts.are_flags(column.cells)))


def _steps(columns: Sequence[ColumnFacts]) -> list[ColumnFacts]:
    """Return the largest group of columns that seem to hold the same kind of item."""
    groups: dict[str, list[ColumnFacts]] = {}
    for column in columns:
        stem = item_layouts.stem_of(column.name)
        if "#" in stem and not column.means(*_NOT_ITEMS):
            groups.setdefault(stem, []).append(column)
    found = [
        group
        for group in groups.values()
        if len(group) > 1 and (group[0].means("step") or (not group[0].is_unnamed and _overlap(group)))
    ]
    # Names such as 1, 2 and 3, or first and second, say nothing. Numbers of different kinds share values by chance.
    words = [each for each in columns if each.amounts is None and not each.means("property")]
    alike = [one for one in words if any(other is not one and _overlap([one, other]) for other in words[:20])]
    return max([*found, alike if len(alike) > 2 else []], key=len)


def _overlap(columns: Sequence[ColumnFacts]) -> bool:
    return item_layouts.share_values([each.cells for each in columns])
