"""The one place that sets Numba's options."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from rsc_spark.jit.compile_clock import compile_clock
from rsc_spark.jit.compiled_cache import enable_caching

_F = TypeVar("_F", bound=Callable[..., Any])
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: _F) -> _F:
    """Compile a function that Python calls and that allocates nothing. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_COMMON)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves the function as it is.
        enable_caching(dispatcher)
    return cast(_F, dispatcher)


def inline_kernel(function: _F) -> _F:
    """Compile a function that allocates nothing and that only compiled code calls."""
    options = {**_COMMON, "no_cpython_wrapper": True, "forceinline": True, "pipeline_class": _LinkOnlyCompiler}
    return cast(_F, numba.njit(**options)(function))


class _LinkOnlyLibrary(JITCodeLibrary):
    """Numba optimises every function and makes machine code for it, and does both again in each of its callers.

    An inline kernel is never called by itself, so this keeps its code for the callers and gives LLVM none to work on.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "internal")):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        super()._optimize_final_module()


class _LinkOnlyCompiler(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _library: Any, *others: Any) -> None:
        super().__init__(typing_context, target_context, _LinkOnlyLibrary(target_context.codegen(), "inline"), *others)


class _Announcer(event.Listener):
    """Tells the user, once, that the first run is slow because it compiles, and keeps the time that this takes."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        compile_clock.start()
        if not self.announced and compiling.data["dispatcher"].py_func.__module__.startswith("rsc_spark."):
            self.announced = True
            logging.getLogger("rsc_spark").warning(
                "Compiling rsc-spark for this machine. It takes under half a minute, and is cached for later runs."
            )

    def on_end(self, compiling: Any) -> None:
        compile_clock.stop()


event.register("numba:compile", _Announcer())
