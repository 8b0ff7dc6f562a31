"""Combines the format evidence of all batches into one set of rules by which every batch is parsed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.validators import Duration
from rsc_spark.preprocess.column_roles import ColumnRoles
from rsc_spark.preprocess.encoded_columns import is_text
from rsc_spark.preprocess.event_rows import EventRows
from rsc_spark.preprocess.external_utility import ExternalUtility
from rsc_spark.preprocess.format_evidence import FormatEvidence, column_evidence, decide_date_order, decide_decimal_mark
from rsc_spark.preprocess.times import DAY_SECONDS

EvidenceByColumn = dict[str, FormatEvidence]  # The keys are the names of the text columns.


@dataclass(frozen=True)
class ColumnFormat:
    """How the text of one column is parsed."""

    kind: str = "numbers"  # One of "numbers", "dates" and "clocks" (times of day without a date).
    mark: str = "."
    date_order: str = "ymd"


@dataclass(frozen=True)
class ParsingRules:
    """Everything that `clean` needs besides the rows. It is decided once for the entire input."""

    column_formats: dict[str, ColumnFormat]
    external: ExternalUtility | None
    utility_decimals: int
    repeats: str
    max_gap: Fraction | None  # In seconds if the first order column holds times, and otherwise in its own units.
    max_step_gap: int | None

    def describe_formats(self) -> dict[str, str]:
        """Describe in words how each text column is parsed."""
        words = {"numbers": "numbers, decimal mark {1!r}", "dates": "dates, {2}", "clocks": "times of day"}
        return {name: words[each.kind].format(*astuple(each)) for name, each in self.column_formats.items()}


def collect_evidence(rows: EventRows) -> EvidenceByColumn:
    """Collect the format evidence of one batch, for each order or utility column that holds text."""
    return {
        name: column_evidence(column, times=name in rows.orders)
        for name, column in (rows.utilities | rows.orders).items()
        if is_text(column.values.type)
    }


def merge_evidence(batch_evidence: Iterable[EvidenceByColumn]) -> EvidenceByColumn:
    columns: EvidenceByColumn = {}
    for each in batch_evidence:
        for name, evidence in each.items():
            columns.setdefault(name, FormatEvidence()).add(evidence)
    return columns


def decide_parsing_rules(
    batch_evidence: Iterable[EvidenceByColumn],
    roles: ColumnRoles,
    options: InputOptions,
    external: ExternalUtility | None,
) -> ParsingRules:
    """Decide the rules from the evidence of all batches. An explicit option overrides the evidence."""
    columns = merge_evidence(batch_evidence)
    column_formats = {name: _decide_column_format(name, columns, options) for name in columns}
    gap = None if options.max_gap is None else _convert_max_gap(options.max_gap, roles, columns)
    return ParsingRules(column_formats, external, options.utility_decimals, options.repeats, gap, options.max_step_gap)


def _decide_column_format(name: str, columns: EvidenceByColumn, options: InputOptions) -> ColumnFormat:
    evidence = columns[name]
    if evidence.kind == "numbers":
        if len(evidence.currencies) > 1:
            signs = " ".join(sorted(evidence.currencies))
            warn(f"Column {name!r} mixes currencies ({signs}). Its amounts are added as if they were one.")
        numeric = [other for other in columns.values() if other.kind == "numbers"]
        return ColumnFormat(mark=options.decimal_mark or decide_decimal_mark(name, evidence, numeric))
    if evidence.kind == "clocks":
        return ColumnFormat("clocks")
    if 0 < evidence.rows["zoned"] < evidence.rows["dates"]:
        warn(f"Only some times in column {name!r} have a zone. The others are read as UTC.")
    return ColumnFormat("dates", date_order=options.date_order or decide_date_order(name, evidence))


def _convert_max_gap(gap: Decimal | Duration, roles: ColumnRoles, columns: EvidenceByColumn) -> Fraction:
    """Convert `max_gap` to seconds if the first order column holds dates or times. Refuse a gap in the wrong unit."""
    unit = _order_unit(roles, columns)
    ordered_by = f"column {roles.orders[0]!r}" if roles.orders else "the position in a list"
    if isinstance(gap, Duration):
        seconds = Fraction(gap.nanoseconds, 10**9)
        if unit == "numbers":
            raise InputError(
                f"max_gap (--max-gap) is {gap}, a length of time, but the order is {ordered_by}, which is in "
                f"plain numbers. Give it in those units: {float(seconds):.15g} if they are seconds."
            )
        return seconds
    if unit == "times" and gap:
        raise InputError(
            f"max_gap (--max-gap) needs a unit, since {ordered_by} holds times: write '{gap}s', '{gap}min', "
            f"'{gap}h' or '{gap}d'."
        )
    return Fraction(gap) * (DAY_SECONDS if unit == "days" else 1)


def _order_unit(roles: ColumnRoles, columns: EvidenceByColumn) -> str | None:
    """Return "numbers", "days" or "times" for the first order column, or None if it has no readable value."""
    if not roles.orders:
        return "numbers"
    kind = roles.types[roles.orders[0]]
    if not is_text(kind):
        return "days" if pa.types.is_date(kind) else "times" if pa.types.is_temporal(kind) else "numbers"
    evidence = columns.get(roles.orders[0], FormatEvidence())
    if evidence.kind == "numbers":
        return "numbers" if evidence.rows["numbers"] else None
    return "days" if evidence.kind == "dates" and not evidence.rows["timed"] else "times"
