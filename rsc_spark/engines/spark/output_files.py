"""File operations on an output folder that Spark writes: through Hadoop, or over Spark Connect in a task."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import escape_glob
from rsc_spark.errors import InputError, RscError
from rsc_spark.output.file_systems import (
    FOLDER,
    FileAccess,
    Location,
    arrow_location,
    direct_access,
    is_uri,
    local_path,
)

_T = TypeVar("_T")


def file_access(spark: SparkSession, name: str) -> FileAccess:
    """The way to list, rename and delete the files that this session's executors write under `name`."""
    volume = name.removeprefix("dbfs:")
    if volume.startswith("/Volumes/") and "DATABRICKS_RUNTIME_VERSION" in os.environ:
        # Databricks mounts a volume for Python, and lets Spark reach it only by its plain path.
        location = arrow_location(volume)
        return direct_access(replace(location, uri=location.path))
    if jobs.classic_context(spark) is None:
        return _access_through_task(spark, name)
    return direct_access(_hadoop_location(spark, name))


def _hadoop_location(spark: Any, name: str) -> Location:
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    if not name or name.startswith("file:"):
        return arrow_location(name)
    new_path, settings = spark._jvm.org.apache.hadoop.fs.Path, spark._jsparkSession.sessionState()
    try:
        system = new_path(name if is_uri(name) else "/").getFileSystem(settings.newHadoopConf())
        if system.getUri().getScheme() == "file":
            return arrow_location(name)
        uri = system.makeQualified(new_path(name)).toString()
    except (Py4JError, PySparkException) as error:
        cause = str(getattr(error, "java_exception", error)).splitlines()[0]
        raise InputError(f"Spark cannot reach {name}: {cause}") from None
    return Location(_HadoopFileSystem(system, new_path, spark._jvm), uri, uri, name)


class _HadoopFileSystem:
    def __init__(self, system: Any, new_path: Any, jvm: Any) -> None:
        self._system, self._path, self._jvm = system, new_path, jvm

    def size(self, path: str) -> int | None:
        there = self._system.exists(self._path(path))
        return _size(self._system.getFileStatus(self._path(path))) if there else None

    def listing(self, folder: str) -> dict[str, int]:
        return {each.getPath().getName(): _size(each) for each in self._system.listStatus(self._path(folder))}

    def read(self, path: str) -> bytes:
        stream = self._system.open(self._path(path))
        try:
            return bytes(self._jvm.org.apache.commons.io.IOUtils.toByteArray(stream))
        finally:
            stream.close()

    def write(self, path: str, content: bytes) -> None:
        stream = self._system.create(self._path(path), True)
        try:
            stream.write(bytearray(content))
        finally:
            stream.close()

    def rename(self, folder: str, new_path: str) -> None:
        # Hadoop would move the folder into one that is already there.
        if self.size(new_path) is not None or not self._system.rename(self._path(folder), self._path(new_path)):
            raise OSError(f"Cannot rename {folder} to {new_path}")

    def remove(self, path: str) -> None:
        if not self._system.delete(self._path(path), True) and self.size(path) is not None:
            raise OSError(f"Cannot delete {path}")


def _size(status: Any) -> int:
    return FOLDER if status.isDirectory() else int(status.getLen())


def _access_through_task(spark: SparkSession, name: str) -> FileAccess:
    """Spark Connect has no file operations, and its client may not see the server's files, so a task does them."""
    path = local_path(name.removeprefix("dbfs:") if name.startswith("dbfs:/Volumes/") else name) or name

    def run(function: Callable[..., _T], *arguments: Any) -> _T:
        def task(batches: jobs.Batches) -> jobs.Batches:
            if not sum(batch.num_rows for batch in batches):
                return
            outcome: Any
            try:
                location = replace(arrow_location(path), name=name)
                if path.startswith("/Volumes/"):
                    location = replace(location, uri=location.path)
                outcome = function(location, *arguments)
            except (RscError, OSError) as error:  # returned, so that Spark does not try again
                outcome = error
            yield pa.record_batch([pa.array([pickle.dumps(outcome)])], names=["outcome"])

        with jobs.job_description(spark, "manage the output folder"):
            (row,) = jobs.map_batches(spark.range(0, 1, 1, 1), task, "outcome binary").collect()
        if isinstance(outcome := pickle.loads(row.outcome), Exception):
            raise outcome
        return outcome

    return run


def read_parts(spark: SparkSession, uri: str, names: list[str]) -> DataFrame:
    """Read these files of a folder, and no others."""
    return spark.read.parquet(*(escape_glob(f"{uri}/{name}") for name in names))
