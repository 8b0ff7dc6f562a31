"""Decides what a path without a scheme means where Spark's default file system is not the local disk.

There is one rule for inputs, lookups, outputs, checkpoints and stored results. The path is on the default file system,
as it is for Spark itself. Only if it is to be read and nothing is there, this machine's file of that name is taken.
"""

from __future__ import annotations

import glob
import logging
import os
import posixpath
import re
import uuid
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pyspark.sql import SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.errors import InputError, warn
from rsc_spark.output.default_file_system import is_remote
from rsc_spark.output.file_systems import is_uri
from rsc_spark.output.storage_errors import explained, first_line


def resolve(spark: SparkSession, name: str, *, to_write: bool = False) -> str:
    """Return the qualified URI of a path. It stays as it is if it has only one possible meaning."""
    if not name or (is_uri(name) and not re.match(r"hdfs:(/(?!/)|///)", name)):
        return name
    if not is_remote(default := _default_file_system(spark)):
        return name
    if is_uri(name):
        return f"{default}/{name[5:].lstrip('/')}" if default.startswith("hdfs:") else name
    path = os.path.expanduser(name)  # noqa: PTH111 (never raises)
    folder = "/" if path.startswith("/") else _working_folder(spark, default)
    there = default + posixpath.normpath(posixpath.join(folder, path))
    here = "file://" + quote(Path(path).absolute().as_posix(), "/*?[]=")
    if os.path.lexists(path) or (not to_write and any(glob.iglob(path, recursive=True))):  # noqa: PTH207
        if to_write:
            warn(f"{name} means {there}, on Spark's default file system. To write this machine's, give {here}.")
        elif "**" in path or not _exists(spark, there):  # Hadoop's globs have no `**`.
            there = here
        else:
            warn(
                f"{name} is both on Spark's default file system and on this machine. {there} is read. "
                f"To read the other, give {here}."
            )
    if not to_write:
        logging.getLogger("rsc_spark").info("Reading %s", there)
    return there


def _default_file_system(spark: SparkSession) -> str:
    """Return its scheme and authority, such as `hdfs://namenode:8020`."""
    try:
        setting = spark.sql("SET fs.defaultFS").collect()[0][1]  # Unlike `spark.conf`, this sees Hadoop's settings.
    except Exception as error:  # Serverless compute hides its settings. A broken session fails at its next use.
        logging.getLogger("rsc_spark").debug("Cannot tell the default file system: %s", error)
        return ""
    return re.sub(r"^(\w+:)(?://([^/]*))?.*", r"\1//\2", setting)


def _working_folder(spark: Any, default: str) -> str:
    """Return the folder that relative paths start in, which on HDFS is the user's home."""
    if jobs.classic_context(spark):
        settings = spark._jsparkSession.sessionState().newHadoopConf()
        with explained(default):
            return spark._jvm.org.apache.hadoop.fs.FileSystem.get(settings).getWorkingDirectory().toUri().getPath()
    # Spark Connect has no call for it, but names the folder when it does not find a file there.
    absent = f"rsc-spark-{uuid.uuid4().hex}"
    cause = _error_of_listing(spark, absent)
    if match := re.search(rf"\w+:(?://[^/]*)?(/.*?)?/{absent}", cause):
        return match[1] or "/"
    raise InputError(f"Spark cannot tell where a relative path starts on {default}: {cause} Give a full URI.")


def _exists(spark: SparkSession, uri: str) -> bool:
    """Any trouble other than a missing path is left for the first real use to report."""
    return "PATH_NOT_FOUND" not in _error_of_listing(spark, uri)


def _error_of_listing(spark: SparkSession, path: str) -> str:
    try:
        # Given just one path, Spark looks for a stream's log in it, and logs a stack trace for a glob.
        spark.read.format("binaryFile").load([path, path]).inputFiles()
    except Exception as error:
        return first_line(error)
    return ""
