"""`discover`: finding the rules that beat chance."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import Any, Literal

import pyarrow as pa

from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.options.definitions import DiscoverOptions
from rsc_spark.options.keywords import (
    Columns,
    Items,
    Number,
    PathLike,
    explain_unknown_keywords,
    given_options,
)
from rsc_spark.output import rule_table
from rsc_spark.output.column_sets import DELAYS, EVIDENCE
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine


@explain_unknown_keywords
def discover(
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
    baseline: Literal["peers", "order"] = "peers",
    min_adjusted_lift: Number = 1.5,
    fdr: Number = 0.05,
    seed: int = 0,
    min_utility: Number | None = None,
    min_utility_ratio: Number | None = None,
    top_k: int = 100,
    min_confidence: Number | None = None,
    min_support: int | None = None,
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
    """Find the most valuable rules that beat chance, confirmed on sequences that had no part in choosing them.

    No threshold is needed. A rule is an association, and no proof of cause; docs/discover.md states the method.

        result = rsc.discover(
            events, sequence_col="customer", order_col="time", item_col="product", utility_col=["quantity", "price"]
        )
        result.rules

    Args:
        table: A Spark DataFrame, which is worked on by its own SparkSession, or a pandas, Polars or Arrow table.
        sequence_col: Column or columns that identify the sequence of an event, such as a customer id.
        order_col: Column or columns that put the events of a sequence in order. With none, the rows are in order, and
            each is a step.
        item_col: Column or columns that hold the item, or a list of items.
        utility_col: Column or columns whose product is the utility of an event, such as quantity and price. With none,
            each row is worth 1.
        shape: What a row is: one event (events), one step with a list of items (baskets) or a whole sequence
            (sequences). It is detected if not given.
        item_separator: Text that splits a cell into a list of items, such as the > in 'ad > mail > buy'.
        external_utility: A table of each item and its value. The utility of an event is multiplied by the value of its
            item.
        exclude: Items whose rows are left out of the input.
        repeats: Which events to use when an item occurs more than once in a sequence: all of them (keep), the most
            valuable (max) or the earliest (first).
        on_invalid: What to do with invalid rows: stop the run (error), or count them and leave them out (drop).
        on_missing_utility: Whether a row with a blank utility is invalid (invalid), or is counted and kept at utility 0
            (zero).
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
        session_gap: Cut a sequence wherever the next step is more than this far away, such as 30min. Each piece counts
            as a sequence.
        max_gap: Maximum distance between consecutive items of a rule: a number in the units of the order column, or a
            length of time such as 7d.
        max_step_gap: Maximum number of steps between consecutive items of a rule. With 1 they must be adjacent.
        min_gap: Minimum distance between consecutive items of a rule, in the units of max_gap.
        max_span: Maximum distance from the first item of a rule to its last, in the units of max_gap.
        baseline: What chance is: the consequent at the same stretch of other sequences of about the same length
            (peers), or the sequence's own steps in random order (order).
        min_adjusted_lift: Minimum support divided by the support that chance would give, on the held-out sequences.
        fdr: The false discovery rate, above 0 and below 1.
        seed: With the sequence ids, it decides which sequences are held out.
        min_utility: Minimum utility of a rule.
        min_utility_ratio: Minimum utility of a rule, as a share of the total utility of the input.
        top_k: Give at most this many rules, those of the highest utility.
        min_confidence: Minimum confidence of a rule, from 0 to 1. By default any that beats chance will do.
        min_support: Minimum number of sequences that contain a rule. It is chosen from the data if not given.
        min_length: Minimum number of items in a rule.
        max_length: Maximum number of items in a rule. It is chosen from the data if not given.
        max_antecedent: Maximum number of items in the antecedent, which is before the arrow.
        max_consequent: Maximum number of items in the consequent. A discovered rule always has one.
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
        time_budget: It is accepted so that the options of mine can be reused, and has no effect but a warning.
        variant: It is accepted so that the options of mine can be reused, and has no effect but a warning.
        partitions: It is accepted so that the options of mine can be reused, and has no effect but a warning.
        checkpoint_dir: It is accepted so that the options of mine can be reused, and has no effect but a warning.
        threads: Number of threads of the in-process engine. The default is one per core.
        task_memory: It is accepted so that the options of mine can be reused, and has no effect but a warning.

    Returns:
        The rules, best first, and the summary of the run. The columns of `mine`, `median_delay` and `p90_delay` are
        exact on the whole table. `expected_support`, `adjusted_lift`, `p_value` and `q_value` are from the held-out
        sequences. Fewer rules than `top_k`, or none, is a proper answer.

    Raises:
        InputError: The data or the options are wrong.
        LimitError: The run passed `max_rules` or `timeout`.
    """
    options = DiscoverOptions(**given_options(locals(), "table"))
    engine = engine_for_table(table)
    return discover_on(engine, lambda: engine.accept(table), options)


def discover_on(engine: Engine, load: Callable[[], Table], options: DiscoverOptions) -> Result:
    """Discover rules in the table that `load` returns. Loading counts towards the run's time and its timeout."""
    warn_of_options_of_other_engine(options, engine.name)
    options.warn_of_unused()
    with Monitor(options) as monitor:
        return Result(*engine.discover(load, options, monitor))


def output_columns(options: DiscoverOptions) -> list[str]:
    return [*rule_table.schema(pa.null(), measures=options.has_measures).names, *EVIDENCE, *DELAYS]
