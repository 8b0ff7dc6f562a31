"""The options that say how files are read, beside their format."""

from __future__ import annotations

import codecs
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN, normalized_name

_FLAGS = {"header": "--header, --no-header", "encoding": "--encoding", "sheet": "--sheet"}


class ReadOptions(NamedTuple):
    """An option that is None is detected."""

    header: bool | None = None
    encoding: str | None = None  # Python's own name for the codec.
    sheet: str | int | None = None
    keeps_row_order: bool = False  # An engine that has no order of rows adds the `PLACE_COLUMN`.
    is_lookup: bool = False  # The file pairs items with names or values, and often has no header.
    keep_keys: tuple[str, ...] = ()  # Keys of nested JSON objects that become columns however rare they are.
    only_columns: Collection[str] | None = None  # If set, the other columns keep their names but get no values.
    other_encoding: str | None = None  # For a lookup, the encoding to use if it is not UTF-8.

    def needs_values(self, column: str) -> bool:
        if self.only_columns is None or column == MALFORMED_COLUMN:
            return True
        return normalized_name(column) in map(normalized_name, self.only_columns)

    def warn_if_unused(self, used: Collection[str], input_kind: str) -> None:
        for name, flags in _FLAGS.items():
            if getattr(self, name) is not None and name not in (*used, *_LOOKUPS.get()[1]) and not self.is_lookup:
                warn(f"{name} ({flags}) is not used, because it does not apply to {input_kind}.")


DETECT_ALL = ReadOptions()
_AS_LOOKUP = ReadOptions(is_lookup=True)
# The options with which lookups are read, and the names of those that some lookup has a use for.
_LOOKUPS: ContextVar[tuple[ReadOptions, Collection[str]]] = ContextVar("lookups", default=(_AS_LOOKUP, ()))


def lookup_options() -> ReadOptions:
    return _LOOKUPS.get()[0]


@contextmanager
def applied_to_lookups(encoding: str | None, sheet: str | int | None, used: Collection[str]) -> Iterator[None]:
    """Let a command's options reach the lookups that it reads: those that are not UTF-8, or that have that sheet."""
    given = read_options(None, encoding, sheet)
    token = _LOOKUPS.set((_AS_LOOKUP._replace(other_encoding=given.encoding, sheet=given.sheet), used))
    try:
        yield
    finally:
        _LOOKUPS.reset(token)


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
