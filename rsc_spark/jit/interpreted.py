"""Runs a kernel as plain Python, under NUMBA_DISABLE_JIT=1.

Numba widens an integer to 64 bits when it reads one, and cuts it to size when it stores one. NumPy's scalars keep their
width, by rules that changed in NumPy 2. So here a kernel gets views of its arrays that deal only in Python's integers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(_as_in_numba, arguments))


def _as_in_numba(value: Any) -> Any:
    if isinstance(value, np.generic):
        return _Record(value) if value.dtype.names else value.item()
    if isinstance(value, np.ndarray):
        return value.view(_Array)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_in_numba, value))
    return value


class _Array(np.ndarray):
    def __getitem__(self, index: Any) -> Any:
        return _as_in_numba(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, np.asarray(value).astype(self.dtype))


class _Record:
    """Gives a record's fields as attributes. NumPy's own `record` hides fields such as `item` and `size`."""

    def __init__(self, fields: Any) -> None:
        vars(self)["fields"] = fields

    def __getattr__(self, name: str) -> Any:
        return self.fields[name].item()

    def __setattr__(self, name: str, value: Any) -> None:
        self.fields[name] = np.asarray(value).astype(self.fields.dtype[name])
