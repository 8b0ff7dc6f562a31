"""`mine`: finding the rules in a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rsc_spark.api.lookup_files import with_full_lookup_path
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.options.definitions import Options
from rsc_spark.options.signatures import keywords_of, takes_options
from rsc_spark.options.typed_keywords import MineKeywords
from rsc_spark.pipeline import mine as pipeline
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(MineKeywords, keywords_of(Options))
def mine(table: Any, **options: Unpack[MineKeywords]) -> Result:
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

    Returns:
        The rules, best first, and the summary of the run.

    Raises:
        InputError: The data or the options are wrong.
        LimitError: The run passed `max_rules` or `timeout`, or not even the shortest rules fit `time_budget`.
    """
    checked = Options.from_keywords(options)
    engine = engine_for_table(table)
    return mine_on(engine, lambda: engine.accept(table), checked)


def mine_on(engine: Engine, load: Callable[[], Table], options: Options) -> Result:
    """Mine the table that `load` returns. Loading counts towards the run's time and its timeout."""
    warn_of_options_of_other_engine(options, engine.name)
    return Result(*pipeline.mine(engine, load, with_full_lookup_path(engine, options)))
