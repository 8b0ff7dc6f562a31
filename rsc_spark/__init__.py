"""Exact high-utility sequential rule mining, in process and on Spark.

The names in `__all__` and the module `rsc_spark.ml` are public; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsc_spark._version import __version__
from rsc_spark.errors import InputError, LimitError, RscError, RscWarning

if TYPE_CHECKING:
    from rsc_spark.api.discover import discover
    from rsc_spark.api.evaluate import evaluate
    from rsc_spark.api.explain import explain
    from rsc_spark.api.inspect import Inspection, inspect
    from rsc_spark.api.load import load
    from rsc_spark.api.mine import mine
    from rsc_spark.api.read import read
    from rsc_spark.api.recommend import recommend
    from rsc_spark.api.report import report
    from rsc_spark.api.result import Result
    from rsc_spark.output.manifest import Summary

__all__ = [
    "InputError",
    "Inspection",
    "LimitError",
    "Result",
    "RscError",
    "RscWarning",
    "Summary",
    "__version__",
    "discover",
    "evaluate",
    "explain",
    "inspect",
    "load",
    "mine",
    "read",
    "recommend",
    "report",
]

# Imported on first use, so that `rsc-spark --help` does not wait for Arrow and Numba.
_MODULES = {
    "Inspection": "api.inspect",
    "Result": "api.result",
    "Summary": "output.manifest",
    **{
        name: f"api.{name}"
        for name in ("discover", "evaluate", "explain", "inspect", "load", "mine", "read", "recommend", "report")
    },
}

if not TYPE_CHECKING:  # a type checker would take any misspelled name for one that this function gives

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'rsc_spark' has no attribute {name!r}")
        return getattr(import_module(f"rsc_spark.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
