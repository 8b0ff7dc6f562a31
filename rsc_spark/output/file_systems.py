"""Defines the few file operations that safe writing needs, and implements them on Arrow's file systems."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from rsc_spark.errors import InputError
from rsc_spark.surrogates import refuse_surrogates

FOLDER = -1  # This is reported in place of a size when a path is a folder.
_T = TypeVar("_T")
# Databricks mounts object stores at these paths, where they look like a local disk.
_MOUNTED_STORES = ("/Volumes/", "/dbfs/") if sys.platform == "linux" else ()


class FileSystem(Protocol):
    """The operations that safe writing needs from a file system. The parts of a path are joined with `/`."""

    def size(self, path: str) -> int | None:
        """Return a file's size in bytes, FOLDER for a folder, or None if the path does not exist."""

    def listing(self, folder: str) -> dict[str, int]:
        """Return the size of each entry in a folder, by name."""

    def read(self, path: str, start: int = 0) -> bytes:
        """Return a file's bytes from this position to its end."""

    def write(self, path: str, content: bytes) -> None: ...

    def copy(self, path: str, new_path: str) -> None:
        """Copy a file, replacing any file at the new path. A failure may leave a partial copy."""

    def renames_atomically(self, path: str) -> bool:
        """Say whether a folder at this path can be renamed in one step, which either happens or does not."""

    def rename(self, folder: str, new_path: str) -> None:
        """Move a folder to a path that does not exist yet. Call this only where `renames_atomically` holds."""

    def remove(self, path: str) -> None:
        """Delete a file or a whole folder. Do nothing if the path does not exist."""

    def remove_if_empty(self, folder: str) -> None:
        """Delete a folder if it exists and holds nothing."""


@dataclass(frozen=True)
class Location:
    """The path of an output folder or file, with its file system. The path may not exist yet."""

    files: FileSystem
    path: str  # the path in the form that `files` accepts
    uri: str  # the path in the form that Spark accepts
    name: str  # the path as the user wrote it, for messages

    def entries(self) -> dict[str, int]:
        """Return the size of each entry by name, or nothing if there is no folder here."""
        return self.files.listing(self.path) if self.files.size(self.path) == FOLDER else {}


class FileAccess(Protocol):
    """Calls `function(location, *arguments)` in a process that can reach the location's file system.

    That is usually this process. Over Spark Connect it is a task on an executor.
    """

    def __call__(self, function: Callable[..., _T], *arguments: Any) -> _T: ...


class ArrowFileSystem:
    """Implements `FileSystem` with one of Arrow's file systems."""

    def __init__(self, system: fs.FileSystem) -> None:
        self.system = system
        self.is_local = system.type_name == "local"
        self.is_object_store = system.type_name not in ("local", "hdfs")

    def size(self, path: str) -> int | None:
        return _size(self.system.get_file_info(path))

    def listing(self, folder: str) -> dict[str, int]:
        entries = self.system.get_file_info(fs.FileSelector(folder))
        return {entry.base_name: _size(entry) or 0 for entry in entries}

    def read(self, path: str, start: int = 0) -> bytes:
        with self.system.open_input_file(path) as stream:
            stream.seek(start)
            return bytes(stream.read())

    def write(self, path: str, content: bytes) -> None:
        self._create_parent(path)
        with self.system.open_output_stream(path) as stream:
            stream.write(content)

    def copy(self, path: str, new_path: str) -> None:
        self._create_parent(new_path)
        self.system.copy_file(path, new_path)

    def renames_atomically(self, path: str) -> bool:
        return not self.is_object_store and not (self.is_local and path.startswith(_MOUNTED_STORES))

    def rename(self, folder: str, new_path: str) -> None:
        self.system.move(folder, new_path)

    def remove(self, path: str) -> None:
        if (size := self.size(path)) == FOLDER:
            self.system.delete_dir(path)
        elif size is not None:
            self.system.delete_file(path)

    def remove_if_empty(self, folder: str) -> None:
        if self.size(folder) != FOLDER or self.listing(folder):
            return
        if self.is_local:
            Path(folder).rmdir()  # Unlike Arrow's call, this never takes a file that has just appeared.
        else:
            self.system.delete_dir(folder)

    def _create_parent(self, path: str) -> None:
        if self.size(parent := path.rpartition("/")[0]) is None:
            self.system.create_dir(parent)


