"""Counts the valid and invalid rows of each batch, and turns the totals into errors and warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.sequence_database import InputMetadata
from rsc_spark.search.ult import MAX_TOTAL_UTILITY

# A row is counted under the first cause that applies to it. These keys are also the keys of `dropped_rows`.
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


class InvalidRows(NamedTuple):
    rows: int
    example: str


@dataclass
class RowCounts:
    """What `clean` counted in one batch, or the sum over several batches."""

    invalid: dict[str, InvalidRows] = field(default_factory=dict)
    valid: int = 0
    scale: int = 0
    total: int = 0  # The total utility, in units of 10 ** -scale.
    rounded_to_zero: int = 0
    null_ids: Counter[str] = field(default_factory=Counter)  # The rows whose id is a word like NULL, by word.

    def count(self, cause: str, rows: int, example: str) -> None:
        """Add invalid rows under a cause. The first example of each cause is kept."""
        before = self.invalid.get(cause, InvalidRows(0, example))
        self.invalid[cause] = InvalidRows(before.rows + rows, before.example)


def merge_counts(batch_counts: Sequence[RowCounts]) -> RowCounts:
    """Add up the counts of several batches, converting their total utilities to the finest scale among them."""
    merged = RowCounts(scale=max((counts.scale for counts in batch_counts), default=0))
    for counts in batch_counts:
        merged.valid += counts.valid
        merged.total += counts.total * 10 ** (merged.scale - counts.scale)
        merged.rounded_to_zero += counts.rounded_to_zero
        merged.null_ids.update(counts.null_ids)
        for cause, invalid in counts.invalid.items():
            merged.count(cause, *invalid)
    merged.invalid = {cause: merged.invalid[cause] for cause in CAUSES if cause in merged.invalid}
    return merged


def check_row_counts(
    batch_counts: Sequence[RowCounts], roles: ColumnRoles, options: InputOptions, text_columns: dict[str, str]
) -> InputMetadata:
    """Raise or warn about what the batches counted, and return the facts that hold for the entire input."""
    counts = merge_counts(batch_counts)
    if counts.invalid and options.on_invalid == "error":
        raise InputError(
            f"{_invalid_rows_message(counts, roles)}\nFix these rows, or pass --on-invalid drop (on_invalid='drop') to "
            "leave them out."
        )
    if counts.total >= MAX_TOTAL_UTILITY:
        raise InputError(_overflow_message(counts))
    if counts.invalid and not counts.valid:
        warn(f"Every row was dropped. {_invalid_rows_message(counts, roles)}")
    if counts.rounded_to_zero:
        warn(
            f"{_rows_have(counts.rounded_to_zero)} a utility that rounds to zero at {options.utility_decimals} decimal "
            "places. Raise utility_decimals (--utility-decimals) to keep such values."
        )
    for word, rows in sorted(counts.null_ids.items()):
        warn(
            f"{_rows_have(rows)} the id {word!r} in column {roles.sequence!r}, and that counts as one sequence. "
            "If it means that the id is unknown, blank it or filter it out."
        )
    return InputMetadata(
        roles.item_type, counts.scale, {cause: each.rows for cause, each in counts.invalid.items()}, text_columns
    )


def _rows_have(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


def _invalid_rows_message(counts: RowCounts, roles: ColumnRoles) -> str:
    names = {
        "sequence": roles.sequence,
        "item": roles.item,
        "order": " or ".join(roles.orders),
        "utility": " or ".join(roles.utilities) or "external utility",
    }
    invalid = sum(each.rows for each in counts.invalid.values())
    lines = [f"{invalid:,} of {invalid + counts.valid:,} rows {'is' if invalid == 1 else 'are'} invalid:"]
    for cause, (rows, example) in counts.invalid.items():
        lines += [f"  {_rows_have(rows)} {CAUSES[cause].format(**names)} ({cause})", f"    for example: {example}"]
    return "\n".join(lines + [hint for cause, hint in _HINTS.items() if cause in counts.invalid])


def _overflow_message(counts: RowCounts) -> str:
    fewer = [less for less in range(counts.scale) if counts.total < MAX_TOTAL_UTILITY * 10 ** (counts.scale - less)]
    fix = (
        f"Lower utility_decimals (--utility-decimals) to {fewer[-1]} or less."
        if fewer
        else "No utility_decimals (--utility-decimals) is low enough, so divide the utilities by a power of ten."
    )
    return (
        f"The utilities add up to {Decimal(counts.total).scaleb(-counts.scale):.3g}, which at {counts.scale} "
        f"decimal places could overflow exact 64-bit arithmetic. {fix}"
    )
