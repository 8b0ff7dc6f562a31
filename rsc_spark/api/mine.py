"""`mine`: finding the rules in a table."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import Any, Literal

from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.options.definitions import Options
from rsc_spark.options.keywords import (
    Columns,
    Items,
    Number,
    PathLike,
    explain_unknown_keywords,
    given_options,
)
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine


@explain_unknown_keywords
def mine(
    table: Any,
    *,
    sequence_col: str | Columns = "sequence",
    order_col: Columns | None = "order",
    item_col: str | Columns = "item",
    utility_col: Columns | None = "utility",
    shape: Literal["events", "baskets", "sequences"] | None = None,
    item_separator: str | None = None,
    external_utility: Any = None,
    exclude: Items | None = None,
    repeats: Literal["keep", "max", "first"] = "keep",
    on_invalid: Literal["error", "drop"] = "error",
    on_missing_utility: Literal["invalid", "zero"] = "invalid",
    on_negative_utility: Literal["invalid", "zero"] = "invalid",
    utility_decimals: int = 6,
    decimal_mark: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_format: str | None = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    session_gap: Number | timedelta | None = None,
    max_gap: Number | timedelta | None = None,
    max_step_gap: int | None = None,
    min_gap: Number | timedelta | None = None,
    max_span: Number | timedelta | None = None,
    min_utility: Number | None = None,
    min_utility_ratio: Number | None = None,
    top_k: int | None = None,
    min_confidence: Number = 0.6,
    min_support: int = 1,
    min_length: int = 2,
    max_length: int | None = None,
    max_antecedent: int | None = None,
    max_consequent: int | None = None,
    targets: Items | None = None,
    starts: Items | None = None,
    itemsets: bool = False,
    distinct_items: bool = True,
    measures: bool = False,
    min_lift: Number | None = None,
    min_improvement: Number | None = None,
    closed: bool = False,
    max_rules: int | None = 50_000_000,
    timeout: Number | timedelta | None = None,
    time_budget: Number | timedelta | None = None,
    variant: Literal["tuned", "rsc", "rscn", "rscp", "rscr"] = "tuned",
    partitions: int | None = None,
    checkpoint_dir: PathLike | None = None,
    threads: int | None = None,
    task_memory: int | str | None = None,
) -> Result:
    """Find the high-utility sequential rules in a table, exactly.

    One of `min_utility`, `min_utility_ratio` and `top_k` is required.

        result = rsc.mine(
            events, sequence_col="customer", order_col="time", item_col="product",
            utility_col=["quantity", "price"], top_k=100, min_confidence=0.3, min_support=30, max_length=4,
        )
        result.rules

    Args:
        table: A Spark DataFrame, which is mined on its own SparkSession, or a pandas, Polars or Arrow table, which
            is mined in process.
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
        min_utility: Minimum utility of a rule.
        min_utility_ratio: Minimum utility of a rule, as a share of the total utility of the input.
        top_k: Find only this many rules, those of the highest utility.
        min_confidence: Minimum confidence of a rule, from 0 to 1.
        min_support: Minimum number of sequences that contain a rule.
        min_length: Minimum number of items in a rule.
        max_length: Maximum number of items in a rule.
        max_antecedent: Maximum number of items in the antecedent, which is before the arrow.
        max_consequent: Maximum number of items in the consequent, which is after the arrow.
        targets: The only items allowed in the consequent.
        starts: The only items that a rule may start with.
        itemsets: Let a rule have sets of items that occur in one step, as in {tent, mat}, stove -> gas.
        distinct_items: Whether a rule has each item only once. If not, there are rules such as a -> a.
        measures: Add the columns consequent_support, lift and improvement.
        min_lift: Minimum lift: the confidence of a rule divided by the share of all sequences that contain its
            consequent.
        min_improvement: Minimum amount by which the confidence of a rule exceeds that of every rule with the same
            consequent and one item fewer in the antecedent.
        closed: Keep only closed rules. A rule is dropped if a longer rule that contains it has equal support and at
            least its confidence and utility.
        max_rules: Fail with no result if more than this many rules qualify.
        timeout: Fail with no result after this many seconds, or a length of time such as 10min.
        time_budget: Search longer and longer rules for this many seconds, or a length of time such as 2min, and give
            the exact result for the greatest max_length that was finished.
        variant: Pruning strategy: tuned, the paper's rsc, or its ablations rscn, rscp and rscr. All give the same
            rules.
        partitions: Number of tasks that the search is split into. The default depends on the number of cores.
        checkpoint_dir: Folder where a Spark run saves its progress, so that the same run can resume from it.
        threads: Number of threads of the in-process engine. The default is one per core.
        task_memory: Bytes of data that one Spark task may hold. The default is 64m.

    Returns:
        The rules, best first, and the summary of the run.

    Raises:
        InputError: The data or the options are wrong.
        LimitError: The run passed `max_rules` or `timeout`, or not even the shortest rules fit `time_budget`.
    """
    options = Options(**given_options(locals(), "table"))
    engine = engine_for_table(table)
    return mine_on(engine, lambda: engine.accept(table), options)


def mine_on(engine: Engine, load: Callable[[], Table], options: Options) -> Result:
    """Mine the table that `load` returns. Loading counts towards the run's time and its timeout."""
    warn_of_options_of_other_engine(options, engine.name)
    with Monitor(options) as monitor:
        return Result(*engine.mine(load, options, monitor))
