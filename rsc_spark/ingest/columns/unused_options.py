"""Warns of options that say how to parse values that the input does not have."""

from __future__ import annotations

from collections.abc import Mapping

from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.values.format_evidence import FormatEvidence
from rsc_spark.options.definitions import InputOptions


def warn_of_unused_formats(options: InputOptions, roles: ColumnRoles, texts: Mapping[str, FormatEvidence]) -> None:
    """`texts` has the evidence of each order or utility column that holds text."""
    has_numbers = options.external_utility is not None or any(each.kind == "numbers" for each in texts.values())
    if options.decimal_mark and not has_numbers:
        options.warn_unused("decimal_mark", "no order or utility column holds numbers as text")
    if options.date_order and not any(each.ambiguous_dates for each in texts.values()):
        options.warn_unused("date_order", "no order column holds text such as 03/04/2024")
    if options.ties == "rows" and not roles.orders:
        options.warn_unused("ties", "no order column is in use")
    if options.on_missing_utility == "zero" and not roles.utilities:
        options.warn_unused("on_missing_utility", "there is no utility column")
    if options.on_negative_utility == "zero" and not roles.utilities and options.external_utility is None:
        options.warn_unused("on_negative_utility", "there is no utility column")
