"""`read`: files as a table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from rsc_spark.engines.choice import engine_for_session
from rsc_spark.options.keywords import PathLike


def read(path: PathLike | Sequence[PathLike], spark: Any = None, format: str | None = None) -> Any:
    """Read SPMF, CSV, TSV, JSON Lines or Parquet files as a table that `mine` accepts.

    Args:
        path: A file, a folder or a glob, or a list of them. With `spark` it may be a URI.
        spark: A SparkSession to read with.
        format: "csv", "tsv", "jsonl", "parquet" or "spmf". It is detected if not given.

    Returns:
        A Spark DataFrame if `spark` is given, and otherwise an Arrow table.
    """
    inputs = [os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    return engine_for_session(spark).read(inputs, format)[0]
