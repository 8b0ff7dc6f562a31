"""Formatting numbers and users' text for messages, the terminal and the report."""

from __future__ import annotations

import re
from typing import SupportsFloat

# Control codes, and the Unicode marks that break a line or change its direction.
_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_DECIMAL_PLACES = {"confidence": 3, "improvement": 3, "lift": 2, "adjusted_lift": 2, "score": 2, "expected_support": 1}
# Each unit of time with its length in seconds, and the length from which it is used.
_TIME_UNITS = (("days", 86400, 2 * 86400), ("h", 3600, 3600), ("min", 60, 60), ("s", 1, 1), ("ms", 1e-3, 0))


def escape_control_characters(text: str) -> str:
    """Spell out control characters, so that a terminal shows them and does not act on them."""
    return _CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def format_count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_amount(number: SupportsFloat) -> str:
    value = float(number)
    return f"{value:g}" if 0 < value < 1e-6 else f"{round(value, 6):,}".removesuffix(".0")


def format_figure(column: str, value: float | None, delay_unit: str | None = None) -> str:
    """A number of an output column, rounded for reading."""
    if value is None or value != value:
        return "-"
    if column in ("median_delay", "p90_delay"):
        return _format_delay(value, delay_unit)
    if column in ("p_value", "q_value"):
        return f"{value:.3f}" if value >= 0.001 else f"{value:.0e}".replace("e-0", "e-") if value else "<1e-300"
    return f"{value:,.{_DECIMAL_PLACES[column]}f}" if column in _DECIMAL_PLACES else f"{value:,}"


def _format_delay(delay: float, unit: str | None) -> str:
    """`unit` is "days", "seconds", or None for the order column's own numbers."""
    if unit == "seconds":
        unit, length = next((name, length) for name, length, start in _TIME_UNITS if delay >= start)
        delay /= length
    number = f"{delay:.2g}" if delay < 1 else format_amount(round(delay, 1 if delay < 100 else 0))
    return f"{number} {'day' if (number, unit) == ('1', 'days') else unit}" if unit else number