def _size(entry: fs.FileInfo) -> int | None:
    if entry.type == fs.FileType.NotFound:
        return None
    return FOLDER if entry.type == fs.FileType.Directory else int(entry.size or 0)


def is_uri(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path) is not None


def local_path(name: str) -> str | None:
    """Return the absolute path for a local path or `file:` URI, or None for a URI of another file system."""
    if not name:
        raise InputError("The path of the result is empty.")
    refuse_surrogates("The path", name, "Choose another path.")
    if name.startswith("file:/"):
        return unquote(re.sub(r"^file:(//[^/]*)?", "", name))
    return None if is_uri(name) else str(Path(os.path.expanduser(name)).absolute())  # noqa: PTH111


def arrow_location(name: str) -> Location:
    """Resolve a path or URI that the user gave to a location on one of Arrow's file systems."""
    if (path := local_path(name)) is not None:
        # Links are followed, so that a result is replaced where it really is and the link goes on working.
        path = refuse_surrogates("The path", Path(os.path.realpath(path)).as_posix(), "Choose another path.")
        return Location(ArrowFileSystem(fs.LocalFileSystem()), path, f"file:/{path.lstrip('/')}", name)
    try:
        system, path = fs.FileSystem.from_uri(re.sub(r"^s3[an]://", "s3://", name))  # Arrow knows only s3.
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot reach {name} with Arrow's file systems: {error}. Give a mounted path, use a classic "
            "Spark session, which has Hadoop's file systems, or write a catalog table."
        ) from None
    # An S3 URI may carry settings for Arrow, such as `?region=`, which Spark would take for part of the path.
    uri = f"{name.partition(':')[0]}://{path}" if system.type_name == "s3" else name
    return Location(ArrowFileSystem(system), path.rstrip("/"), uri.rstrip("/"), name)


@contextlib.contextmanager
def replace_file(name: str, may_replace: Callable[[bytes], object], refusal_reason: str) -> Iterator[pa.NativeFile]:
    """Open a stream to one file, which appears complete or not at all.

    If the file already exists, `may_replace` is given its first bytes and decides whether it may be replaced. If it
    may not, the error says that the file "already exists and `refusal_reason`".
    """
    location = arrow_location(name)
    files = cast(ArrowFileSystem, location.files)
    system, folder = files.system, location.path.rpartition("/")[0]
    if (size := location.files.size(location.path)) == FOLDER:
        raise InputError(f"{name} is a folder. Give the path of a file.")
    if size is not None:
        if Path(location.path).exists() and not Path(location.path).is_file():
            raise InputError(f"{name} is a device or a pipe. Give the path of a regular file.")
        with system.open_input_stream(location.path, compression=None) as earlier:
            if not may_replace(earlier.read(1 << 16)):
                raise InputError(f"{name} already exists and {refusal_reason}. Choose another path, or delete it.")
    temporary_path = f"{folder}/.writing-{uuid.uuid4().hex[:12]}"
    system.create_dir(folder or "/")
    try:
        with system.open_output_stream(temporary_path) as stream:
            yield stream
        # An object store replaces a file in one step when it copies, and a flat Azure account cannot move at all.
        (system.copy_file if files.is_object_store else system.move)(temporary_path, location.path)
    finally:
        location.files.remove(temporary_path)


def direct_access(location: Location) -> FileAccess:
    """Return a `FileAccess` that calls each function in this process."""

    def call(function: Callable[..., _T], *arguments: Any) -> _T:
        return function(location, *arguments)

    return call
