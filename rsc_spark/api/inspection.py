"""`Inspection`: what `inspect` returns, and how it is printed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rsc_spark.formatting import escape_control_characters, format_amount, format_count


@dataclass(frozen=True)
class Inspection:
    """A description of an input. Print it, or pass its `options` to `mine`. Its figures cover the valid rows.

    Attributes:
        detected: The format of the files, the columns that were guessed, and how text is read.
        sequences, events, items: How many of each there are. `items` counts distinct items.
        total_utility: The sum of the utilities of all events.
        lengths: The min, median, mean, p99 and max of the number of events in a sequence.
        repeat_share: The share of events whose item occurred earlier in their sequence.
        basket_share: The share of steps that have several items.
        invalid_rows: The number of invalid rows, by cause.
        heaviest_items: The items of the highest utility, each with its `item`, `utility` and `support`.
        heaviest_sequences: The sequences of the highest utility, each with its `sequence`, `utility` and `events`.
        options: Keywords for `mine` to start from.
        command: The same options as a command line.
        discover_command: A `discover` command for the same input, which needs no thresholds.
        runners_up: For each option whose column was guessed, the next best columns.
        notes: What to check before trusting the command, and what it does with imperfect rows.
    """

    detected: dict[str, Any]
    sequences: int
    events: int
    items: int
    total_utility: float
    lengths: dict[str, float]
    repeat_share: float
    basket_share: float
    invalid_rows: dict[str, int]
    heaviest_items: list[dict[str, Any]]
    heaviest_sequences: list[dict[str, Any]]
    options: dict[str, Any]
    command: str
    discover_command: str = ""
    runners_up: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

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
            "Runners-up": [f"{name}: {', '.join(others)}" for name, others in self.runners_up.items()],
            "Size": [f"{', '.join(sizes)}, total utility {format_amount(self.total_utility)}"],
            "Events per sequence": [listed(self.lengths)],
            "Repeats": [f"{self.repeat_share:.1%} of events repeat an item of their sequence"],
            "Baskets": [f"{self.basket_share:.1%} of steps hold several items"],
            "Invalid rows": [listed(self.invalid_rows) or "none"],
            "Heaviest items": heaviest(self.heaviest_items),
            "Heaviest sequences": heaviest(self.heaviest_sequences),
            "Notes": self.notes,
        }
        lines = [
            f"{'' if at else title:20}{escape_control_characters(text)}"
            for title, texts in sections.items()
            for at, text in enumerate(texts)
        ]
        commands = {"For the rules that beat chance:": self.discover_command, "Start with:": self.command}
        lines += [f"\n{title}\n  {escape_control_characters(text)}" for title, text in commands.items() if text]
        return "\n".join(lines)
