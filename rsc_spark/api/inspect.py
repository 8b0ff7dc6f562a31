"""`inspect`: what an input holds, and options to start mining it with."""

from __future__ import annotations

import os
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsc_spark.api.suggested_options import suggest
from rsc_spark.errors import InputError
from rsc_spark.formatting import escape_control_characters, format_amount, format_count
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.column_guessing import guess_columns
from rsc_spark.preprocess.data_profile import DataProfile, profile_database
from rsc_spark.preprocess.encoded_columns import is_list
from rsc_spark.preprocess.prepare import prepare
from rsc_spark.readers import dataframes, read_table


@dataclass(frozen=True)
class Inspection:
    """Print it, or pass its `options` to `mine`. Figures are of the valid rows."""

    detected: dict[str, Any]  # the file's format, guessed columns, and how text is read
    sequences: int
    events: int
    items: int
    total_utility: float
    lengths: dict[str, float]  # events in a sequence: min, median, mean, p99, max
    repeat_share: float  # of events, those of an item that their sequence had before
    basket_share: float  # of steps, those with several items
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
            "Events a sequence": [listed(self.lengths)],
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


def inspect(table: Any, **options: Any) -> Inspection:
    """Describe a table, or the files at a path, and suggest how to mine it.

    It takes `mine`'s input options, and guesses the columns that they leave open from their names.
    """
    if not isinstance(table, str | os.PathLike):
        return inspect_table(table, options, {}, ["INPUT"])
    rows, detected = read_table.read_and_describe([path := os.fspath(table)])
    return inspect_table(rows, options, detected, [path])


def inspect_table(
    table: Any, given: Mapping[str, Any], detected: Mapping[str, Any], source: Sequence[str]
) -> Inspection:
    """`source` is the words that give the command its input."""
    on_spark = dataframes.is_spark(table)
    table = table if on_spark else dataframes.to_arrow(table)
    is_list_by_name = (
        {name: kind.startswith("array") for name, kind in table.dtypes}
        if on_spark
        else {column.name: is_list(column.type) for column in table.schema}
    )
    guesses = guess_columns(list(is_list_by_name), given, is_list_by_name.get(given.get("item_col", "item"), False))
    options = {**guesses, **given}
    try:
        found = _findings(table, InputOptions.from_keywords(options | {"on_invalid": "drop"}))
    except InputError as error:
        guessed = f"\nThese were guessed: {shlex.join(_flags(guesses))}" if guesses else ""
        raise InputError(f"{error}{guessed}") from None
    profile, unit = found.profile, 10**found.facts.scale
    sequences, events = sum(profile.lengths.values()), sum(n * times for n, times in profile.lengths.items())
    options |= ({"on_invalid": "drop"} if found.facts.dropped_rows else {}) | suggest(found.sample, sequences)
    return Inspection(
        detected={
            **{name: repr(value) if name == "delimiter" else value for name, value in detected.items()},
            **{f"{name} (guessed)": _spelled(value) for name, value in guesses.items()},
            **found.facts.text_columns,
        },
        sequences=sequences,
        events=events,
        items=found.items,
        total_utility=profile.utility / unit,
        lengths=_spread(profile.lengths),
        repeat_share=profile.repeats / max(events, 1),
        basket_share=profile.baskets / max(profile.steps, 1),
        invalid_rows=found.facts.dropped_rows,
        heaviest_items=[row | {"utility": row["utility"] / unit} for row in found.heaviest_items.to_pylist()],
        heaviest_sequences=[{"sequence": key, "utility": u / unit, "events": n} for u, n, key in profile.heaviest],
        options=options,
        command=shlex.join(["rsc-spark", "mine", *source, "-o", "rules", *_flags(options)]),
    )


def _findings(table: Any, options: InputOptions) -> DataProfile:
    if not dataframes.is_spark(table):
        return profile_database(*prepare(table, options))
    from rsc_spark.engines.spark.profiling import profile_frame

    return profile_frame(table, options)


def _spelled(columns: str | list[str] | None) -> str:
    return " x ".join(columns) if isinstance(columns, list) else columns or "none; each row is worth 1"


def _spread(lengths: Counter[int]) -> dict[str, float]:
    values, times = np.array(sorted(lengths.items()) or [(0, 1)]).T
    least, median, high, most = values[
        np.searchsorted(np.cumsum(times), np.array([0, 0.5, 0.99, 1]) * times.sum())
    ].tolist()
    return {
        "min": least,
        "median": median,
        "mean": round(float(values @ times / times.sum()), 1),
        "p99": high,
        "max": most,
    }


def _flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    plain = InputOptions.from_keywords(
        {k: v for k, v in options.items() if k in InputOptions.__annotations__}
    ).to_json()
    for name, value in ((name, plain.get(name, value)) for name, value in options.items()):
        if value is None:
            words += ["--no-utility"] if name == "utility_col" else []
            continue
        for each in value if isinstance(value, list) else ["FILE" if isinstance(value, dict) else value]:
            words += [f"--{name.replace('_', '-')}", str(each)]
    return words
