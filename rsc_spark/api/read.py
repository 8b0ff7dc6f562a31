"""`read`: files as a table."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from rsc_spark.engines.choice import engine_for_session
from rsc_spark.options.typed_keywords import PathLike


def read(
    path: PathLike | Sequence[PathLike],
    spark: Any = None,
    format: str | None = None,
    *,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    keep_keys: Sequence[str] = (),
) -> Any:
    """Read CSV, TSV, Excel, JSON, Parquet, SPMF, XES or access logs, also zipped, as a table that `mine` accepts.

    Args:
        path: A file, a folder or a glob, or a list of them. With `spark` it may be a URI.
        spark: A SparkSession to read with.
        format: "csv", "tsv", "excel", "json", "jsonl", "parquet", "spmf", "xes", "access-log" or "zip". It is
            detected if not given. "lists" is text in which each line lists the items of a sequence, and "rfc4180" is
            CSV whose quoted fields may hold lines that look like rows.
        header: Whether CSV, TSV or Excel input has a header. Without one, the columns are named "1", "2" and so on.
            It is detected if not given.
        encoding: The encoding of text files, such as "cp1251" or "gbk". UTF-8, UTF-16 and Windows-1252 are detected.
        sheet: The name of an Excel sheet, or its number counted from 1. By default it is the longest visible one.
        keep_keys: Keys of nested JSON objects, such as "cart.tent", that become columns however rare they are.

    Returns:
        A Spark DataFrame if `spark` is given, and otherwise an Arrow table.
    """
    inputs = [os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    engine = engine_for_session(spark)
    return engine.read(inputs, format, header=header, encoding=encoding, sheet=sheet, keep_keys=keep_keys)[0]
