"""Recognizes the files of Delta, Iceberg and Hudi tables, which must not be read as plain files.

Only a table's log says which of its files are current. The log is in the table's root, which may be any folder above
a file.
"""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from rsc_spark.errors import InputError

# A folder is the root of a table if one of these globs matches below it.
LOG_PATTERNS = {
    "a Delta table": "_delta_log/*.json",
    "an Iceberg table": "metadata/*.metadata.json*",
    "a Hudi table": ".hoodie/hoodie.properties",
}


def refuse_local_tables(paths: Iterable[str]) -> None:
    """Raise if one of these files or folders is part of a table, where it is or where its links lead."""
    folders = set()
    for path in map(Path, paths):
        folders.add(path if path.is_dir() else path.parent)
        if path.is_symlink():
            folders.add(path.resolve().parent)
    starts = {Path(locate(folder)) for folder in folders for locate in (os.path.abspath, os.path.realpath)}
    for folder in sorted({above for start in starts for above in (start, *start.parents)}, reverse=True):
        for kind, pattern in LOG_PATTERNS.items():
            if any(glob.iglob(pattern, root_dir=folder)):  # noqa: PTH207 (never raises)
                raise table_error(str(folder), kind)


def table_error(root: str, kind: str) -> InputError:
    return InputError(
        f"{root} is {kind}, whose files include deleted rows. Read the table with Spark and pass the DataFrame, or "
        "use --table. If the input is no part of that table, move it out of the table's folder."
    )
