"""Defines the few file operations that safe writing needs, and implements them on Arrow's file systems."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from rsc_spark.errors import InputError
from rsc_spark.output.storage_errors import explain, explained, first_line, is_denied, without_keys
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

    def read(self, path: str, start: int = 0, length: int | None = None) -> bytes:
        """Return a file's bytes from this position: all that are left, or at most `length`."""

    def create(self, path: str) -> AbstractContextManager[Any]:
        """Open a stream that writes a new file, in a folder that need not exist."""

    def write(self, path: str, content: bytes) -> None: ...

    def replace(self, path: str, new_path: str) -> None:
        """Move a file within its folder, replacing any file at the new path in one step."""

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
    name: str  # the path as the user wrote it but without any keys, for messages

    def entries(self) -> dict[str, int]:
        """Return the size of each entry by name, or nothing if there is no folder here."""
        return self.files.listing(self.path) if self.files.size(self.path) == FOLDER else {}


class FileAccess(Protocol):
    """Calls `function(location, *arguments)` in a process that can reach the location's file system.

    That is usually this process. Over Spark Connect it is a task on an executor.
    """

    def __call__(self, function: Callable[..., _T], *arguments: Any) -> _T: ...


class ArrowFileSystem:
    """Implements `FileSystem` with one of Arrow's file systems.

    Keys for an object store often cover only `folder/*`. That leaves out the bucket, the folders above and even the key
    `folder` itself, all of which Arrow asks for. No operation here depends on them.
    """

    def __init__(self, system: fs.FileSystem) -> None:
        self.system = system
        self.is_local = system.type_name == "local"
        self.is_object_store = system.type_name not in ("local", "hdfs")

    def size(self, path: str) -> int | None:
        try:
            return _size(self.system.get_file_info(path))
        except OSError as error:
            if not is_denied(error):
                raise
        # If the keys are wrong, the error of this listing says so, as the one above cannot.
        if self.listing(path):
            return FOLDER
        parent, _, name = path.rpartition("/")
        with _unless_denied():
            return self.listing(parent).get(name)
        return None

    def listing(self, folder: str) -> dict[str, int]:
        entries = self.system.get_file_info(fs.FileSelector(folder, allow_not_found=self.is_object_store))
        return {entry.base_name: _size(entry) or 0 for entry in entries}

    def read(self, path: str, start: int = 0, length: int | None = None) -> bytes:
        with self.system.open_input_file(path) as stream:
            stream.seek(start)
            return bytes(stream.read(length))

    def create(self, path: str) -> pa.NativeFile:
        self._create_parent(path)
        return self.system.open_output_stream(path)

    def write(self, path: str, content: bytes) -> None:
        with self.create(path) as stream:
            stream.write(content)

    def replace(self, path: str, new_path: str) -> None:
        if self.is_object_store:  # It replaces a file in one step when it copies, and a flat Azure account cannot move.
            self.system.copy_file(path, new_path)
            self.remove(path)
        else:
            self.system.move(path, new_path)

    def copy(self, path: str, new_path: str) -> None:
        self._create_parent(new_path)
        self.system.copy_file(path, new_path)

    def renames_atomically(self, path: str) -> bool:
        return not self.is_object_store and not (self.is_local and path.startswith(_MOUNTED_STORES))

    def rename(self, folder: str, new_path: str) -> None:
        self.system.move(folder, new_path)

    def remove(self, path: str) -> None:
        if (size := self.size(path)) is None:
            return
        try:
            (self.system.delete_dir if size == FOLDER else self.system.delete_file)(path)
        except OSError as error:
            # Arrow also looks at the folder's own key, and afterwards marks the folder above with an empty object.
            if not is_denied(error) or (size != FOLDER and self.size(path) is not None):
                raise
            for name in self.listing(path) if size == FOLDER else ():
                self.remove(f"{path}/{name}")

    def remove_if_empty(self, folder: str) -> None:
        if self.size(folder) != FOLDER or self.listing(folder):
            return
        if self.is_local:
            try:
                Path(folder).rmdir()  # Unlike Arrow's call, this never takes a file that has just appeared.
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.ENOENT):
                    raise
        else:
            self.remove(folder)

    def check_bucket(self, path: str) -> None:
        """Raise if the path's bucket is known not to exist. Arrow reports that only when it writes."""
        if self.system.type_name == "s3":
            with _unless_denied():
                if _size(self.system.get_file_info(bucket := path.partition("/")[0])) is None:
                    raise OSError(f"Bucket '{bucket}' not found")

    def _create_parent(self, path: str) -> None:
        # S3 and Google Cloud Storage need no folders, and to create one Arrow writes every key above it.
        if self.system.type_name not in ("s3", "gcs") and self.size(parent := path.rpartition("/")[0] or "/") is None:
            try:
                self.system.create_dir(parent)
            except FileNotFoundError:  # Another run has just removed an empty folder on the way.
                self.system.create_dir(parent)


@contextlib.contextmanager
def _unless_denied() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_denied(error):
            raise


def _size(entry: fs.FileInfo) -> int | None:
    if entry.type == fs.FileType.NotFound:
        return None
    return FOLDER if entry.type == fs.FileType.Directory else int(entry.size or 0)


def is_uri(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path) is not None


def without_settings(path: str) -> str:
    """Remove the settings for Arrow that a URI may end in, such as `?region=eu-west-1`."""
    return path.partition("?")[0] if is_uri(path) and not path.startswith("file:") else path


def needs_hadoop(path: str) -> bool:
    """Say whether this is a URI that Arrow reaches only with Hadoop's native library, or not at all."""
    return path.startswith(("hdfs:/", "viewfs:/", "webhdfs:/", "swebhdfs:/"))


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
        advice = (
            "Give a mounted path, use a classic Spark session, which has Hadoop's file systems, or write a catalog "
            "table."
            if without_keys(name) == name
            else "If the secret key in the URI has a slash, write that as %2F."
        )
        raise explain(error, name) or InputError(
            without_keys(f"Cannot reach {name} with Arrow's file systems: {first_line(error)}. {advice}")
        ) from None
    # An S3 URI may carry settings for Arrow, such as `?region=`, which Spark would take for part of the path.
    uri = f"{name.partition(':')[0]}://{path}" if system.type_name == "s3" else name
    return Location(ArrowFileSystem(system), path.rstrip("/"), uri.rstrip("/"), without_keys(name))


def direct_access(location: Location) -> FileAccess:
    """Return a `FileAccess` that calls each function in this process."""

    def call(function: Callable[..., _T], *arguments: Any) -> _T:
        with explained(location.name):
            return function(location, *arguments)

    return call
