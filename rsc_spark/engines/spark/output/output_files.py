"""File operations on an output folder that Spark writes: through Hadoop, or over Spark Connect in a task."""

from __future__ import annotations

import contextlib
import io
import os
import pickle
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import escape_glob
from rsc_spark.engines.spark.paths import resolve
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
from rsc_spark.output.manifest import MANIFEST
from rsc_spark.output.publishing import SHARED_STORAGE_ADVICE
from rsc_spark.output.storage_errors import explain, first_line, without_keys

_T = TypeVar("_T")
_ATOMIC_RENAME_SCHEMES = ("file", "hdfs", "webhdfs", "swebhdfs")
_BYTES_PER_CALL = 1 << 20  # Py4J sends bytes as text, of which the JVM holds several copies.
# Spark names a file after the partition that it holds and its place in that partition. Attempts differ in between.
_PART_NAME = re.compile(r"part-(\d+)-.*[-.]c(\d+)\..*")


def file_access(spark: SparkSession, name: str) -> FileAccess:
    """The way to list, rename and delete the files that this session's executors write under `name`."""
    name = resolve(spark, name, to_write=True)
    volume = name.removeprefix("dbfs:")
    if volume.startswith("/Volumes/") and "DATABRICKS_RUNTIME_VERSION" in os.environ:
        # Databricks mounts a volume for Python, and lets Spark reach it only by its plain path.
        location = arrow_location(volume)
        return direct_access(replace(location, uri=location.path))
    if jobs.classic_context(spark) is None:
        return _access_through_task(spark, name)
    return direct_access(_hadoop_location(spark, name))


def file_location(spark: SparkSession, name: str) -> Location:
    """Where this process writes one file. A URI goes through Spark's own file system, if the session has one for it."""
    if local_path(name) is not None or _has_arrow_settings(name) or jobs.classic_context(spark) is None:
        return arrow_location(name)
    try:
        return _hadoop_location(spark, name)
    except InputError as error:
        if re.search("No FileSystem for scheme|ClassNotFoundException", str(error.__cause__)):
            return arrow_location(name)
        raise


def _has_arrow_settings(name: str) -> bool:
    return re.match(r"s3[an]?://([^/]*@|.*\?)", name) is not None


def _hadoop_location(spark: Any, name: str) -> Location:
    if not name or name.startswith("file:"):
        return arrow_location(name)
    if _has_arrow_settings(name):
        raise InputError(
            f"Spark would ignore the keys or settings in the URI {without_keys(name)}. Give them to Spark as "
            "spark.hadoop.fs.s3a.* and leave them out of the URI, or run in process with --engine local."
        )
    new_path, settings = spark._jvm.org.apache.hadoop.fs.Path, spark._jsparkSession.sessionState()
    spelling = _as_s3a(name) if _lacks_s3_scheme(spark, name) else name
    try:
        with _as_os_error():
            system = new_path(spelling if is_uri(name) else "/").getFileSystem(settings.newHadoopConf())
            if system.getUri().getScheme() == "file":
                return arrow_location(name)
            uri = system.makeQualified(new_path(spelling)).toString()
    except OSError as error:
        raise explain(error, name) or InputError(f"Spark cannot reach {name}: {error}") from error
    return Location(_HadoopFileSystem(system, new_path, spark._jvm), uri, uri, name)


def _lacks_s3_scheme(spark: SparkSession, name: str) -> bool:
    """Say whether `name` starts with `s3://` and this Spark does not know that scheme.

    EMR and Databricks know it, and have their credentials behind it. Stock Hadoop knows only `s3a://`.
    """
    if not name.startswith("s3://"):
        return False
    bucket_and_folder = re.sub(r"^s3://([^/]*@)?|/*(\?.*)?$", "", name)  # without the keys and settings of Arrow
    try:
        spark.read.format("binaryFile").load(escape_glob(f"s3://{bucket_and_folder}/{MANIFEST}")).inputFiles()
    except Exception as error:  # Usually the file is not there. Any other trouble is reported by the first real use.
        return "No FileSystem for scheme" in str(error)
    return False


