"""Turns functions into kernels: with Numba's private hooks if they work, with its public API, or with the JIT off."""

from __future__ import annotations

import logging
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba import extending
from numba.core import event

from rsc_spark.jit.compile_clock import compile_clock
from rsc_spark.jit.interpreted import interpreted

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_JIT_IS_OFF = numba.config.DISABLE_JIT
_log = logging.getLogger("rsc_spark")


def kernel(function: _F) -> _F:
    """Compile a function that Python calls and that allocates nothing. It releases the GIL and is cached on disk."""
    if _JIT_IS_OFF:
        return cast(_F, interpreted(function))
    return cast(_F, _hooks.kernel(function, **_OPTIONS) if _hooks else numba.njit(function, **_OPTIONS))


def inline_kernel(function: _F) -> _F:
    """Compile a function that allocates nothing and that only compiled code calls."""
    return cast(_F, _hooks.inline_kernel(function, **_OPTIONS) if _hooks else numba.njit(function, **_OPTIONS))


def intrinsic(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function that generates LLVM code. With the JIT off, the plain function `twin` takes its place."""
    return lambda definition: twin if _JIT_IS_OFF else extending.intrinsic(definition)


def _working_hooks() -> ModuleType | None:
    try:
        from rsc_spark.jit import private_hooks

        private_hooks.try_out()
    except Exception:
        _log.warning(
            "rsc-spark cannot use its shortcuts with Numba %s, so it finds the same rules more slowly and compiles in "
            "every process. Upgrade rsc-spark, or install an earlier Numba.",
            numba.__version__,
        )
        _log.debug("This is why Numba's private hooks failed.", exc_info=True)
        return None
    return private_hooks


class _Announcer(event.Listener):
    """Tells the user, once, that the first run is slow because it compiles, and keeps the time that this takes."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        compile_clock.start()
        if _hooks and not self.announced and compiling.data["dispatcher"].py_func.__module__.startswith("rsc_spark."):
            self.announced = True
            _log.warning(
                "Compiling rsc-spark for this machine. It takes under half a minute, and is cached for later runs."
            )

    def on_end(self, compiling: Any) -> None:
        compile_clock.stop()


_hooks = None if _JIT_IS_OFF else _working_hooks()
event.register("numba:compile", _Announcer())
