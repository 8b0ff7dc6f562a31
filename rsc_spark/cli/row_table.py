"""Lays out rules, recommendations or occurrences as a table for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rsc_spark.cli import terminal
from rsc_spark.formatting import format_amount, format_figure

if TYPE_CHECKING:
    import pyarrow as pa

    from rsc_spark.kinds import RuleKind

_ONLY_IF_SORTED_BY = ("antecedent_support", "consequent_support", "expected_support", "p_value")
_LEFT_OUT_FIRST = ("p90_delay", "improvement", "lift", "median_delay", "q_value")
_ROOM_FOR_RULES = 34  # A narrow terminal loses figures before its rules get fewer characters than this.
_GAP = 2


def print_rows(
    table: pa.Table, kind: RuleKind, names: Mapping[str, str], delay_unit: str | None = None, sort: str | None = None
) -> None:
    """Print a few rows. An antecedent and its consequent share one column."""
    import pyarrow as pa

    if not len(table):
        return
    columns = {}
    for name in table.column_names:
        if name == "antecedent":
            sides = zip(table[name].to_pylist(), table["consequent"].to_pylist(), strict=True)
            columns["rule"] = [kind.format_rule(*rule, names) for rule in sides]
        elif name != "consequent" and (name == sort or name not in _ONLY_IF_SORTED_BY):
            columns[name] = _cells(name, terminal.plain_values(table[name]), names, delay_unit)
    numeric = [
        column.name
        for column in table.schema
        if (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)) and column.name != "item"
    ]
    width, left_out = terminal.width(), []
    is_crowded = width is not None and len(columns) > 5
    for name in _LEFT_OUT_FIRST if is_crowded else ():
        if name in columns and name != sort and _needed_width(columns) > (width or 0):
            left_out.append(name)
            del columns[name]
    terminal.print_table(columns, numeric, compact=is_crowded)
    if left_out:
        terminal.note(f"The terminal is too narrow for {', '.join(left_out)}. Widen it, or use export or report.")


def _needed_width(columns: Mapping[str, list[str]]) -> int:
    widths = {name: max(map(len, [*terminal.heading_lines(name), *cells])) for name, cells in columns.items()}
    widths["rule"] = min(widths["rule"], _ROOM_FOR_RULES)
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _cells(name: str, values: list[Any], names: Mapping[str, str], delay_unit: str | None) -> list[str]:
    if name == "utility":  # every row gets the same number of decimal places, the fewest that lose nothing
        places = max(len(format_amount(value).partition(".")[2]) for value in values)
        return [f"{value:,.{places}f}" if not 0 < value < 1e-6 else format_amount(value) for value in values]
    if name == "item":
        return [names.get(str(value), str(value)) for value in values]
    if name in ("sequence", "order"):
        return list(map(_plain_text, values))
    return [format_figure(name, value, delay_unit) for value in values]


def _plain_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_plain_text, value))
    if isinstance(value, dict):
        return " ".join(map(_plain_text, value.values()))
    return "-" if value is None else str(value)