def _as_s3a(uri: str) -> str:
    return "s3a://" + uri.removeprefix("s3://")


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """Raise Hadoop's errors as Arrow raises its own."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (Py4JError, PySparkException) as error:
        raise OSError(first_line(error)) from error


class _HadoopFileSystem:
    """Implements `FileSystem` with the file systems and credentials of a classic session's JVM."""

    def __init__(self, system: Any, new_path: Any, jvm: Any) -> None:
        self._system, self._path, self._jvm = system, new_path, jvm

    @_as_os_error()
    def size(self, path: str) -> int | None:
        there = self._system.exists(self._path(path))
        return _size(self._system.getFileStatus(self._path(path))) if there else None

    @_as_os_error()
    def listing(self, folder: str) -> dict[str, int]:
        return {each.getPath().getName(): _size(each) for each in self._system.listStatus(self._path(folder))}

    @_as_os_error()
    def read(self, path: str, start: int = 0, length: int | None = None) -> bytes:
        commons, stream = self._jvm.org.apache.commons.io, self._system.open(self._path(path))
        try:
            if length is not None and start == self._system.getFileStatus(self._path(path)).getLen():
                return b""  # Some file systems cannot seek to the end.
            stream.seek(start)
            wanted = stream if length is None else commons.input.BoundedInputStream(stream, length)
            return bytes(commons.IOUtils.toByteArray(wanted))
        finally:
            stream.close()

    @_as_os_error()
    def create(self, path: str) -> _HadoopStream:
        return _HadoopStream(self._system.create(self._path(path), True))

    def write(self, path: str, content: bytes) -> None:
        with self.create(path) as stream:
            stream.write(content)

    @_as_os_error()
    def replace(self, path: str, new_path: str) -> None:
        if not self.renames_atomically(path):  # An object store shows a new file only once it is whole.
            self.copy(path, new_path)
            self.remove(path)
            return
        from pyspark import SparkContext

        # Only FileContext can rename onto a file that exists.
        hadoop, source = self._jvm.org.apache.hadoop.fs, self._system.resolvePath(self._path(path))
        options = SparkContext._gateway.new_array(hadoop.Options.Rename, 1)  # type: ignore[union-attr]
        options[0] = hadoop.Options.Rename.OVERWRITE
        target = self._path(source.getParent(), self._path(None, None, new_path.rpartition("/")[2]))
        hadoop.FileContext.getFileContext(source.toUri(), self._system.getConf()).rename(source, target, options)

    @_as_os_error()
    def copy(self, path: str, new_path: str) -> None:
        system, copy = self._system, self._jvm.org.apache.hadoop.fs.FileUtil.copy
        delete_source, overwrite = False, True
        if not copy(system, self._path(path), system, self._path(new_path), delete_source, overwrite, system.getConf()):
            raise OSError(f"Cannot copy {path} to {new_path}")

    @_as_os_error()
    def renames_atomically(self, path: str) -> bool:
        # ViewFs only mounts other file systems, so the one behind the path decides.
        resolved = self._system.resolvePath(self._path(path).getParent())
        return resolved.toUri().getScheme() in _ATOMIC_RENAME_SCHEMES

    @_as_os_error()
    def rename(self, folder: str, new_path: str) -> None:
        # Hadoop would move the folder into one that is already there.
        if self.size(new_path) is not None or not self._system.rename(self._path(folder), self._path(new_path)):
            raise OSError(f"Cannot rename {folder} to {new_path}")

    @_as_os_error()
    def remove(self, path: str) -> None:
        if not self._system.delete(self._path(path), True) and self.size(path) is not None:
            raise OSError(f"Cannot delete {path}")

    @_as_os_error()
    def remove_if_empty(self, folder: str) -> None:
        if self.size(folder) == FOLDER and not self.listing(folder):
            self._system.delete(self._path(folder), False)


class _HadoopStream(io.RawIOBase):
    """Writes to a file that Hadoop has opened."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    @_as_os_error()
    def write(self, content: Any) -> int:
        view = memoryview(content).cast("B")
        for start in range(0, len(view), _BYTES_PER_CALL):
            self._stream.write(bytearray(view[start : start + _BYTES_PER_CALL]))
        return len(view)

    @_as_os_error()
    def close(self) -> None:
        if not self.closed:
            super().close()
            self._stream.close()


def _size(status: Any) -> int:
    return FOLDER if status.isDirectory() else int(status.getLen())


def _access_through_task(spark: SparkSession, name: str) -> FileAccess:
    """Spark Connect has no file operations, and its client may not see the server's files, so a task does them.

    Spark runs a task again if its executor is lost, so every function that is called this way must be safe to repeat.
    """
    path = local_path(name.removeprefix("dbfs:") if name.startswith("dbfs:/Volumes/") else name) or name
    needs_s3a = _lacks_s3_scheme(spark, name)

    def run(function: Callable[..., _T], *arguments: Any) -> _T:
        def task(batches: jobs.Batches) -> jobs.Batches:
            if not sum(batch.num_rows for batch in batches):
                return
            outcome: Any
            try:
                location = replace(arrow_location(path), name=without_keys(name))
                if path.startswith("/Volumes/"):
                    location = replace(location, uri=location.path)
                elif needs_s3a:
                    location = replace(location, uri=_as_s3a(location.uri))
                outcome = direct_access(location)(function, *arguments)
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


def committed_parts(spark: SparkSession, uri: str, schema: StructType) -> tuple[list[str], int]:
    """Return the names of the files that a write to this folder committed, and the number of rows that they hold.

    Spark is asked, because a plain listing also shows the files of failed and speculative tasks, which Databricks
    keeps until VACUUM. Its reader hides them, provided that it is given the folder and not a glob.
    """

    def read(*paths: str) -> DataFrame:
        reader = spark.read.schema(schema).options(ignoreCorruptFiles=False, ignoreMissingFiles=False)
        return reader.parquet(*map(escape_glob, paths))

    try:
        names = sorted(unquote(file.rpartition("/")[2]) for file in read(uri).inputFiles())
        rows = read(*(f"{uri}/{name}" for name in names)).count() if names else 0
    except Exception as error:  # Spark has many errors for a missing or unreadable file.
        raise RscError(f"Cannot read back the files in {uri}: {first_line(error)} {SHARED_STORAGE_ADVICE}") from error
    name_by_part: dict[str, str] = {}
    for name in names:
        if (other := name_by_part.setdefault(_PART_NAME.sub(r"\1-\2", name), name)) != name:
            raise RscError(
                f"Two attempts at one task left {other} and {name} in {uri}, and Spark does not say which one it "
                "committed. Run again, with spark.speculation off or with a committer that hides failed attempts."
            )
    return names, rows
