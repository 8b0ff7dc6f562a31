"""Reading tables and mining them."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from rsc_spark.api.result import PathLike, Result
from rsc_spark.engines.monitor import Monitor
from rsc_spark.options.definitions import Options
from rsc_spark.readers import dataframes, read_table


def mine(table: Any, **options: Any) -> Result:
    """Find every high-utility sequential rule in a table.

    A Spark DataFrame is mined on its own SparkSession; a pandas, Polars or Arrow table in process.
    One of `min_utility`, `min_utility_ratio` and `top_k` is required. docs/options.md lists all options.

        result = rsc.mine(
            events, sequence_col="customer", order_col="time", item_col="product",
            utility_col=["quantity", "price"], top_k=100, min_confidence=0.3, min_support=30,
        )
        result.rules
    """
    return mine_from(lambda: table, Options.from_keywords(options))


def mine_from(load: Callable[[], Any], options: Options, spark: Any = None) -> Result:
    """As `mine`, with the loading of the table, on `spark` if given, timed and under the timeout."""
    with Monitor(options) as monitor:
        with monitor.phase("read"), _stoppable(spark, monitor):
            given = load()
            table = given if dataframes.is_spark(given) else dataframes.to_arrow(given)
        if dataframes.is_spark(table):
            from rsc_spark.engines.spark.mining import mine as engine
        else:
            from rsc_spark.engines.local.mining import mine as engine  # type: ignore[assignment]
        rules, summary = engine(table, options, monitor)
    summary = replace(summary, item_names=read_table.item_names(table))
    return Result(rules, summary, as_pandas=dataframes.is_pandas(given))


def _stoppable(spark: Any, monitor: Monitor) -> AbstractContextManager[None]:
    if spark is None:
        return nullcontext()
    from rsc_spark.engines.spark.mining import stoppable

    return stoppable(spark, monitor)


def read(path: PathLike | Sequence[PathLike], spark: Any = None, format: str | None = None) -> Any:
    """Read SPMF, CSV, TSV, JSON Lines or Parquet as a table that `mine` takes as it is.

    `path` is a file, folder or glob, or a list of them. With a SparkSession the table is a Spark
    DataFrame, and `path` may be a URI; without, it is an Arrow table. `format` overrides detection.
    """
    inputs = [os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    if spark is None:
        return read_table.read_table(inputs, format)
    from rsc_spark.engines.spark.input.read_frame import read_frame

    return read_frame(spark, inputs, format)
