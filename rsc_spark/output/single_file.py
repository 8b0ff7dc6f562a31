"""Writes one file, such as an export or a report, so that it appears complete or not at all."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rsc_spark.errors import InputError
from rsc_spark.output.file_systems import FOLDER, Location
from rsc_spark.output.storage_errors import explained


@contextlib.contextmanager
def replace_file(location: Location, may_replace: Callable[[bytes], object], refusal_reason: str) -> Iterator[Any]:
    """Open a stream to the file.

    If the file already exists, `may_replace` is given its first bytes and decides whether it may be replaced. If it
    may not, the error says that the file "already exists and `refusal_reason`".
    """
    files, path, name = location.files, location.path, location.name
    with explained(name):
        if (size := files.size(path)) == FOLDER:
            raise InputError(f"{name} is a folder. Give the path of a file.")
        if size is not None:
            if location.uri.startswith("file:") and not Path(path).is_file():
                raise InputError(f"{name} is a device or a pipe. Give the path of a regular file.")
            if not may_replace(files.read(path, 0, 1 << 16)):
                raise InputError(f"{name} already exists and {refusal_reason}. Choose another path, or delete it.")
        temporary_path = f"{path.rpartition('/')[0]}/.writing-{uuid.uuid4().hex[:12]}"
        try:
            with files.create(temporary_path) as stream:
                yield stream
            files.replace(temporary_path, path)
        except BaseException:
            with contextlib.suppress(OSError):  # A failed cleanup must not hide the original error.
                files.remove(temporary_path)
            raise
