"""Finding files through Spark, so that its file systems and credentials are the ones used."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from rsc_spark.errors import InputError
from rsc_spark.readers.file_listing import File, delta_refusal, local_files, not_found

# Which file a row came from, at 8 bytes a row where the path would take a hundred.
FILE_NUMBER = "xxhash64(_metadata.file_path)"
Files = dict[int, File]  # by FILE_NUMBER, in the order of the input


def literal_paths(files: Iterable[File]) -> list[str]:
    return [escaped(file.path) for file in files]


def escaped(path: str) -> str:
    """Spark takes every path for a glob."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


class Listing:
    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._numbers: dict[str, int] = {}

    def numbered(self, files: list[File]) -> Files:
        """Without empty files, which Spark does not list."""
        return {self._numbers[file.path]: file for file in files if file.size}

    def find(self, source: str) -> list[File]:
        """What Spark finds at `source`, or else what it means on this machine, `~` and `**` included."""
        is_uri = bool(re.match(r"\w\w+:/", source))
        pattern = escaped(source) if os.path.lexists(source) else source
        sizes = self._sizes([pattern]) if source and (is_uri or "**" not in source) else {}
        if sizes:
            return [File(path, size, _below(source, path)) for path, size in sizes.items()]
        if is_uri and not source.startswith("file:"):
            raise not_found(source)
        files = [file._replace(path=f"file:{Path(file.path).resolve()}") for file in local_files(source)]
        filled = [file for file in files if file.size]
        seen = self._sizes(literal_paths(filled)) if filled else {}
        if unseen := [file.path for file in filled if file.path not in seen]:
            raise InputError(
                f"Spark cannot see {unseen[0]}. Put it where the cluster can read it, "
                "under a name that does not start with _ or . and has no colon."
            )
        return files

    def refuse_delta_tables(self, files: list[File]) -> None:
        for folder in {file.path.removesuffix(file.below) for file in files if file.below}:
            if self._sizes([escaped(folder) + "/_delta_log/*.json"]):
                raise delta_refusal(folder)

    def _sizes(self, patterns: list[str]) -> dict[str, int]:
        reader = self._spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        try:
            # Given just one path, Spark looks for a stream's log in it, and logs a stack trace for a glob.
            found = reader.load(patterns * 2 if len(patterns) == 1 else patterns)
            rows = found.selectExpr("path", "length", FILE_NUMBER).collect()
        except Exception as error:
            if isinstance(error, PySparkException) and "PATH_NOT_FOUND" in str(error):
                return {}
            cause = re.search(r"[\w.]+(?:Exception|Error)\)?:? (.+)|$", str(error))
            reason = (cause and cause[1]) or str(error).partition("\n")[0]
            raise InputError(f"Spark cannot list {patterns[0]}: {reason}") from error
        self._numbers |= {path: number for path, _, number in rows}
        return {path: size for path, size, _ in rows}


def _below(source: str, path: str) -> str:
    """The end of `path`, an absolute URI, after the file or folder that `source` matched."""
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
