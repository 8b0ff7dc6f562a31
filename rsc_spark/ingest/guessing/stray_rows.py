"""Finds the rows of an export that are not events: one of units under the header, and a last one of totals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rsc_spark.ingest.guessing.column_facts import ColumnFacts
from rsc_spark.ingest.guessing.name_meanings import meanings_of

_FEWEST_ROWS = 4
_MOST_SHOWN = 6


def find_stray_rows(columns: Sequence[ColumnFacts]) -> tuple[slice, list[str]]:
    """Return the rows of the sample that are events, and a note on each of the others."""
    columns = [each for each in columns if each.is_usable and not each.depth and each.rows]
    if not columns or (rows := len(columns[0].codes)) < _FEWEST_ROWS:
        return slice(None), []
    has_units, has_totals = _starts_with_units(columns), _ends_with_totals(columns)
    notes = [
        f"{what} ({', '.join([repr(cell[:30]) for each in columns if (cell := each.text_at(row))][:_MOST_SHOWN])}). "
        "It is not an event, so remove it."
        for is_found, row, what in (
            (has_units, 0, "The first row looks like a row of units or labels under the header"),
            (has_totals, rows - 1, "The last row looks like a row of totals"),
        )
        if is_found
    ]
    return slice(int(has_units), rows - has_totals), notes


def _is_alone(column: ColumnFacts, row: int) -> bool:
    return bool(np.count_nonzero(column.codes == column.codes[row]) == 1)


def _starts_with_units(columns: Sequence[ColumnFacts]) -> bool:
    """Tell whether the first row has words wherever the next rows have numbers or times, and no value of theirs."""

    def is_figure(text: str) -> bool:
        return text.lstrip("-+$€£ ")[:1].isdigit()

    below = range(1, min(len(columns[0].codes) - 1, 10))
    figures = [each.text_at(0) for each in columns if all(is_figure(each.text_at(row)) for row in below)]
    is_new = all(not each.present[0] or _is_alone(each, 0) for each in columns)
    return any(figures) and not any(map(is_figure, figures)) and is_new


def _ends_with_totals(columns: Sequence[ColumnFacts]) -> bool:
    """Look for two of three signs: a word such as "Total", a sum, and a blank in a column that has no other."""

    def is_sum(column: ColumnFacts) -> bool:
        if column.amounts is None or column.looks_like_time or column.means("id"):
            return False
        return bool(column.amounts[-1] >= 0.999 * np.nansum(column.amounts[:-1]) > 0)

    has_label = any("total" in meanings_of(each.text_at(-1)) and _is_alone(each, -1) for each in columns)
    has_blank = any(not each.present[-1] and each.present[1:-1].all() for each in columns)
    return has_label + has_blank + any(map(is_sum, columns)) >= 2
