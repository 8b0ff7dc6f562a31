"""What cleaning found in each batch, and the verdict on the whole input."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.sequence_database import InputFacts
from rsc_spark.search.ult import MAX_TOTAL_UTILITY

# A row counts under the first cause that it has. The keys are those of `dropped_rows`.
CAUSES = {
    "malformed_row": "more or fewer fields than the header",
    "mismatched_utility": "utilities that do not line up with the items",
    "missing_sequence": "no {sequence}",
    "missing_item": "no {item}",
    "unreadable_item": "an item that is neither text nor a whole number",
    "missing_order": "no {order}",
    "unreadable_order": "an unreadable number, date or time in {order}",
    "missing_utility": "no {utility}",
    "unreadable_utility": "an unreadable number in {utility}",
    "no_external_utility": "an item that external_utility has no value for",
    "negative_utility": "a negative {utility}, as returns and refunds have",
}
_HINTS = {
    "malformed_row": "A field that holds the delimiter must be in quotes.",
    "unreadable_order": "Order values are never sorted as text. They must be numbers, dates or times, "
    "in the form that --date-order and --decimal-mark give, if set.",
    "no_external_utility": "Add the missing items to external_utility, or leave them out with --exclude.",
}


class Invalid(NamedTuple):
    rows: int
    example: str


@dataclass
class Tally:
    invalid: dict[str, Invalid] = field(default_factory=dict)
    valid: int = 0
    scale: int = 0
    total: int = 0  # in units of this batch's own scale
    vanished: int = 0
    null_ids: Counter[str] = field(default_factory=Counter)  # rows whose id is a word like NULL

    def count(self, cause: str, rows: int, example: str) -> None:
        before = self.invalid.get(cause, Invalid(0, example))
        self.invalid[cause] = Invalid(before.rows + rows, before.example)


def merge(tallies: Sequence[Tally]) -> Tally:
    whole = Tally(scale=max((tally.scale for tally in tallies), default=0))
    for tally in tallies:
        whole.valid += tally.valid
        whole.total += tally.total * 10 ** (whole.scale - tally.scale)
        whole.vanished += tally.vanished
        whole.null_ids.update(tally.null_ids)
        for cause, invalid in tally.invalid.items():
            whole.count(cause, *invalid)
    whole.invalid = {cause: whole.invalid[cause] for cause in CAUSES if cause in whole.invalid}
    return whole


def conclude(
    tallies: Sequence[Tally], layout: ColumnRoles, options: InputOptions, text_columns: dict[str, str]
) -> InputFacts:
    tally = merge(tallies)
    if tally.invalid and options.on_invalid == "error":
        raise InputError(
            f"{_explain(tally, layout)}\nFix these rows, or pass --on-invalid drop (on_invalid='drop') to "
            "leave them out."
        )
    if tally.total >= MAX_TOTAL_UTILITY:
        raise InputError(_overflow(tally))
    if tally.invalid and not tally.valid:
        warn(f"Every row was dropped. {_explain(tally, layout)}")
    if tally.vanished:
        warn(
            f"{_rows(tally.vanished)} a utility that rounds to zero at {options.utility_decimals} decimal "
            "places. Raise utility_decimals (--utility-decimals) to keep such values."
        )
    for word, rows in sorted(tally.null_ids.items()):
        warn(
            f"{_rows(rows)} the id {word!r} in column {layout.sequence!r}, and that counts as one sequence. "
            "If it means that the id is unknown, blank it or filter it out."
        )
    return InputFacts(
        layout.item_type, tally.scale, {cause: each.rows for cause, each in tally.invalid.items()}, text_columns
    )


def _rows(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


def _explain(tally: Tally, layout: ColumnRoles) -> str:
    names = {
        "sequence": layout.sequence,
        "item": layout.item,
        "order": " or ".join(layout.orders),
        "utility": " or ".join(layout.utilities) or "external utility",
    }
    invalid = sum(each.rows for each in tally.invalid.values())
    lines = [f"{invalid:,} of {invalid + tally.valid:,} rows {'is' if invalid == 1 else 'are'} invalid:"]
    for cause, (rows, example) in tally.invalid.items():
        lines += [f"  {_rows(rows)} {CAUSES[cause].format(**names)} ({cause})", f"    for example: {example}"]
    return "\n".join(lines + [hint for cause, hint in _HINTS.items() if cause in tally.invalid])


def _overflow(tally: Tally) -> str:
    fewer = [less for less in range(tally.scale) if tally.total < MAX_TOTAL_UTILITY * 10 ** (tally.scale - less)]
    fix = (
        f"Lower utility_decimals (--utility-decimals) to {fewer[-1]} or less."
        if fewer
        else "No utility_decimals (--utility-decimals) is low enough: divide the utilities by a power of ten."
    )
    return (
        f"The utilities add up to {Decimal(tally.total).scaleb(-tally.scale):.3g}, which at {tally.scale} "
        f"decimal places could overflow exact 64-bit arithmetic. {fix}"
    )
