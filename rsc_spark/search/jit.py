"""The one place that sets Numba's options and decides where compiled code is cached."""

from __future__ import annotations

import functools
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rsc_spark.source_hash import hash_sources

_F = TypeVar("_F", bound=Callable[..., Any])
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: _F) -> _F:
    """Compile a function that Python calls and that allocates nothing. It releases the GIL and is cached on disk."""
    return _cached(function, _COMMON)


def inline_kernel(function: _F) -> _F:
    """Compile a function that allocates nothing and that only compiled code calls."""
    options = {**_COMMON, "no_cpython_wrapper": True, "forceinline": True}
    return cast(_F, numba.njit(**options)(function))


def _cached(function: _F, options: dict[str, Any]) -> _F:
    dispatcher = numba.njit(**options)(function)
    folder = _cache_folder()
    if folder and hasattr(dispatcher, "enable_caching"):
        # Numba reads this setting only here, so other users of Numba in the process never see ours.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        except (RuntimeError, OSError):
            logging.getLogger("rsc_spark").debug("Cannot cache %s", function.__name__)
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(_F, dispatcher)


@functools.cache
def _cache_folder() -> Path | None:
    """Return a writable folder for compiled code, or None if there is none.

    Numba notices edits only to a function's own file, so the folder is named after a hash of all compiled sources.
    """
    user = os.getuid() if sys.platform != "win32" else 0
    homes = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111 (never raises)
        tempfile.gettempdir(),
    )
    for home in filter(None, homes):
        folder = Path(home, f"rsc-spark-{user}")
        try:
            if folder.is_absolute() or home == homes[0]:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                # The cache holds code, so another user's folder is never trusted.
                if folder.stat().st_uid == user and os.access(folder, os.W_OK):
                    sources = hash_sources("rsc_spark.search", "rsc_spark.matching")
                    return folder / f"{sources[:16]}-{numba.__version__}"
        except OSError:
            continue
    return None


class _Announcer(event.Listener):
    """Tells the user, once, that the first run is slow because it compiles."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        if not self.announced and compiling.data["dispatcher"].py_func.__module__.startswith("rsc_spark."):
            self.announced = True
            logging.getLogger("rsc_spark").warning(
                "Compiling rsc-spark for this machine. It takes under half a minute, and is cached for later runs."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
