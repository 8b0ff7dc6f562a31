"""`Inspection`: what `inspect` returns, and how it is printed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rsc_spark.formatting import escape_control_characters, format_amount, format_count


@dataclass(frozen=True)
class Inspection:
    """A description of an input. Print it, or pass its `options` to `mine`. Its figures cover the valid rows."""

    detected: dict[str, Any]  # the file's format, guessed columns, and how text is read
    sequences: int
    events: int
    items: int
    total_utility: float
    lengths: dict[str, float]  # events in a sequence: min, median, mean, p99, max
    repeat_share: float  # the share of events whose item occurred earlier in their sequence
    basket_share: float  # the share of steps that have several items
    invalid_rows: dict[str, int]  # by cause
    heaviest_items: list[dict[str, Any]]  # item, utility, support
    heaviest_sequences: list[dict[str, Any]]  # sequence, utility, events
    options: dict[str, Any]
    command: str

    def __repr__(self) -> str:
        def listed(figures: Mapping[str, Any]) -> str:
            return ", ".join(f"{name.replace('_', ' ')} {format_amount(value)}" for name, value in figures.items())

        def heaviest(rows: list[dict[str, Any]]) -> list[str]:
            return [f"{name}: {listed(dict(figures))}" for (_, name), *figures in (row.items() for row in rows)]

        sizes = (
            format_count(self.sequences, "sequence"),
            format_count(self.events, "event"),
            format_count(self.items, "item"),
        )
        sections = {
            "Detected": [f"{name}: {value}" for name, value in self.detected.items()],
            "Size": [f"{', '.join(sizes)}, total utility {format_amount(self.total_utility)}"],
            "Events per sequence": [listed(self.lengths)],
            "Repeats": [f"{self.repeat_share:.1%} of events repeat an item of their sequence"],
            "Baskets": [f"{self.basket_share:.1%} of steps hold several items"],
            "Invalid rows": [listed(self.invalid_rows) or "none"],
            "Heaviest items": heaviest(self.heaviest_items),
            "Heaviest sequences": heaviest(self.heaviest_sequences),
        }
        lines = [
            f"{'' if at else title:20}{escape_control_characters(text)}"
            for title, texts in sections.items()
            for at, text in enumerate(texts)
        ]
        return "\n".join([*lines, "", "Start with:", f"  {escape_control_characters(self.command)}"])
