"""Expands files, folders and globs into a list of files, and detects their format from their names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import normalized_name, quoted_list
from rsc_spark.ingest.readers.formats import FORMATS, PARQUET, ZIP, Format, format_by_ending
from rsc_spark.ingest.readers.table_formats import refuse_local_tables
from rsc_spark.surrogates import escaped, refuse_surrogates


class File(NamedTuple):
    path: str
    size: int
    relative_path: str = ""  # The path below the folder that was given. It is empty if the file itself was named.
    is_member: bool = False  # The file is inside an archive.

    @property
    def is_archive(self) -> bool:
        return self.ending in ZIP.endings and not self.is_member

    @property
    def ending(self) -> str:
        """The ending of the name in lower case, which is "csv" for both `a.CSV` and `a.csv.gz`."""
        return self.path.lower().removesuffix(".gz").rpartition(".")[2]

    @property
    def may_be_in_table(self) -> bool:
        """Whether this could be a data file of a Delta, Iceberg or Hudi table, which never holds its rows as text."""
        return format_by_ending(self.ending) in (PARQUET, None)

    @property
    def partition(self) -> dict[str, str | None]:
        """The partition columns and values that folder names such as `day=2024-03-01` give this file."""
        folders = [folder for folder in self.relative_path.split("/")[:-1] if "=" in folder]
        pairs = [unquote(refuse_surrogates("A folder's name", each, "Rename it.")).split("=", 1) for each in folders]
        return {name: None if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}


def add_partition_columns(table: pa.Table, file: File) -> pa.Table:
    """Add the file's partition columns to a table read from it, unless the table has columns of those names."""
    present = set(map(normalized_name, table.column_names))
    for name, value in file.partition.items():
        if normalized_name(name) not in present:
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
    return table


def choose_files(
    inputs: Sequence[str], format: Format | None, find: Callable[[str], list[File]]
) -> tuple[list[File], Format | None]:
    """Return the files to read, without duplicates, and their format. `find` lists the files of one input.

    The format is None if it was not given and the file names do not show it.
    """
    if not inputs:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    chosen: dict[str, File] = {}
    for source in inputs:
        for file in _data_files(sorted(find(os.fspath(source))), format):
            chosen.setdefault(_identity(file), file)
    files = list(chosen.values())
    examples = {kind: file.path for file in files if (kind := format_by_ending(file.ending))}
    if format is None and len(examples) > 1:
        raise InputError(
            f"The input mixes formats: {quoted_list(list(examples.values()))}. Name the files of one format, "
            "or choose among a folder's files with format (--format)."
        )
    return files, format or next(iter(examples), None)


def _identity(file: File) -> str:
    """Return a path that is the same for every link to the file and every spelling of its path."""
    path = re.sub(r"^file:(//(?=/))?", "", file.path)
    return path if file.is_member or re.match(r"\w\w+:/", path) else os.path.realpath(path)


def _data_files(files: list[File], format: Format | None) -> list[File]:
    """Leave out, with a warning, the files in a folder of data that are not data, such as a README."""
    # A workbook or an archive beside other data files is more often a note or a backup than a part of the data.
    choices = [[format]] if format else [[each for each in FORMATS if not each.is_read_whole], list(FORMATS)]
    for formats in choices:
        wanted = {ending for each in formats for ending in each.endings}
        if any(file.ending in wanted for file in files):
            break
    else:
        return files
    others = {file for file in files if file.relative_path and file.ending not in wanted}
    if others:
        warn(f"Not read, because the folder's data is in another format: {quoted_list(sorted(f.path for f in others))}")
    return [file for file in files if file not in others]


def is_hidden(name: str) -> bool:
    """Tell whether Spark would skip a file of this name, as it skips `_SUCCESS` and `.crc` files."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def without_hidden_matches(pattern: str, files: list[File]) -> list[File]:
    """Leave out the hidden names that only a wildcard matched, as `out/*` matches `out/_temporary`."""
    parts = os.path.normpath(pattern).split(os.sep)  # noqa: PTH206
    fixed = next((at for at, part in enumerate(parts) if re.search(r"[*?[{]", part)), len(parts))

    def is_wanted(file: File) -> bool:
        names = os.path.normpath(file.path.removesuffix(file.relative_path)).split(os.sep)  # noqa: PTH206
        matched = names[fixed if "**" in parts else len(names) - len(parts) + fixed :]
        asked_for = [part for part in parts[fixed:] if is_hidden(part)]
        return all(any(fnmatchcase(name, part) for part in asked_for) for name in matched if is_hidden(name))

    if skipped := [file.path for file in files if file.size and format_by_ending(file.ending) and not is_wanted(file)]:
        warn(f"Not read, because a name in the path starts with _ or a dot: {quoted_list(sorted(skipped))}")
    return list(filter(is_wanted, files))


def local_files(source: str) -> list[File]:
    """List the files on this machine that a path, glob or `file:` URI refers to."""
    if source.startswith("file:"):
        source = unquote(re.sub(r"^file:(//[^/]*)?", "", source))  # A URL parser would cut a glob off at its "?".
    elif re.match(r"\w\w+:/", source):
        raise InputError(f"{source} is a URI, which only Spark reads: use --engine spark, or pass spark=.")
    source = os.path.expanduser(source)  # noqa: PTH111 (never raises)
    try:
        paths = [source] if os.path.lexists(source) else glob.glob(source, recursive=True)  # noqa: PTH207
        files = [file for path in paths for file in _files_at(Path(path))]
        refuse_local_tables([file.path for file in files if file.may_be_in_table] if files else paths)
        if not os.path.lexists(source):
            files = without_hidden_matches(source, files)
    except (OSError, UnicodeEncodeError) as error:
        raise unreadable_error(getattr(error, "filename", None) or escaped(source), error) from None
    if not files:
        raise not_found_error(source, exists=bool(paths))
    return files


def _files_at(path: Path, relative_path: str = "") -> list[File]:
    if not path.is_dir():
        return [File(str(path), path.stat().st_size, relative_path)]
    children = [child for child in path.iterdir() if not is_hidden(child.name)]
    return [file for child in children for file in _files_at(child, f"{relative_path}/{child.name}")]


def not_found_error(source: str, *, exists: bool = False) -> InputError:
    if exists:
        return InputError(f"{source} holds no data files. Names that start with _ or . are skipped.")
    if glob.has_magic(source):
        return InputError(f"No file matches {source}. Check the pattern.")
    return InputError(f"{source} does not exist. Check the path.")


def unreadable_error(path: str, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}")
