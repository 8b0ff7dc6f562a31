"""From the evidence of all batches to one recipe for reading every batch."""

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
from rsc_spark.preprocess.event_rows import Rows
from rsc_spark.preprocess.external_utility import External
from rsc_spark.preprocess.format_evidence import Evidence, decide_date_order, decide_mark, evidence_of
from rsc_spark.preprocess.times import DAY_SECONDS

Survey = dict[str, Evidence]  # by column of text


@dataclass(frozen=True)
class Spelling:
    """How one column's text is read."""

    kind: str = "numbers"  # or "dates", or "clocks": times of day with no date
    mark: str = "."
    date_order: str = "ymd"


@dataclass(frozen=True)
class Recipe:
    """All that `clean` needs beside the rows."""

    spellings: dict[str, Spelling]
    external: External | None
    utility_decimals: int
    repeats: str
    max_gap: Fraction | None  # in seconds if the first order column holds times, else in its own units
    max_step_gap: int | None

    def described(self) -> dict[str, str]:
        words = {"numbers": "numbers, decimal mark {1!r}", "dates": "dates, {2}", "clocks": "times of day"}
        return {name: words[each.kind].format(*astuple(each)) for name, each in self.spellings.items()}


def survey(rows: Rows) -> Survey:
    return {
        name: evidence_of(column, times=name in rows.orders)
        for name, column in (rows.utilities | rows.orders).items()
        if is_text(column.values.type)
    }


def merged(surveys: Iterable[Survey]) -> Survey:
    columns: Survey = {}
    for each in surveys:
        for name, evidence in each.items():
            columns.setdefault(name, Evidence()).add(evidence)
    return columns


def settle(surveys: Iterable[Survey], layout: ColumnRoles, options: InputOptions, external: External | None) -> Recipe:
    columns = merged(surveys)
    spellings = {name: _spelling(name, columns, options) for name in columns}
    gap = None if options.max_gap is None else _gap(options.max_gap, layout, columns)
    return Recipe(spellings, external, options.utility_decimals, options.repeats, gap, options.max_step_gap)


def _spelling(name: str, columns: Survey, options: InputOptions) -> Spelling:
    evidence = columns[name]
    if evidence.kind == "numbers":
        if len(evidence.currencies) > 1:
            signs = " ".join(sorted(evidence.currencies))
            warn(f"Column {name!r} mixes currencies ({signs}). Its amounts are added as if they were one.")
        numeric = [other for other in columns.values() if other.kind == "numbers"]
        return Spelling(mark=options.decimal_mark or decide_mark(name, evidence, numeric))
    if evidence.kind == "clocks":
        return Spelling("clocks")
    if 0 < evidence.rows["zoned"] < evidence.rows["dates"]:
        warn(f"Only some times in column {name!r} have a zone. The others are read as UTC.")
    return Spelling("dates", date_order=options.date_order or decide_date_order(name, evidence))


def _gap(gap: Decimal | Duration, layout: ColumnRoles, columns: Survey) -> Fraction:
    unit = _unit(layout, columns)
    ordered_by = f"column {layout.orders[0]!r}" if layout.orders else "the position in a list"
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


def _unit(layout: ColumnRoles, columns: Survey) -> str | None:
    """What the first order column holds; None when it has no readable value to tell by."""
    if not layout.orders:
        return "numbers"
    kind = layout.types[layout.orders[0]]
    if not is_text(kind):
        return "days" if pa.types.is_date(kind) else "times" if pa.types.is_temporal(kind) else "numbers"
    evidence = columns.get(layout.orders[0], Evidence())
    if evidence.kind == "numbers":
        return "numbers" if evidence.rows["numbers"] else None
    return "days" if evidence.kind == "dates" and not evidence.rows["timed"] else "times"
