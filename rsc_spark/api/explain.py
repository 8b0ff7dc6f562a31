"""`explain`: the occurrences behind one rule."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, Literal

import pyarrow as pa

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError
from rsc_spark.options import validators
from rsc_spark.options.keywords import (
    AS_MINED,
    Columns,
    Items,
    NotGiven,
    Number,
    explain_unknown_keywords,
    given_options,
)


@explain_unknown_keywords
def explain(
    result: Result,
    table: Any,
    antecedent: Items,
    consequent: Items,
    *,
    sequence_col: str | NotGiven = AS_MINED,
    order_col: Columns | NotGiven = AS_MINED,
    item_col: str | NotGiven = AS_MINED,
    utility_col: Columns | NotGiven | None = AS_MINED,
    external_utility: Any = AS_MINED,
    exclude: Items | NotGiven | None = AS_MINED,
    repeats: Literal["keep", "max", "first"] | NotGiven = AS_MINED,
    on_invalid: Literal["error", "drop"] | NotGiven = AS_MINED,
    utility_decimals: int | NotGiven = AS_MINED,
    decimal_mark: Literal[".", ","] | NotGiven | None = AS_MINED,
    date_order: Literal["dmy", "mdy", "ymd"] | NotGiven | None = AS_MINED,
    max_gap: Number | timedelta | NotGiven | None = AS_MINED,
    max_step_gap: int | NotGiven | None = AS_MINED,
    threads: int | None = None,
    task_memory: int | str | NotGiven | None = AS_MINED,
) -> Any:
    """List each sequence's best occurrence of one rule, the most valuable first. The rule need not be in `result`.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        antecedent: The item or items before the arrow, in order.
        consequent: The item or items after the arrow, in order.
        sequence_col: Column that identifies the sequence of an event, such as a customer id.
        order_col: Column or columns that put the events of a sequence in order.
        item_col: Column that holds the item, or a list of items.
        utility_col: Column or columns whose product is the utility of an event, such as quantity and price.
            With none, each row is worth 1.
        external_utility: A table of each item and its value. The utility of an event is multiplied by the value of
            its item.
        exclude: Items whose rows are left out of the input.
        repeats: Which events to use when an item occurs more than once in a sequence: all of them (keep), the most
            valuable (max) or the earliest (first).
        on_invalid: What to do with invalid rows: stop the run (error), or count them and leave them out (drop).
        utility_decimals: Maximum number of decimal places in a utility.
        decimal_mark: Decimal mark of numbers in text, '.' or ','. It is detected if not given.
        date_order: Order of day, month and year in a date such as 03/04/2024: dmy, mdy or ymd. It is detected if not
            given.
        max_gap: Maximum distance between consecutive items of a rule: a number in the units of the order column, or a
            length of time such as 7d.
        max_step_gap: Maximum number of steps between consecutive items of a rule. With 1 they must be adjacent.
        threads: Number of threads of the in-process engine. The default is one per core.
        task_memory: Bytes of data that one Spark task may hold. The default is 64m.

    Returns:
        A Spark DataFrame for a Spark table, a pandas DataFrame for pandas, and otherwise an Arrow table.
        Its columns are `sequence`, `order` (the order values of the matched events) and `utility`. The number of
        rows is the rule's support, and the sum of their utilities is the rule's utility.
    """
    given = given_options(locals(), "result", "table", "antecedent", "consequent")
    return explain_on(engine_for_table(table), result, table, given, antecedent, consequent).for_user()


def explain_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], antecedent: Items, consequent: Items
) -> OutputTable:
    options = match_options(inherited_options(result), given)
    pattern = [*_side("antecedent", antecedent), *_side("consequent", consequent)]
    if len(set(map(str, pattern))) < len(pattern):
        raise InputError(f"A rule never repeats an item; got {pattern}.")
    return engine.explain(pattern, engine.accept(table), options)


def _side(name: str, items: Any) -> list[str | int]:
    """The items of one side of a rule, in the order given. A single item stands for a list of one."""
    items = items.as_py() if isinstance(items, pa.Scalar) else items
    items = items.to_pylist() if isinstance(items, pa.Array) else items
    listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    if not listed:
        raise InputError(f"{name} is empty; a rule has at least one item on each side.")
    return [validators.items(name, [item])[0] for item in listed]
