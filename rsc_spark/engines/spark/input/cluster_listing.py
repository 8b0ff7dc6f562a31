"""Lists files through Spark, so that Spark's file systems and credentials are used."""

from __future__ import annotations

import glob
import itertools
import os
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import escape_glob
from rsc_spark.engines.spark.paths import resolve
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.file_listing import File, local_files, not_found_error, without_hidden_matches
from rsc_spark.ingest.readers.table_formats import LOG_PATTERNS, refuse_local_tables, table_error
from rsc_spark.output.storage_errors import explain

# This SQL identifies the file of a row in 8 bytes, where its path would take about a hundred.
FILE_ID = "xxhash64(_metadata.file_path)"
FilesById = dict[int, File]  # The keys are values of FILE_ID, in the order of the input.
# Hadoop tries the alternatives of a glob one after another, so many folders are shared among several globs.
_FOLDERS_PER_GLOB, _GLOBS_AT_ONCE = 100, 16
_URI = re.compile(r"(\w+:(?://[^/]*)?)(/.*)", re.DOTALL)
# On Databricks these folders stand for catalogs and schemas. They hold no files, and looking for one is an error.
_ABOVE_VOLUME = re.compile(r"dbfs:(/Volumes(/[^/]*){0,2})?")


def literal_paths(files: Iterable[File]) -> list[str]:
    return [escape_glob(file.path) for file in files]


class ClusterListing:
    """Finds the files of an input, and remembers the id that Spark computes for each."""

    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._file_ids: dict[str, int] = {}
        self._checked_folders: set[str] = set()

    def by_id(self, files: list[File]) -> FilesById:
        """Key the files by their ids. Empty files are left out, because Spark does not list them."""
        return {self._file_ids[file.path]: file for file in files if file.size}

    def find(self, source: str) -> list[File]:
        """List the files that Spark finds at `source`, or else expand it locally, including `~` and `**`."""
        given, source = source, resolve(self._spark, source)
        if source.startswith("file:") and (source != given or "**" in source):
            return self._find_locally(given)
        is_uri = bool(re.match(r"\w\w+:/", source))
        pattern = escape_glob(source) if os.path.lexists(source) else source
        sizes = self._sizes([pattern]) if source and (is_uri or "**" not in source) else {}
        if sizes:
            files = [File(path, size, _relative_path(source, path)) for path, size in sizes.items()]
            self._refuse_tables([file.path for file in files if file.may_be_in_table])
            if not os.path.lexists(source) and not (files := without_hidden_matches(source, files)):
                raise not_found_error(source, exists=True)
            return files
        if is_uri and not source.startswith("file:"):
            raise not_found_error(source)
        return self._find_locally(source)

    def _find_locally(self, source: str) -> list[File]:
        files = [file._replace(path=f"file:{Path(file.path).resolve()}") for file in local_files(source)]
        non_empty = [file for file in files if file.size]
        seen = self._sizes(literal_paths(non_empty)) if non_empty else {}
        if unseen := [file.path for file in non_empty if file.path not in seen]:
            raise InputError(
                f"Spark cannot see {unseen[0]}. Put it where the cluster can read it, "
                "under a name that does not start with _ or . and has no colon."
            )
        return files

    def _refuse_tables(self, paths: list[str]) -> None:
        """Raise if a folder above one of these files has a table's log. No job runs unless there is one."""
        if jobs.classic_context(self._spark) and all(path.startswith("file:") for path in paths):
            refuse_local_tables(path.removeprefix("file:") for path in paths)
            return
        folders = _folders_above(paths) - self._checked_folders
        self._checked_folders |= folders
        try:
            logs = self._logs_in(folders)
        except InputError:
            logs = self._logs_within_reach(folders)
        for log, (kind, pattern) in itertools.product(logs[:1], LOG_PATTERNS.items()):
            if fnmatchcase("/".join(log.split("/")[-2:]), pattern):
                raise table_error(log.rsplit("/", 2)[0], kind)

    def _logs_within_reach(self, folders: set[str]) -> list[str]:
        """Go up one level at a time, because credentials often cover only a part of a bucket."""
        for depth in sorted({folder.count("/") for folder in folders}, reverse=True):
            level = {folder for folder in folders if folder.count("/") == depth}
            try:
                if logs := self._logs_in(level):
                    return logs
            except InputError as error:
                warn(
                    f"Spark cannot look into {min(level)}/ or above it ({_reason(error.__cause__)}). If the input is "
                    "part of a Delta, Iceberg or Hudi table there, deleted rows are read too; use --table instead."
                )
                break
        return []

    def _logs_in(self, folders: set[str]) -> list[str]:
        ordered = sorted(folders)
        globs = [_log_glob(ordered[at : at + _FOLDERS_PER_GLOB]) for at in range(0, len(ordered), _FOLDERS_PER_GLOB)]
        with ThreadPoolExecutor(_GLOBS_AT_ONCE) as pool:
            return sorted(path for found in pool.map(self._sizes, ([each] for each in globs)) for path in found)

    def _sizes(self, patterns: list[str]) -> dict[str, int]:
        """Return the size of each file that matches the patterns, and record its id."""
        reader = self._spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        try:
            # Given just one path, Spark looks for a stream's log in it, and logs a stack trace for a glob.
            found = reader.load(patterns * 2 if len(patterns) == 1 else patterns)
            rows = found.selectExpr("path", "length", FILE_ID).collect()
        except Exception as error:
            if isinstance(error, PySparkException) and "PATH_NOT_FOUND" in str(error):
                return {}
            if re.search("FILE_NOT_EXIST|SparkFileNotFoundException", str(error)):
                raise InputError(
                    f"The driver finds {patterns[0]}, but an executor does not. On a cluster, the input must be on "
                    "storage that every machine shares, and must not change during the run."
                ) from error
            unknown = InputError(f"Spark cannot list {patterns[0]}: {_reason(error)}")
            raise explain(error, patterns[0]) or unknown from error
        self._file_ids |= {path: file_id for path, _, file_id in rows}
        return {path: size for path, size, _ in rows}


