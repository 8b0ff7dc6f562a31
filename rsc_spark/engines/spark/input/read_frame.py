"""Reads files, folders, globs and URIs into one DataFrame. The driver sees names and headers, but never the rows."""

from __future__ import annotations

import contextlib
import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input import parquet_files, text_files, whole_files
from rsc_spark.engines.spark.input.cluster_listing import ClusterListing
from rsc_spark.engines.spark.paths import resolve
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers import read_table
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.file_listing import File, choose_files
from rsc_spark.ingest.readers.findings import Findings, common_format, report
from rsc_spark.ingest.readers.formats import PARQUET, as_table_or_lists, format_by_name, settle_format
from rsc_spark.ingest.readers.read_options import ReadOptions, lookup_options
from rsc_spark.output.file_systems import local_path
from rsc_spark.output.storage_errors import explain


def read_lookup(spark: SparkSession, path: str) -> pa.Table:
    """Return what the in-process `read_lookup` returns. The driver reads a file of its own without Spark."""
    path = resolve(spark, path)
    if (local := local_path(path)) and (os.path.lexists(local) or any(glob.iglob(local))):  # noqa: PTH207
        return read_table.read_lookup(path)
    frame, _ = read_and_describe(spark, [path], None, lookup_options())
    return read_table.checked_lookup(jobs.collect(frame), path)


def read_and_describe(
    spark: SparkSession, inputs: Sequence[str], format: str | None, options: ReadOptions
) -> tuple[DataFrame, dict[str, Any]]:
    """Return the same rows that the in-process `read_table` returns, and what was detected about the files."""
    return as_table_or_lists(lambda name: _read_as(spark, inputs, name, options), format)


def _read_as(
    spark: SparkSession, inputs: Sequence[str], format: str | None, options: ReadOptions
) -> tuple[DataFrame, dict[str, Any]]:
    with jobs.job_description(spark, "look at the input files"):
        listing = ClusterListing(spark)
        files, file_format = choose_files(inputs, format_by_name(format), listing.find)
        with _naming_unreadable_files(files):
            first = next((file for file in files if file.size), files[0])
            file_format = settle_format(file_format, first.path, lambda: text_files.first_bytes(spark, first), options)
            findings: list[Findings] = []
            if file_format.is_read_whole or any(file.is_archive for file in files):
                frame, findings = whole_files.read(spark, listing.by_id(files), file_format, options)
            elif file_format is PARQUET:
                frame = parquet_files.read(spark, listing.by_id(files), options.keeps_row_order)
            else:
                frame, findings = text_files.read(spark, listing.by_id(files), file_format, options)
    return frame, report(files, common_format(findings, file_format), findings, options)


@contextlib.contextmanager
def _naming_unreadable_files(files: list[File]) -> Iterator[None]:
    """Turn Spark's failure to read a file into a short InputError that names the file.

    Spark decompresses gzip itself and reports a damaged file with pages of stack traces. Spark 3.5 does not say which
    file it was, so all the gzip files are then named.
    """
    try:
        yield
    except Exception as error:
        suspects = re.findall(r"while reading file (\S+?)\.?\s", str(error))[:1]
        if denied := re.search(r"AccessControlException.*", str(error)):
            raise explain(OSError(denied[0]), (suspects or [files[0].path])[0]) or error from error
        if not suspects and "hadoop.io.compress" in str(error):
            suspects = [file.path for file in files if file.path.endswith(".gz")]
        if not suspects:
            raise
        causes = re.findall(r"(?:Caused by: |\()java[\w.]+\)?:? (.+)", str(error))
        which = suspects[0] if len(suspects) == 1 else f"one of {quoted_list(suspects)}"
        raise InputError(f"Cannot read {which}: {causes[-1] if causes else 'it may be damaged'}") from error
