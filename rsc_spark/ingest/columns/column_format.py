"""How the values of one column are parsed."""

from __future__ import annotations

from dataclasses import dataclass

from rsc_spark.ingest.values.numeric_times import UNIT_NAMES


@dataclass(frozen=True)
class ColumnFormat:
    kind: str = "numbers"  # One of "numbers", "dates", "clocks" (times of day without a date) and "months" (names).
    mark: str = "."
    date_order: str = "ymd"
    pattern: str | None = None  # For dates and clocks, a strptime pattern that replaces detection.
    time_unit: str | None = None  # For numbers that are times, their unit.
    zones: tuple[tuple[str, int], ...] = ()  # Abbreviations that mean something else here, with their offsets.
    fraction_digits: int = 0  # If the fractions of a second lack their leading zeros, their full width.

    def __str__(self) -> str:
        if self.kind == "numbers":
            return (
                f"times in {UNIT_NAMES[self.time_unit]}" if self.time_unit else f"numbers, decimal mark {self.mark!r}"
            )
        if self.kind == "dates":
            return f"dates, {self.pattern or self.date_order}"
        return "names of months" if self.kind == "months" else ", ".join(filter(None, ["times of day", self.pattern]))
