"""Counts the valid and invalid rows of each batch, and turns the totals into errors and warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import pyarrow as pa

from rsc_spark.data.sequence_database import InputMetadata, PositionUnit
from rsc_spark.data.ult import MAX_TOTAL_UTILITY
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.values import spellings
from rsc_spark.ingest.values.compounds import JOINT, PartsByText, refuse_lookalikes
from rsc_spark.ingest.values.numeric_times import UNIT_NAMES, mixed_epoch_units
from rsc_spark.options.definitions import InputOptions, Item

# A row is counted under the first cause that applies to it. These keys are also the keys of `dropped_rows`.
CAUSES = {
    "malformed_row": "more or fewer fields than the header",
    "mismatched_utility": "utilities that do not line up with the items",
    "mismatched_order": "times that do not line up with the items",
    "mismatched_item": "lists of different lengths in the columns of the item",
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
    "malformed_row": "In CSV, a field that holds the delimiter must be in quotes. "
    "If each line lists the items of one sequence, pass --format lists.",
    "unreadable_order": "Order values are never sorted as text. They must be numbers, dates or times, "
    "in the form that --date-order and --decimal-mark give, if set. For any other form, give --time-format.",
    "missing_utility": "To keep rows that have no utility, each worth 0, pass --on-missing-utility zero.",
    "negative_utility": "To keep rows that have a negative utility, each worth 0, pass --on-negative-utility zero.",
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
    zeroed: dict[str, int] = field(default_factory=dict)  # The rows that are kept at utility 0, by cause.
    overlaid: int = 0  # The rows that hold a whole sequence, and have the id of an earlier row.
    has_split_cells: bool = False
    excluded: set[Item] = field(default_factory=set)  # The items of `exclude` that occur.
    epoch_units: Counter[str] = field(default_factory=Counter)  # See `numeric_times.count_epoch_units`.
    doubtful_items: PartsByText = field(default_factory=dict)  # See `compounds.doubtful_joins`.
    decomposed_items: dict[str, str] = field(default_factory=dict)  # See `spellings.decomposed_items`.
    number_forms: set[str] = field(default_factory=set)  # See `spellings.number_forms`.
    merged_ids: set[spellings.Pair] = field(default_factory=set)
    alike_ids: set[spellings.Pair] = field(default_factory=set)
    compared_items: set[str] = field(default_factory=set)  # The driver looks for lookalikes among these.
    rounded: set[str] = field(default_factory=set)  # Which of "ids" and "items" have numbers such as 1.23457E+12.
    blank_parts: set[str] = field(default_factory=set)  # The columns of a compound id or item that have blanks.
    hints: set[str] = field(default_factory=set)  # What some invalid rows seem to be. See `odd_rows.py`.
    warnings: dict[str, str] = field(default_factory=dict)  # By subject, so that each is given once for all batches.

    def count(self, cause: str, rows: int, example: str) -> None:
        """Add invalid rows under a cause. The first example of each cause is kept."""
        before = self.invalid.get(cause, InvalidRows(0, example))
        self.invalid[cause] = InvalidRows(before.rows + rows, before.example)

    def note_spellings(self, ids: pa.Array, items: pa.Array) -> None:
        """Note the lookalikes among the distinct ids and items of a batch. Ids that are alike are in one batch."""
        self.alike_ids = spellings.lookalikes(ids)
        self.rounded = {name for name, each in (("ids", ids), ("items", items)) if spellings.has_rounded_numbers(each)}
        self.compared_items = spellings.comparable_sample(items).union(*spellings.lookalikes(items))

    def name_of(self, name: str, parts: Sequence[str], *, is_blank: bool) -> str:
        """Name the column of the id or the item. Of a compound that is blank, name the columns that have blanks."""
        blank = [part for part in parts if is_blank and part in self.blank_parts]
        return " or ".join(blank) or JOINT.join(parts) or name


def merge_counts(batch_counts: Sequence[RowCounts]) -> RowCounts:
    """Add up the counts of several batches, converting their total utilities to the finest scale among them."""
    merged = RowCounts(scale=max((counts.scale for counts in batch_counts), default=0))
    for counts in batch_counts:
        merged.valid += counts.valid
        merged.total += counts.total * 10 ** (merged.scale - counts.scale)
        merged.rounded_to_zero += counts.rounded_to_zero
        merged.null_ids.update(counts.null_ids)
        merged.zeroed = dict(sorted((Counter(merged.zeroed) + Counter(counts.zeroed)).items()))
        merged.overlaid += counts.overlaid
        merged.has_split_cells |= counts.has_split_cells
        for name in ("excluded", "number_forms", "merged_ids", "alike_ids", "compared_items", "blank_parts", "hints"):
            getattr(merged, name).update(getattr(counts, name))
        merged.rounded |= counts.rounded
        merged.epoch_units.update(counts.epoch_units)
        merged.decomposed_items |= counts.decomposed_items
        merged.warnings = counts.warnings | merged.warnings
        for text, parts in counts.doubtful_items.items():
            merged.doubtful_items.setdefault(text, set()).update(parts)
        for cause, invalid in counts.invalid.items():
            merged.count(cause, *invalid)
    merged.invalid = {cause: merged.invalid[cause] for cause in CAUSES if cause in merged.invalid}
    return merged


def check_row_counts(
    batch_counts: Sequence[RowCounts],
    roles: ColumnRoles,
    options: InputOptions,
    text_columns: dict[str, str],
    position_unit: PositionUnit = None,
) -> InputMetadata:
    """Raise or warn about what the batches counted, and return the facts that hold for the entire input."""
    counts = merge_counts(batch_counts)
    refuse_lookalikes(counts.doubtful_items, "item_col")
    if counts.invalid and options.on_invalid == "error":
        raise InputError(
            f"{_invalid_rows_message(counts, roles, options)}\nFix these rows, or pass --on-invalid drop "
            "(on_invalid='drop') to leave them out."
        )
    if counts.total >= MAX_TOTAL_UTILITY:
        raise InputError(_overflow_message(counts))
    _check_epoch_units(counts, roles, options)
    dropped = {cause: each.rows for cause, each in counts.invalid.items()}
    if counts.invalid and not counts.valid:
        warn(f"Every row was dropped. {_invalid_rows_message(counts, roles, options)}")
    elif dropped and options.warns_of_dropped_rows:
        causes = ", ".join(f"{rows:,} {cause.replace('_', ' ')}" for cause, rows in dropped.items())
        total = sum(dropped.values())
        warn(f"Dropped {total:,} of {total + counts.valid:,} rows, since on_invalid is 'drop': {causes}.")
    _warn_of_doubts(counts, roles, options)
    _warn_of_spellings(counts, roles)
    return InputMetadata(
        roles.item_type, counts.scale, dropped, text_columns, roles.shape, counts.zeroed, position_unit, counts.valid
    )


def _check_epoch_units(counts: RowCounts, roles: ColumnRoles, options: InputOptions) -> None:
    if units := mixed_epoch_units(counts.epoch_units):
        found = " and ".join(f"{counts.epoch_units[unit]:,} in {UNIT_NAMES[unit]}" for unit in units)
        problem = f"Column {roles.orders[0]!r} seems to mix units of time, with {found}, which would sort wrongly."
        if not options.time_unit:
            raise InputError(
                f"{problem} Convert them to one unit. If they do have one unit, name it with time_unit (--time-unit)."
            )
        warn(f"{problem} All are read as {UNIT_NAMES[options.time_unit]}.")


def _warn_of_doubts(counts: RowCounts, roles: ColumnRoles, options: InputOptions) -> None:
    for warning in counts.warnings.values():
        warn(warning)
    if counts.overlaid:
        warn(
            f"{_rows_have(counts.overlaid)} the id of an earlier row in column {roles.sequence!r}. Each row is read as "
            "a whole sequence, so the lists of one id are overlaid. If a row is one step, pass shape='baskets' "
            "(--shape baskets) with order_col (--order-col) or order_col=None (--no-order)."
        )
    absent = [str(item) for item in options.exclude or () if item not in counts.excluded]
    if absent and "exclude" not in options.inherited:
        warn(f"exclude names items that are not in the data: {quoted_list(absent)}. Check their spelling and case.")
    if options.item_separator and roles.separator and counts.valid and not counts.has_split_cells:
        options.warn_unused("item_separator", f"no cell of column {roles.item!r} holds {roles.separator!r}")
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


def _warn_of_spellings(counts: RowCounts, roles: ColumnRoles) -> None:
    merged_items = {(new, old) for old, new in roles.respellings.items() if ".0" in old and ".0" not in new}
    alike_items = spellings.lookalikes(pa.array(list(counts.compared_items), pa.string()))
    for things, column, merged, alike in (
        ("ids", roles.sequence, counts.merged_ids, counts.alike_ids),
        ("items", JOINT.join(roles.item_parts) or roles.item, merged_items, alike_items),
    ):
        if merged:
            warn(
                f"Column {column!r} writes whole numbers with and without a decimal point, such as "
                f"{spellings.describe_pairs(merged)}. Each pair counts as one."
            )
        if things in counts.rounded:
            warn(
                f"Some {things} in column {column!r} have the form 1.23457E+12, to which spreadsheets round long "
                f"numbers, so different {things} may count as one. Export that column as text."
            )
        if alike:
            warn(
                f"Some {things} in column {column!r} are spelled nearly alike, and count as different {things}: "
                f"{spellings.describe_pairs(alike)}. If they are the same, spell them alike."
            )


def _rows_have(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


def _invalid_rows_message(counts: RowCounts, roles: ColumnRoles, options: InputOptions) -> str:
    names = {
        "sequence": counts.name_of(str(roles.sequence), roles.sequence_parts, is_blank=True),
        "item": counts.name_of(roles.item, roles.item_parts, is_blank=True),
        "order": " or ".join(roles.orders),
        "utility": " or ".join(roles.utilities) or "external utility",
    }
    invalid = sum(each.rows for each in counts.invalid.values())
    lines = [f"{invalid:,} of {invalid + counts.valid:,} rows {'is' if invalid == 1 else 'are'} invalid:"]
    for cause, (rows, example) in counts.invalid.items():
        lines += [f"  {_rows_have(rows)} {CAUSES[cause].format(**names)} ({cause})", f"    for example: {example}"]
    # Advice on formats would mislead if the only invalid rows are those that are no events.
    advice = dict(_HINTS)
    if options.time_format:
        advice["unreadable_order"] = f"Each value must fit the pattern {options.time_format!r} of --time-format."
    hints = [hint for cause, hint in advice.items() if cause in counts.invalid and invalid > len(counts.hints)]
    return "\n".join(lines + sorted(counts.hints) + hints)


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
