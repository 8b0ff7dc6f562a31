"""Exact high-utility sequential rule mining, in process and on Spark.

The names in `__all__` and the module `rsc_spark.ml` are public; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsc_spark._version import __version__
from rsc_spark.errors import InputError, LimitError, RscError, RscWarning

if TYPE_CHECKING:
    from rsc_spark.api.evaluate import evaluate, explain, recommend
    from rsc_spark.api.inspect import Inspection, inspect
    from rsc_spark.api.mine import mine, read
    from rsc_spark.api.result import Result, load
    from rsc_spark.output.manifest import Summary
    from rsc_spark.output.report.html_page import report

__all__ = [
    "InputError",
    "Inspection",
    "LimitError",
    "Result",
    "RscError",
    "RscWarning",
    "Summary",
    "__version__",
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
_HOMES = {
    "Inspection": "api.inspect",
    "Result": "api.result",
    "Summary": "output.manifest",
    "evaluate": "api.evaluate",
    "explain": "api.evaluate",
    "inspect": "api.inspect",
    "load": "api.result",
    "mine": "api.mine",
    "read": "api.mine",
    "recommend": "api.evaluate",
    "report": "output.report.html_page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsc_spark' has no attribute {name!r}")
    return getattr(import_module(f"rsc_spark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
