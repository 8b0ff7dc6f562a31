"""Which files an input stands for, and what their names say of their format."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pyarrow as pa

from rsc_spark.errors import InputError, warn
from rsc_spark.readers.column_names import normalized_name, quoted_list
from rsc_spark.readers.formats import FORMATS, Format, format_by_ending


class File(NamedTuple):
    path: str
    size: int
    below: str = ""  # the path from the folder that was given; empty for a file that was itself named

    @property
    def ending(self) -> str:
        """The ending of the name in lower case, which is "csv" for both `a.CSV` and `a.csv.gz`."""
        return self.path.lower().removesuffix(".gz").rpartition(".")[2]

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns that folders such as `day=2024-03-01` stand for."""
        pairs = [unquote(folder).split("=", 1) for folder in self.below.split("/")[:-1] if "=" in folder]
        return {name: None if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}


def with_partition(table: pa.Table, file: File) -> pa.Table:
    present = set(map(normalized_name, table.column_names))
    for name, value in file.partition.items():
        if normalized_name(name) not in present:
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
    return table


def choose_files(
    inputs: Sequence[str], format: Format | None, find: Callable[[str], list[File]]
) -> tuple[list[File], Format | None]:
    """The files to read, each once, and their format if it is given or their names tell it."""
    if not inputs:
        raise InputError("No input was given. Name a file, a folder or a glob.")
    chosen: dict[str, File] = {}
    for source in inputs:
        for file in _data_files(sorted(find(os.fspath(source))), format):
            chosen.setdefault(file.path if "://" in file.path else os.path.normpath(file.path), file)
    files = list(chosen.values())
    examples = {kind: file.path for file in files if (kind := format_by_ending(file.ending))}
    if format is None and len(examples) > 1:
        raise InputError(
            f"The input mixes formats: {quoted_list(list(examples.values()))}. Name the files of one format, "
            "or choose among a folder's files with format (--format)."
        )
    return files, format or next(iter(examples), None)


def _data_files(files: list[File], format: Format | None) -> list[File]:
    """Without what else lies in a folder of data, such as a README."""
    wanted = {ending for each in ([format] if format else FORMATS) for ending in each.endings}
    if not any(file.ending in wanted for file in files):
        return files
    others = {file for file in files if file.below and file.ending not in wanted}
    if others:
        warn(f"Not read, as the folder's data is in another format: {quoted_list(sorted(f.path for f in others))}")
    return [file for file in files if file not in others]


def is_hidden(name: str) -> bool:
    """As Spark has it: `_SUCCESS`, `.crc` files and their like are no data."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def local_files(source: str) -> list[File]:
    if source.startswith("file:"):
        source = unquote(urlsplit(source).path)
    elif re.match(r"\w\w+:/", source):
        raise InputError(f"{source} is a URI, which only Spark reads: use --engine spark, or pass spark=.")
    source = os.path.expanduser(source)  # noqa: PTH111 (never raises)
    try:
        paths = [source] if os.path.lexists(source) else glob.glob(source, recursive=True)  # noqa: PTH207
        files = [file for path in paths for file in _files_at(Path(path))]
    except OSError as error:
        raise unreadable(error.filename or source, error) from None
    if not files:
        raise not_found(source, exists=bool(paths))
    return files


def _files_at(path: Path, below: str = "") -> list[File]:
    if not path.is_dir():
        return [File(str(path), path.stat().st_size, below)]
    if (path / "_delta_log").exists():
        raise delta_refusal(str(path))
    children = [child for child in path.iterdir() if not is_hidden(child.name)]
    return [file for child in children for file in _files_at(child, f"{below}/{child.name}")]


def not_found(source: str, *, exists: bool = False) -> InputError:
    if exists:
        return InputError(f"{source} holds no data files. Names that start with _ or . are skipped.")
    if glob.has_magic(source):
        return InputError(f"No file matches {source}. Check the pattern.")
    return InputError(f"{source} does not exist. Check the path.")


def unreadable(path: str, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}")


def delta_refusal(path: str) -> InputError:
    return InputError(
        f"{path} is a Delta table, whose files include deleted rows. "
        "Read it with Spark and pass the DataFrame, or use --table."
    )
