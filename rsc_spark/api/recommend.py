"""`recommend`: the items that rules propose for each sequence."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.listing import with_facts
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.column_names import match_column
from rsc_spark.matching.requests import RecommendSettings
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions, MatchOptions
from rsc_spark.options.keywords import (
    AS_MINED,
    Columns,
    Items,
    NotGiven,
    Number,
    explain_unknown_keywords,
    given_options,
)
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine


@explain_unknown_keywords
def recommend(
    result: Result,
    table: Any,
    k: int = 5,
    *,
    include_seen: bool = False,
    live: bool = False,
    sequence_col: str | Columns | NotGiven = AS_MINED,
    order_col: Columns | NotGiven | None = AS_MINED,
    item_col: str | Columns | NotGiven = AS_MINED,
    utility_col: Columns | NotGiven | None = AS_MINED,
    shape: Literal["events", "baskets", "sequences"] | NotGiven | None = AS_MINED,
    item_separator: str | NotGiven | None = AS_MINED,
    external_utility: Any = AS_MINED,
    exclude: Items | NotGiven | None = AS_MINED,
    repeats: Literal["keep", "max", "first"] | NotGiven = AS_MINED,
    on_invalid: Literal["error", "drop"] | NotGiven = AS_MINED,
    on_missing_utility: Literal["invalid", "zero"] | NotGiven = AS_MINED,
    on_negative_utility: Literal["invalid", "zero"] | NotGiven = AS_MINED,
    utility_decimals: int | NotGiven = AS_MINED,
    decimal_mark: Literal[".", ","] | NotGiven | None = AS_MINED,
    date_order: Literal["dmy", "mdy", "ymd"] | NotGiven | None = AS_MINED,
    time_format: str | NotGiven | None = AS_MINED,
    time_unit: Literal["s", "ms", "us", "ns"] | NotGiven | None = AS_MINED,
    session_gap: Number | timedelta | NotGiven | None = AS_MINED,
    max_gap: Number | timedelta | NotGiven | None = AS_MINED,
    max_step_gap: int | NotGiven | None = AS_MINED,
    min_gap: Number | timedelta | NotGiven | None = AS_MINED,
    max_span: Number | timedelta | NotGiven | None = AS_MINED,
    threads: int | None = None,
    task_memory: int | str | NotGiven | None = AS_MINED,
) -> Any:
    """Recommend the next items for each sequence of a table.

    A rule applies to a sequence when its antecedent occurs there and the whole rule does not yet. It proposes the
    first item of its consequent that is not yet matched, or with itemsets the missing items of the first such set. An
    item's score is the confidence x utility / support of the best rule that proposes it. Of two items with equal
    scores, the item that sorts first ranks first.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        k: Maximum recommendations per sequence.
        include_seen: Also recommend items that the sequence already contains. Rules such as `a -> a` need it.
        live: Leave out the rules whose gap or span has already run out at the sequence's last step.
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
        threads: Number of threads of the in-process engine. The default is one per core.
        task_memory: Bytes of data that one Spark task may hold. The default is 64m.

    Returns:
        A Spark DataFrame for a Spark table, a pandas DataFrame for pandas, and otherwise an Arrow table.
        Its columns are `sequence`, `rank`, `item`, `score`, `antecedent` and `consequent`.
    """
    given = given_options(locals(), "result", "table", *RecommendSettings._fields)
    settings = RecommendSettings(k, include_seen, live)
    rows = recommend_on(engine_for_table(table), result, table, given, settings)
    return with_facts(rows, result, k=int(k), include_seen=bool(include_seen), live=bool(live))


def recommend_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], settings: RecommendSettings
) -> OutputTable:
    settings = RecommendSettings(
        validators.integer(1)("k", settings.k),
        validators.boolean("include_seen", settings.include_seen),
        validators.boolean("live", settings.live),
    )
    table = engine.accept(table)
    options = recommend_options(result, given, engine.columns(table))
    warn_of_options_of_other_engine(options, engine.name)
    if settings.live and all(limit is None for limit in (options.max_gap, options.max_step_gap, options.max_span)):
        options.warn_unused("live", "there is no max_gap, max_step_gap or max_span that could run out")
    return engine.recommend(result._output, table, options, settings)


def recommend_options(result: Result, given: Mapping[str, Any], columns: Mapping[str, bool]) -> MatchOptions:
    """The options with which `recommend` reads a table that has these columns."""
    inherited = inherited_options(result, given, columns)
    return match_options(_without_absent_utility(inherited, given, list(columns)), given)


def _without_absent_utility(inherited: dict[str, Any], given: Mapping[str, Any], columns: list[str]) -> dict[str, Any]:
    """Scores come from the rules, so the table needs utilities only if they choose its events (repeats="max")."""
    if {**inherited, **given}.get("repeats") == "max":
        return inherited
    if isinstance(inherited.get("external_utility"), Mapping):
        inherited = {**inherited, "external_utility": None}
    for name in InputOptions(utility_col=inherited.get("utility_col", "utility")).utility_col or ():
        with contextlib.suppress(InputError):
            match_column(name, columns, "utility_col")
            return inherited
    return {**inherited, "utility_col": None}
