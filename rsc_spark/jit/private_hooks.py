"""Every use of Numba's private names. They make compiling quicker, and let `compiled_cache` keep the result.

A release of Numba may drop or change any of them. Then importing this module or `try_out` raises an exception, and
`decorators` uses Numba's public API instead.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock

from rsc_spark.jit import compiled_cache

# A kernel allocates nothing, so it needs no counting of references.
_OPTIONS = {"no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    compile_signature = dispatcher.compile

    def compile_and_unlock(signature: Any) -> Any:
        with global_compiler_lock, compiled_cache.compiling():
            return compile_signature(signature)

    if not isinstance(dispatcher._cache, NullCache):
        raise TypeError("a new dispatcher has an unknown kind of cache")
    dispatcher._cache, dispatcher.compile = _FunctionCache(dispatcher), compile_and_unlock
    return dispatcher


def inline_kernel(function: Callable[..., Any], **options: Any) -> Any:
    inline = {"no_cpython_wrapper": True, "forceinline": True, "pipeline_class": _LinkOnlyCompiler}
    return numba.njit(**options, **_OPTIONS, **inline)(function)


def try_out() -> None:
    """Compile a small kernel with every hook, load it from the cache, and raise an exception if either fails.

    A file in the cache's folder records success, so this runs once for each set of sources and versions.
    """
    folder = compiled_cache.cache_folder()
    if folder and compiled_cache.read(folder / "hooks"):
        return
    double = inline_kernel(lambda value: 2 * value)

    def trial(value: int) -> int:
        return double(value)

    for _ in ("compiled", "loaded"):
        if kernel(trial)(21) != 42:
            raise ValueError("a trial kernel gave a wrong result")
    if folder:
        compiled_cache.write(folder / "hooks", b"work")


class _FunctionCache(NullCache):
    """Numba calls `load_overload` before it compiles a signature, and `save_overload` afterwards."""

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._context = dispatcher.py_func, dispatcher.targetctx

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (path := self._path(sig)) is None:
            return None
        payload = compiled_cache.read_or_lock(path)
        target_context.refresh()
        return CompileResult._rebuild(target_context, *pickle.loads(payload)) if payload else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Code with dynamic globals holds addresses that are valid only in this process.
        if (path := self._path(sig)) and not cres.library.has_dynamic_globals:
            compiled_cache.write(path, serialize.dumps(cres._reduce()))

    def _path(self, signature: Any) -> Path | None:
        # This is the platform, the processor and its features, after NUMBA_CPU_NAME and NUMBA_CPU_FEATURES.
        processor = self._context.codegen().magic_tuple()
        arguments = [str(kind) for kind in sigutils.normalize_signature(signature)[0]]
        return compiled_cache.path_of(self._function, (processor, arguments))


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
