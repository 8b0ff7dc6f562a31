"""`evaluate`: measuring rules on a table."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.listing import with_facts
from rsc_spark.api.result import Result, require_result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Evaluation
from rsc_spark.matching.requests import EvaluateSettings
from rsc_spark.options import validators
from rsc_spark.options.definitions import BASELINES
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
def evaluate(
    result: Result,
    table: Any,
    *,
    timing: bool = False,
    baseline: Literal["peers", "order"] | None = None,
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
    """Measure every rule on a table, such as weeks that were held out of mining.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        timing: Also give `median_delay` and `p90_delay`, the distance from the end of the antecedent to the end of the
            consequent. It is in days if the order is dates, in seconds if it is times, and otherwise in its own units.
        baseline: Also give `expected_support`, `adjusted_lift`, `p_value` and `q_value` against this baseline of
            `discover`, on the whole table. The last two are valid only if the table had no part in choosing the rules.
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
        It has the columns of the rules as measured on `table`, and also `consequent_support` and `lift`.
        Confidence and lift are null where their divisor is 0. In process, the rows are in the order of `result.rules`.
    """
    given = given_options(locals(), "result", "table", *EvaluateSettings._fields)
    settings = EvaluateSettings(timing, baseline)
    rows, facts, sequences = evaluate_on(engine_for_table(table), result, table, given, settings)
    counts = {"sequences": sequences, "dropped_rows": facts.dropped_rows, "zeroed_rows": facts.zeroed_rows}
    return with_facts(rows, result, delay_unit=facts.position_unit, **counts)


def evaluate_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], settings: EvaluateSettings
) -> Evaluation:
    require_result(result)
    baseline = None if settings.baseline is None else validators.one_of(*BASELINES)("baseline", settings.baseline)
    settings = EvaluateSettings(validators.boolean("timing", settings.timing), baseline)
    table = engine.accept(table)
    options = match_options(inherited_options(result, given, engine.columns(table)), given)
    warn_of_options_of_other_engine(options, engine.name)
    return engine.evaluate(result._output, table, options, settings)
