"""The options that say how files are read, beside their format."""

from __future__ import annotations

import codecs
from collections.abc import Collection
from typing import NamedTuple

from rsc_spark.errors import InputError, warn

_FLAGS = {"header": "--header, --no-header", "encoding": "--encoding", "sheet": "--sheet"}


class ReadOptions(NamedTuple):
    """An option that is None is detected."""

    header: bool | None = None
    encoding: str | None = None  # Python's own name for the codec.
    sheet: str | int | None = None
    is_lookup: bool = False  # The file pairs items with names or values, and often has no header.

    def warn_if_unused(self, used: Collection[str], input_kind: str) -> None:
        for name, flags in _FLAGS.items():
            if getattr(self, name) is not None and name not in used:
                warn(f"{name} ({flags}) is not used, because it does not apply to {input_kind}.")


DETECT_ALL = ReadOptions()


def read_options(header: bool | None, encoding: str | None, sheet: str | int | None) -> ReadOptions:
    """Check the options as a user gave them."""
    if not isinstance(header, bool | None):
        raise InputError(f"header must be True, False or None; got {header!r}")
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise InputError(f"sheet (--sheet) must be the name of a sheet, or its number counted from 1; got {sheet!r}")
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding (--encoding) must name a text encoding, such as utf-8, cp1251 or gbk; got {encoding!r}"
            ) from None
        encoding = codecs.lookup(encoding).name.removesuffix("-sig")
    return ReadOptions(header, encoding, sheet)