def _reason(error: BaseException | None) -> str:
    cause = re.search(r"[\w.]+(?:Exception|Error)\)?:? (.+)|$", str(error))
    return (cause and cause[1]) or str(error).partition("\n")[0]


def _split_uri(uri: str) -> tuple[str, str]:
    """Return the scheme with the authority, and the path with no slash at its end."""
    match = _URI.fullmatch(uri + "/")
    assert match, uri
    return match[1], match[2][:-1]


def _folders_above(paths: list[str]) -> set[str]:
    folders: set[str] = set()
    for parent in {path.rpartition("/")[0] for path in paths}:
        store, path = _split_uri(parent)
        folders.update(itertools.accumulate(path.split("/")[1:], "{}/{}".format, initial=store))
    return {folder for folder in folders if not _ABOVE_VOLUME.fullmatch(folder)}


def _log_glob(folders: list[str]) -> str:
    """Return one glob for the logs of tables in these folders, which are on one file system."""
    # Hadoop removes one level of escapes when it expands the braces.
    paths = [re.sub(r"([\\{},])", r"\\\1", escape_glob(_split_uri(folder)[1])) for folder in folders]
    logs = [f"{path}/{pattern}".removeprefix("/") for path in paths for pattern in LOG_PATTERNS.values()]
    return _split_uri(folders[0])[0] + "/{" + ",".join(logs) + "}"


def _relative_path(source: str, path: str) -> str:
    """Return the part of `path`, an absolute URI, that follows the file or folder that `source` matched."""
    given = re.sub(r"^\w\w+:(//[^/]*)?", "", source)
    exists = os.path.lexists(source)
    names = [name for name in os.path.normpath(given).split(os.sep) if name not in ("", ".", "..")]  # noqa: PTH206
    if not names:
        names = list(Path(given).resolve().parts[1:])
    patterns = [re.escape(name) if exists or not glob.has_magic(name) else "[^/]*" for name in names]
    patterns = ["[^/]*" if "{" in pattern else pattern for pattern in patterns]
    # A relative path starts in a working folder that only Spark knows, so its last match is taken.
    start = r"\w+:(?://[^/]*)?" if given.startswith("/") or given != source else ".*"
    match = re.fullmatch(start + "".join(f"/{pattern}" for pattern in patterns) + "((?:/.*)?)", path)
    return match[1] if match else ""
