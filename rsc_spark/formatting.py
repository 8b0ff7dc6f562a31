"""Formatting numbers and users' text for messages, the terminal and the report."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, SupportsFloat

if TYPE_CHECKING:
    from rsc_spark.output.manifest import Summary

# Control codes, and the Unicode marks that break a line or change its direction.
_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escape_control_characters(text: str) -> str:
    """Spell out control characters, so that a terminal shows them and does not act on them."""
    return _CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def format_count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_amount(number: SupportsFloat) -> str:
    value = float(number)
    return f"{value:g}" if 0 < value < 1e-6 else f"{round(value, 6):,}".removesuffix(".0")


def summary_sentence(summary: Summary, shown: int) -> str:
    """One sentence on what a run found. `shown` is the number of its rules that are displayed with the sentence."""
    best = f"The best {shown:,} of " if 0 < shown < summary.rules else ""
    rules, sequences = format_count(summary.rules, "rule"), format_count(summary.sequences, "sequence")
    return (
        f"{best}{rules} with utility >= {format_amount(summary.min_utility)} and confidence >= "
        f"{summary.options.get('min_confidence')}, from {sequences} "
        f"({format_count(summary.events, 'event')}, total utility {format_amount(summary.total_utility)})."
    )
