"""The options that say how files are read, beside their format."""

from __future__ import annotations

import codecs
from collections.abc import Collection
from typing import NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN, normalized_name

_FLAGS = {"header": "--header, --no-header", "encoding": "--encoding", "sheet": "--sheet"}


class ReadOptions(NamedTuple):
    """An option that is None is detected."""

    header: bool | None = None
    encoding: str | None = None  # Python's own name for the codec.
    sheet: str | int | None = None
    is_lookup: bool = False  # The file pairs items with names or values, and often has no header.
    keep_keys: tuple[str, ...] = ()  # Keys of nested JSON objects that become columns however rare they are.
    only_columns: Collection[str] | None = None  # If set, the other columns keep their names but get no values.

    def needs_values(self, column: str) -> bool:
        if self.only_columns is None or column == MALFORMED_COLUMN:
            return True
        return normalized_name(column) in map(normalized_name, self.only_columns)

    def warn_if_unused(self, used: Collection[str], input_kind: str) -> None:
        for name, flags in _FLAGS.items():
            if getattr(self, name) is not None and name not in used:
                warn(f"{name} ({flags}) is not used, because it does not apply to {input_kind}.")


DETECT_ALL = ReadOptions()
AS_LOOKUP = ReadOptions(is_lookup=True)


def read_options(
    header: bool | None, encoding: str | None, sheet: str | int | None, keep_keys: str | Collection[str] = ()
) -> ReadOptions:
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
    keys = [keep_keys] if isinstance(keep_keys, str) else keep_keys
    if not isinstance(keys, Collection) or not all(isinstance(key, str) for key in keys):
        raise InputError(f"keep_keys must be a list of column names, such as ['cart.tent']; got {keep_keys!r}")
    return ReadOptions(header, encoding, sheet, keep_keys=tuple(keys))
