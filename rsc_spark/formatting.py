"""Figures and users' text, as messages, the terminal and the page show them."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, SupportsFloat

if TYPE_CHECKING:
    from rsc_spark.output.manifest import Summary

# Control codes, and the Unicode marks that break a line or turn its direction.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    """Text that is shown and not obeyed."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(number: SupportsFloat) -> str:
    value = float(number)
    return f"{value:g}" if 0 < value < 1e-6 else f"{round(value, 6):,}".removesuffix(".0")


def headline(summary: Summary, shown: int) -> str:
    best = f"The best {shown:,} of " if 0 < shown < summary.rules else ""
    return (
        f"{best}{count(summary.rules, 'rule')} with utility >= {amount(summary.min_utility)} and confidence >= "
        f"{summary.options.get('min_confidence')}, from {count(summary.sequences, 'sequence')} "
        f"({count(summary.events, 'event')}, total utility {amount(summary.total_utility)})."
    )
