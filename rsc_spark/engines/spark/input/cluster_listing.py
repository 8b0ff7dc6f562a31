"""Lists files through Spark, so that Spark's file systems and credentials are used."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from rsc_spark.errors import InputError
from rsc_spark.readers.file_listing import File, delta_table_error, local_files, not_found_error

# This SQL identifies the file of a row in 8 bytes, where its path would take about a hundred.
FILE_ID = "xxhash64(_metadata.file_path)"
FilesById = dict[int, File]  # The keys are values of FILE_ID, in the order of the input.


def literal_paths(files: Iterable[File]) -> list[str]:
    return [escape_glob(file.path) for file in files]


def escape_glob(path: str) -> str:
    """Escape the glob characters in a path, because Spark treats every path as a glob."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


class ClusterListing:
    """Finds the files of an input, and remembers the id that Spark computes for each."""

    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._file_ids: dict[str, int] = {}

    def by_id(self, files: list[File]) -> FilesById:
        """Key the files by their ids. Empty files are left out, because Spark does not list them."""
        return {self._file_ids[file.path]: file for file in files if file.size}

    def find(self, source: str) -> list[File]:
        """List the files that Spark finds at `source`, or else expand it locally, including `~` and `**`."""
        is_uri = bool(re.match(r"\w\w+:/", source))
        pattern = escape_glob(source) if os.path.lexists(source) else source
        sizes = self._sizes([pattern]) if source and (is_uri or "**" not in source) else {}
        if sizes:
            return [File(path, size, _relative_path(source, path)) for path, size in sizes.items()]
        if is_uri and not source.startswith("file:"):
            raise not_found_error(source)
        files = [file._replace(path=f"file:{Path(file.path).resolve()}") for file in local_files(source)]
        non_empty = [file for file in files if file.size]
        seen = self._sizes(literal_paths(non_empty)) if non_empty else {}
        if unseen := [file.path for file in non_empty if file.path not in seen]:
            raise InputError(
                f"Spark cannot see {unseen[0]}. Put it where the cluster can read it, "
                "under a name that does not start with _ or . and has no colon."
            )
        return files

    def refuse_delta_tables(self, files: list[File]) -> None:
        for folder in {file.path.removesuffix(file.relative_path) for file in files if file.relative_path}:
            if self._sizes([escape_glob(folder) + "/_delta_log/*.json"]):
                raise delta_table_error(folder)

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
            cause = re.search(r"[\w.]+(?:Exception|Error)\)?:? (.+)|$", str(error))
            reason = (cause and cause[1]) or str(error).partition("\n")[0]
            raise InputError(f"Spark cannot list {patterns[0]}: {reason}") from error
        self._file_ids |= {path: file_id for path, _, file_id in rows}
        return {path: size for path, size, _ in rows}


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
