"""Tells what an invalid row probably is, if it is one that spreadsheets and reports add to a table."""

from __future__ import annotations

import re

_TOTAL = re.compile(
    r"\W*((grand|sub|overall|running)[ -]?)?(totals?|sum|summe|gesamt\w*|totaa?le?s?|somme|soma|suma|razem|toplam|"
    r"итого|всего|合计|总计|合計|総計|합계)(\W.*)?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(].*[])]|(?i:in )?([A-Z]{3}|[$€£¥₹₽%#])|"
    r"(?i:m?s|secs?|seconds?|min|minutes?|h|hours?|d|days?|k?g|pcs|units?|cents?|euros?|dollars?|[ymdhs]{2,4}[-/.:].*)"
)
_TOTALS_HINT = "One of them looks like a row of totals, as at the end of a report. It is no event."
_UNITS_HINT = "One of them looks like a row of units, as under a header. It is no event."


def hint_for_row(labels: list[str], orders: list[str], utilities: list[str]) -> str | None:
    """The arguments are the row's cells that are not missing. `labels` are its id and its item."""
    has_amount, has_time = (any(re.search(r"\d", cell) for cell in cells) for cells in (utilities, orders))
    if has_time:  # A spreadsheet may have added up the order too. An item such as "Total Recall" is no label.
        return _TOTALS_HINT if any(_TOTAL.fullmatch(cell) and " " not in cell for cell in labels) else None
    if any(map(_TOTAL.fullmatch, labels + orders)) or (has_amount and not labels + orders):
        return _TOTALS_HINT
    is_unlabelled = bool(orders + utilities) and set(labels) <= {"-"}
    return _UNITS_HINT if not has_amount and (is_unlabelled or any(map(_UNIT.fullmatch, orders + utilities))) else None


def hint_for_malformed_row(note: str) -> str | None:
    """`note` ends with the row's text in quotes."""
    return _TOTALS_HINT if _TOTAL.fullmatch(re.split(r": ['\"]", note, maxsplit=1)[-1]) else None
