"""Keeps compiled code on disk, and lets one process compile while the others wait for it.

Numba's own cache does not suit a cluster. It is keyed by the install path, it notices edits only to a function's own
file, and it numbers its files without a lock, so that processes which share a folder can load each other's code. Here
a file is named by a digest of everything that its code depends on, and it appears whole or not at all. So the lock
only saves work, and nothing goes wrong on a file system that has no locks.
"""

from __future__ import annotations

import contextlib
import errno
import functools
import gc
import hashlib
import logging
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np

from rsc_spark.source_hash import hash_sources

# A process that is suspended keeps its lock, so the others wait no longer than this.
MAX_WAIT_SECONDS = 120
# Editing these folders keeps the compiled code. Editing any other file of the package discards it.
FOLDERS_WITHOUT_KERNELS = (
    "api",
    "cli",
    "discovery",
    "engines",
    "ingest",
    "kinds",
    "ml",
    "options",
    "output",
    "pipeline",
)
_SOURCES = hash_sources("rsc_spark", FOLDERS_WITHOUT_KERNELS)
_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_DIGEST_BYTES = 32
_log = logging.getLogger("rsc_spark")


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Pause the garbage collector, and afterwards release the lock that `read_or_lock` may have taken.

    Compiling makes millions of objects that stay alive, and the collector would scan them again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with _lock.released_afterwards():
            yield
    finally:
        if was_enabled:
            gc.enable()


def path_of(function: Callable[..., Any], variant: object) -> Path | None:
    folder = cache_folder()
    return folder and folder / f"{function.__module__}.{function.__name__}-{_short_digest(variant)}"


def read_or_lock(path: Path) -> bytes | None:
    """Return the file's code. If there is none, the caller is to compile it while other processes wait."""
    if payload := read(path):
        return payload
    _lock.acquire(path.with_name("lock"))
    return read(path)  # The process that held the lock may have compiled it.


def _short_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for the code of these sources, versions and settings, or None if there is none."""
    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name, None) for name in _CODE_SETTINGS]
    user = os.getuid() if sys.platform != "win32" else 0
    homes = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111 (never raises)
        tempfile.gettempdir(),
    )
    for home in filter(None, homes):
        folder = Path(home, f"rsc-spark-{user}")
        with contextlib.suppress(OSError):
            if folder.is_absolute() or home == homes[0]:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                # The cache holds code, so another user's folder is never trusted.
                if folder.stat().st_uid == user and os.access(folder, os.W_OK):
                    folder = folder.absolute() / _short_digest((_SOURCES, versions, settings))
                    folder.mkdir(exist_ok=True)
                    return folder
    _log.warning("No folder can keep compiled code, so every process compiles. Set NUMBA_CACHE_DIR to a writable one.")
    return None


def read(path: Path) -> bytes | None:
    """Return what `write` wrote, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return payload if digest == hashlib.sha256(payload).digest() else None


def write(path: Path, payload: bytes) -> None:
    temporary = path.with_name(f".writing-{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(exist_ok=True)
        temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
        temporary.replace(path)
    except OSError as error:
        _log.warning("Cannot keep compiled code in %s, so the next run compiles again: %s", path.parent, error)
        with contextlib.suppress(OSError):
            temporary.unlink()


class _CompileLock:
    """A lock between processes, which the system frees if its holder dies. Numba's own lock keeps threads apart."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._depth, self._max_wait = 0, MAX_WAIT_SECONDS

    @contextlib.contextmanager
    def released_afterwards(self) -> Iterator[None]:
        """Compiling a function compiles those that it calls, so only the outermost block releases the lock."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if self._file and not self._depth:
                self._file.close()
                self._file = None

    def acquire(self, path: Path) -> None:
        if self._file or sys.platform == "win32":
            return
        try:
            self._file = path.open("ab")
            deadline = time.monotonic() + self._max_wait
            while not _try_lock(self._file):
                if time.monotonic() >= deadline:
                    _log.warning("Another process has held %s for too long, so this one compiles as well.", path)
                    self._max_wait = 0
                    return
                _announce_waiting()
                time.sleep(0.05)
        except OSError as error:
            _log.info("Cannot lock %s, so other processes may compile at the same time: %s", path, error)


def _try_lock(file: IO[bytes]) -> bool:
    import fcntl

    try:
        # Unlike `flock`, this kind of lock does not pass to a forked child, which might outlive its holder.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN):
            raise
        return False
    return True


@functools.cache
def _announce_waiting() -> None:
    _log.warning("Waiting for another process that is compiling rsc-spark for this machine.")


_lock = _CompileLock()
