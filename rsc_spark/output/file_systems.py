"""The few file operations that safe output needs, on Arrow's file systems."""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from rsc_spark.errors import InputError

FOLDER = -1  # stands for a size
_T = TypeVar("_T")


class FileSystem(Protocol):
    """A file system. Paths are joined with `/`."""

    def size(self, path: str) -> int | None:
        """A file's bytes, FOLDER, or None where nothing is."""

    def listing(self, folder: str) -> dict[str, int]:
        """The size of each entry, by name."""

    def read(self, path: str) -> bytes: ...

    def write(self, path: str, content: bytes) -> None: ...

    def rename(self, folder: str, new_path: str) -> None:
        """Move a folder to where nothing is."""

    def remove(self, path: str) -> None:
        """Delete a file or a whole folder, if it is there."""


@dataclass(frozen=True)
class Location:
    """An output folder, there or not yet."""

    files: FileSystem
    path: str  # as `files` takes it
    uri: str  # as Spark takes it
    name: str  # as the user wrote it


class FileAccess(Protocol):
    """Runs a function of a Place wherever that place can be reached."""

    def __call__(self, function: Callable[..., _T], *arguments: Any) -> _T: ...


class ArrowFileSystem:
    def __init__(self, system: fs.FileSystem) -> None:
        self.system = system
        self.is_local = system.type_name == "local"

    def size(self, path: str) -> int | None:
        return _size(self.system.get_file_info(path))

    def listing(self, folder: str) -> dict[str, int]:
        entries = self.system.get_file_info(fs.FileSelector(folder))
        return {entry.base_name: _size(entry) or 0 for entry in entries}

    def read(self, path: str) -> bytes:
        with self.system.open_input_stream(path) as stream:
            return bytes(stream.read())

    def write(self, path: str, content: bytes) -> None:
        self.system.create_dir(path.rpartition("/")[0])
        with self.system.open_output_stream(path) as stream:
            stream.write(content)

    def rename(self, folder: str, new_path: str) -> None:
        if self.system.type_name in ("local", "hdfs"):
            self.system.move(folder, new_path)
            return
        # An object store moves one file at a time. The manifest goes last, as it marks a folder complete.
        self.system.create_dir(new_path)
        for name in sorted(self.listing(folder), key=lambda name: name.startswith("_")):
            self.system.move(f"{folder}/{name}", f"{new_path}/{name}")
        self.remove(folder)

    def remove(self, path: str) -> None:
        if (size := self.size(path)) == FOLDER:
            self.system.delete_dir(path)
        elif size is not None:
            self.system.delete_file(path)


def _size(entry: fs.FileInfo) -> int | None:
    if entry.type == fs.FileType.NotFound:
        return None
    return FOLDER if entry.type == fs.FileType.Directory else int(entry.size or 0)


def is_uri(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path) is not None


def local_path(name: str) -> str | None:
    """The absolute path that a name stands for, or None for a URI of another file system."""
    if not name:
        raise InputError("The path of the result is empty.")
    if name.startswith("file:/"):
        return unquote(re.sub(r"^file:(//[^/]*)?", "", name))
    return None if is_uri(name) else str(Path(os.path.expanduser(name)).absolute())  # noqa: PTH111


def arrow_location(name: str) -> Location:
    if (path := local_path(name)) is not None:
        # Links are followed, so that a result is replaced where it really is and the link goes on working.
        path = Path(os.path.realpath(path)).as_posix()
        return Location(ArrowFileSystem(fs.LocalFileSystem()), path, f"file:/{path.lstrip('/')}", name)
    try:
        system, path = fs.FileSystem.from_uri(name)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot reach {name} with Arrow's file systems: {error}. Give a mounted path, use a classic "
            "Spark session, which has Hadoop's file systems, or write a catalog table."
        ) from None
    return Location(ArrowFileSystem(system), path.rstrip("/"), name.rstrip("/"), name)


@contextlib.contextmanager
def replace_file(name: str, may_replace: Callable[[bytes], object], objection: str) -> Iterator[pa.NativeFile]:
    """A stream to one file, which appears whole or not at all. `may_replace` sees the start of an earlier one."""
    place = arrow_location(name)
    system, folder = cast(ArrowFileSystem, place.files).system, place.path.rpartition("/")[0]
    if (size := place.files.size(place.path)) == FOLDER:
        raise InputError(f"{name} is a folder; name a file.")
    if size is not None:
        if Path(place.path).exists() and not Path(place.path).is_file():
            raise InputError(f"{name} is a device or a pipe; name a file.")
        with system.open_input_stream(place.path, compression=None) as earlier:
            if not may_replace(earlier.read(1 << 16)):
                raise InputError(f"{name} already exists and {objection}. Choose another path, or delete it.")
    partial = f"{folder}/.writing-{uuid.uuid4().hex[:12]}"
    system.create_dir(folder or "/")
    try:
        with system.open_output_stream(partial) as stream:
            yield stream
        system.move(partial, place.path)
    finally:
        place.files.remove(partial)


def direct_access(place: Location) -> FileAccess:
    def site(function: Callable[..., _T], *arguments: Any) -> _T:
        return function(place, *arguments)

    return site
