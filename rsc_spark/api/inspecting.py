"""The work of `inspect`: guess the options, clean the input with them, and describe what comes out."""

from __future__ import annotations

import shlex
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsc_spark.api.inspection import Inspection
from rsc_spark.api.suggested_command import as_flags
from rsc_spark.api.suggested_options import suggest
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.errors import InputError, warn
from rsc_spark.formatting import format_count
from rsc_spark.ingest.guessing.input_guess import ROLES, InputGuess, guess_input
from rsc_spark.ingest.guessing.similar_items import similar_items_warning
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.data_profile import DataProfile

# Above this share of the rows, negative utilities are taken for losses, which are events, and not for returns.
_MOST_RETURNS = 0.1
_NO_COLUMN = {"order_col": "none; the rows are in order", "utility_col": "none; each row is worth 1"}


def inspect_on(
    engine: Engine, table: Table, given: Mapping[str, Any], detected: Mapping[str, Any], source: Sequence[str]
) -> Inspection:
    """`detected` is what reading found out, and `source` is the arguments that name the input in a command."""
    InputOptions.from_keywords(given)
    guess = guess_input(engine.sample(table), given)
    try:
        found = _profile(engine, table, guess, given)
    except InputError as error:
        guessed = f"\nThese were guessed: {shlex.join(as_flags(guess.options))}" if guess.options else ""
        raise InputError(f"{error}{guessed}") from None
    profile, unit = found.statistics, 10**found.facts.scale
    sequences, events = sum(profile.lengths.values()), sum(length * count for length, count in profile.lengths.items())
    input_options = {**guess.options, **given} | ({"on_invalid": "drop"} if found.facts.dropped_rows else {})
    options = input_options | suggest(found.sample, sequences)
    if found.sample is not None and (similar := similar_items_warning(found.sample.vocabulary)):
        warn(similar)
    guessed_columns = {name: value for name, value in guess.options.items() if name in ROLES}
    return Inspection(
        detected={
            **{name: repr(value) if name == "delimiter" else value for name, value in detected.items()},
            **{f"{name} (guessed)": _describe_columns(name, value) for name, value in guessed_columns.items()},
            **found.facts.text_columns,
        },
        sequences=sequences,
        events=events,
        items=found.items,
        total_utility=profile.utility / unit,
        lengths=_length_statistics(profile.lengths),
        repeat_share=profile.repeats / max(events, 1),
        basket_share=profile.baskets / max(profile.steps, 1),
        invalid_rows=found.facts.dropped_rows,
        heaviest_items=[row | {"utility": row["utility"] / unit} for row in found.heaviest_items.to_pylist()],
        heaviest_sequences=[{"sequence": key, "utility": u / unit, "events": n} for u, n, key in profile.heaviest],
        options=options,
        command=shlex.join(["rsc-spark", "mine", *source, "-o", "rules", *as_flags(options)]),
        discover_command=shlex.join(["rsc-spark", "discover", *source, "-o", "discovered", *as_flags(input_options)]),
        runners_up={
            name: [_describe_columns(name, each) for each in others] for name, others in guess.runners_up.items()
        },
        notes=[*guess.notes, *_notes_on_rows(found, sequences)],
    )


def _profile(engine: Engine, table: Table, guess: InputGuess, given: Mapping[str, Any]) -> DataProfile:
    """Clean the input. If that drops rows which are better kept at utility 0, amend the guess and clean it again."""
    options = {**guess.options, **given, "on_invalid": "drop"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = engine.profile(table, InputOptions.from_keywords(options))
    dropped, valid = found.facts.dropped_rows, found.facts.valid_rows
    negative = dropped.get("negative_utility", 0)
    needed = {
        "on_missing_utility": "missing_utility" in dropped,
        "on_negative_utility": negative > _MOST_RETURNS * (negative + valid),
    }
    if amendments := {name: "zero" for name, is_needed in needed.items() if is_needed and name not in options}:
        guess.options |= amendments
        return _profile(engine, table, guess, given)
    if dropped and not valid:
        details = " ".join(str(each.message).removeprefix("Every row was dropped. ") for each in caught)
        raise InputError(f"No row can be read. {details}")
    for each in caught:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return found


def _notes_on_rows(found: DataProfile, sequences: int) -> list[str]:
    """Say what the command does with imperfect rows, and warn too if it drops most of them."""
    notes, valid = [], found.facts.valid_rows
    if dropped := sum(found.facts.dropped_rows.values()):
        notes.append(f"The command drops {dropped:,} of {dropped + valid:,} rows as invalid.")
        if dropped > valid:
            cause = max(found.facts.dropped_rows, key=found.facts.dropped_rows.__getitem__).replace("_", " ")
            notes[-1] += f" That is most of the input, and the main cause is: {cause}. Check the columns."
            warn(notes[-1])
    notes += [
        f"The command keeps {format_count(rows, 'row')} with a {cause.replace('_', ' ')}, at utility 0."
        for cause, rows in found.facts.zeroed_rows.items()
    ]
    if sequences and found.statistics.steps == sequences:
        notes.append("Every sequence is a single step, so there can be no rules. Check --sequence-col and --order-col.")
    return notes


def _describe_columns(option: str, columns: str | list[str] | None) -> str:
    if isinstance(columns, list):
        return (" x " if option == "utility_col" else " + ").join(columns)
    return columns or _NO_COLUMN[option]


def _length_statistics(lengths: Counter[int]) -> dict[str, float]:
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
