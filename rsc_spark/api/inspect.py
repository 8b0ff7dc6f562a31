"""`inspect`: what an input holds, and options to start mining it with."""

from __future__ import annotations

import os
from datetime import timedelta
from typing import Any, Literal

from rsc_spark.api.inspecting import inspect_on
from rsc_spark.api.inspection import Inspection
from rsc_spark.api.suggested_command import as_argument
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.options.keywords import (
    AUTO,
    Columns,
    Items,
    NotGiven,
    Number,
    explain_unknown_keywords,
    given_options,
)


@explain_unknown_keywords
def inspect(
    table: Any,
    *,
    sequence_col: str | Columns | NotGiven = AUTO,
    order_col: Columns | NotGiven | None = AUTO,
    item_col: str | Columns | NotGiven = AUTO,
    utility_col: Columns | NotGiven | None = AUTO,
    shape: Literal["events", "baskets", "sequences"] | NotGiven | None = AUTO,
    item_separator: str | NotGiven | None = AUTO,
    external_utility: Any = AUTO,
    exclude: Items | NotGiven | None = AUTO,
    repeats: Literal["keep", "max", "first"] | NotGiven = AUTO,
    on_invalid: Literal["error", "drop"] | NotGiven = AUTO,
    on_missing_utility: Literal["invalid", "zero"] | NotGiven = AUTO,
    on_negative_utility: Literal["invalid", "zero"] | NotGiven = AUTO,
    utility_decimals: int | NotGiven = AUTO,
    decimal_mark: Literal[".", ","] | NotGiven | None = AUTO,
    date_order: Literal["dmy", "mdy", "ymd"] | NotGiven | None = AUTO,
    time_format: str | NotGiven | None = AUTO,
    time_unit: Literal["s", "ms", "us", "ns"] | NotGiven | None = AUTO,
    session_gap: Number | timedelta | NotGiven | None = AUTO,
    max_gap: Number | timedelta | NotGiven | None = AUTO,
    max_step_gap: int | NotGiven | None = AUTO,
    min_gap: Number | timedelta | NotGiven | None = AUTO,
    max_span: Number | timedelta | NotGiven | None = AUTO,
) -> Inspection:
    """Describe a table, or the files at a path, and suggest options to mine it with.

    The default AUTO means that a column is guessed from its name and its values, and that any other option has the
    default that it has in `mine`, unless the data needs another.

    Args:
        table: A Spark, pandas, Polars or Arrow table, or a file, folder or glob.
        sequence_col: Column or columns that identify the sequence of an event, such as a customer id.
        order_col: Column or columns that put the events of a sequence in order. With none, the rows are in order, and
            each is a step.
        item_col: Column or columns that hold the item, or a list of items.
        utility_col: Column or columns whose product is the utility of an event, such as quantity and price. With
            none, each row is worth 1.
        shape: What a row is: one event (events), one step with a list of items (baskets) or a whole sequence
            (sequences). It is detected if not given.
        item_separator: Text that splits a cell into a list of items, such as the > in 'ad > mail > buy'.
        external_utility: A table of each item and its value. The utility of an event is multiplied by the value of
            its item.
        exclude: Items whose rows are left out of the input.
        repeats: Which events to use when an item occurs more than once in a sequence: all of them (keep), the most
            valuable (max) or the earliest (first).
        on_invalid: What to do with invalid rows: stop the run (error), or count them and leave them out (drop).
        on_missing_utility: Whether a row with a blank utility is invalid (invalid), or is counted and kept at utility
            0 (zero).
        on_negative_utility: Whether a row with a negative utility is invalid (invalid), or is counted and kept at
            utility 0 (zero).
        utility_decimals: Maximum number of decimal places in a utility.
        decimal_mark: Decimal mark of numbers in text, '.' or ','. It is detected if not given.
        date_order: Order of day, month and year in a date such as 03/04/2024: dmy, mdy or ymd. It is detected if not
            given.
        time_format: The strptime pattern of the first order column, such as %d/%m/%Y or %Y%m%d. It is detected if not
            given.
        time_unit: Unit of the first order column, if its numbers are times: s, ms, us or ns. It is detected if not
            given.
        session_gap: Cut a sequence wherever the next step is more than this far away, such as 30min. Each piece
            counts as a sequence.
        max_gap: Maximum distance between consecutive items of a rule: a number in the units of the order column, or a
            length of time such as 7d.
        max_step_gap: Maximum number of steps between consecutive items of a rule. With 1 they must be adjacent.
        min_gap: Minimum distance between consecutive items of a rule, in the units of max_gap.
        max_span: Maximum distance from the first item of a rule to its last, in the units of max_gap.

    Returns:
        An `Inspection`. Print it, or pass its `options` to `mine`.
    """
    given, engine = given_options(locals(), "table"), engine_for_table(table)
    if not isinstance(table, str | os.PathLike):
        return inspect_on(engine, engine.accept(table), given, {}, ["INPUT"])
    rows, detected = engine.read([path := os.fspath(table)], None)
    return inspect_on(engine, rows, given, detected, [as_argument(path)])
