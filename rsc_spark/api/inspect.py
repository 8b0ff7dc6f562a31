"""`inspect`: what an input holds, and options to start mining it with."""

from __future__ import annotations

import os
import shlex
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rsc_spark.api.suggested_command import as_argument, as_flags
from rsc_spark.api.suggested_options import suggest
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.errors import InputError, warn
from rsc_spark.formatting import escape_control_characters, format_amount, format_count
from rsc_spark.ingest.guessing.input_guess import ROLES, InputGuess, guess_input
from rsc_spark.ingest.guessing.similar_items import similar_items_warning
from rsc_spark.options.definitions import InputOptions
from rsc_spark.options.signatures import NotGiven, keywords_of, takes_options
from rsc_spark.options.typed_keywords import InputKeywords
from rsc_spark.pipeline import advice, data_profile
from rsc_spark.pipeline.data_profile import DataProfile

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Above this share of the rows, negative utilities are taken for losses, which are events, and not for returns.
_MOST_RETURNS = 0.1
_NO_COLUMN = {"order_col": "none; the rows are in order", "utility_col": "none; each row is worth 1"}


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


@takes_options(InputKeywords, keywords_of(InputOptions, NotGiven.AUTO))
def inspect(table: Any, **options: Unpack[InputKeywords]) -> Inspection:
    """Describe a table, or the files at a path, and suggest options to mine it with.

    The default AUTO means that a column is guessed from its name and its values, and that any other option has the
    default that it has in `mine`, unless the data needs another.

    Args:
        table: A Spark, pandas, Polars or Arrow table, or a file, folder or glob.

    Returns:
        An `Inspection`. Print it, or pass its `options` to `mine`.
    """
    # The suggested command has its flags in the same order, however the keywords were ordered.
    given = dict(sorted(options.items(), key=lambda option: list(InputKeywords.__annotations__).index(option[0])))
    engine = engine_for_table(table)
    if not isinstance(table, str | os.PathLike):
        return inspect_on(engine, engine.accept(table), given, {}, ["INPUT"])
    rows, detected = engine.read([path := os.fspath(table)], None)
    return inspect_on(engine, rows, given, detected, [as_argument(path)])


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
    if sequences and "min_support" not in options:
        guess.notes.append(
            "The trial found no rule that enough sequences share, so the command sets no --min-support, and its rules "
            "may each come from one sequence."
        )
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
        notes=[
            *guess.notes,
            *_notes_on_rows(found, sequences),
            *_notes_on_dominance(found, sequences, events, options),
        ],
    )


def _profile(engine: Engine, table: Table, guess: InputGuess, given: Mapping[str, Any]) -> DataProfile:
    """Clean the input. If that drops rows which are better kept at utility 0, amend the guess and clean it again."""
    options = {**guess.options, **given, "on_invalid": "drop"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = data_profile.profile(engine, table, InputOptions.from_keywords(options))
    dropped, valid = found.facts.dropped_rows, found.facts.valid_rows
    negative = dropped.get("negative_utility", 0)
    needed = {
        "on_missing_utility": "missing_utility" in dropped,
        "on_negative_utility": negative > _MOST_RETURNS * (negative + valid),
    }
    if amendments := {name: "zero" for name, is_needed in needed.items() if is_needed and name not in options}:
        guess.options |= amendments
        return _profile(engine, table, guess, given)
    if valid and not found.statistics.utility and (columns := options.get("utility_col", "utility")):
        zeros = f"Every utility in {_describe_columns('utility_col', columns)} is 0"
        if "utility_col" not in given and given.get("external_utility") is None:
            guess.options["utility_col"] = None
            guess.options.pop("on_missing_utility", None)
            guess.options.pop("on_negative_utility", None)
            guess.notes.append(f"{zeros}, so each row is taken to be worth 1. Or name a column with --utility-col.")
            return _profile(engine, table, guess, given)
        guess.notes.append(f"{zeros}, so all rules are worth the same. Name another column, or pass --no-utility.")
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


def _notes_on_dominance(found: DataProfile, sequences: int, events: int, options: dict[str, Any]) -> list[str]:
    """Name a sequence that holds much of the events or of the utility."""
    profile = found.statistics
    if note := advice.dominant_sequence(*found.longest, sequences, events, has_sessions="session_gap" in options):
        return [note]
    return [
        f"Sequence {key!r} has {utility / profile.utility:.0%} of all utility, so the rules that it holds will rank "
        "first. If its values are a mistake, remove its rows. To rank by what is common, pass --no-utility."
        for utility, _, key in profile.heaviest[:1]
        if options.get("utility_col", "utility") is not None and advice.dominates(utility, profile.utility, sequences)
    ]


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
