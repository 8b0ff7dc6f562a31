"""Reads files, folders, globs and URIs into one DataFrame. The driver sees names and headers, but never the rows."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence

from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input import parquet_files, text_files
from rsc_spark.engines.spark.input.cluster_listing import ClusterListing
from rsc_spark.errors import InputError
from rsc_spark.readers.column_names import quoted_list
from rsc_spark.readers.file_listing import File, choose_files
from rsc_spark.readers.formats import PARQUET, format_by_name


def read_frame(spark: SparkSession, inputs: Sequence[str], format: str | None = None) -> DataFrame:
    """Return the same rows that `readers.read_table.read_table` returns for these files."""
    with jobs.job_description(spark, "look at the input files"):
        listing = ClusterListing(spark)
        files, file_format = choose_files(inputs, format_by_name(format), listing.find)
        with _naming_unreadable_files(files):
            file_format = file_format or text_files.detect_format(spark, files[0])
            if file_format is PARQUET:
                return parquet_files.read(spark, listing.by_id(files))
            return text_files.read(spark, listing.by_id(files), file_format)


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
        if not suspects and "hadoop.io.compress" in str(error):
            suspects = [file.path for file in files if file.path.endswith(".gz")]
        if not suspects:
            raise
        causes = re.findall(r"(?:Caused by: |\()java[\w.]+\)?:? (.+)", str(error))
        which = suspects[0] if len(suspects) == 1 else f"one of {quoted_list(suspects)}"
        raise InputError(f"Cannot read {which}: {causes[-1] if causes else 'it may be damaged'}") from error
