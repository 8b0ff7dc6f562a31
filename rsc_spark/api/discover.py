"""`discover`: finding the rules that beat chance."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rsc_spark.api.lookup_files import with_full_lookup_path
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, Table
from rsc_spark.options.definitions import DiscoverOptions
from rsc_spark.options.signatures import keywords_of, takes_options
from rsc_spark.options.typed_keywords import DiscoverKeywords
from rsc_spark.output import rule_table
from rsc_spark.output.column_sets import DELAYS, EVIDENCE
from rsc_spark.pipeline import discover as pipeline
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(DiscoverKeywords, keywords_of(DiscoverOptions))
def discover(table: Any, **options: Unpack[DiscoverKeywords]) -> Result:
    """Find the most valuable rules that beat chance, confirmed on sequences that had no part in choosing them.

    No threshold is needed. A rule is an association, and no proof of cause; docs/discover.md states the method.

        result = rsc.discover(
            events, sequence_col="customer", order_col="time", item_col="product", utility_col=["quantity", "price"]
        )
        result.rules

    Args:
        table: A Spark DataFrame, which is worked on by its own SparkSession, or a pandas, Polars or Arrow table.

    Returns:
        The rules, best first, and the summary of the run. The columns of `mine`, `median_delay` and `p90_delay` are
        exact on the whole table. `expected_support`, `adjusted_lift`, `p_value` and `q_value` are from the held-out
        sequences. Fewer rules than `top_k`, or none, is a proper answer.

    Raises:
        InputError: The data or the options are wrong.
        LimitError: The run passed `max_rules` or `timeout`.
    """
    checked = DiscoverOptions.from_keywords(options)
    engine = engine_for_table(table)
    return discover_on(engine, lambda: engine.accept(table), checked)


def discover_on(engine: Engine, load: Callable[[], Table], options: DiscoverOptions) -> Result:
    """Discover rules in the table that `load` returns. Loading counts towards the run's time and its timeout."""
    warn_of_options_of_other_engine(options, engine.name)
    options.warn_of_unused()
    return Result(*pipeline.discover(engine, load, with_full_lookup_path(engine, options)))


def output_columns(options: DiscoverOptions) -> list[str]:
    return [*rule_table.schema(pa.null(), measures=options.has_measures).names, *EVIDENCE, *DELAYS]
