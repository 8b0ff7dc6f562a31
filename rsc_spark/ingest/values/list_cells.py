"""Splits text cells such as `ad > mail > buy` or `[1, 2, 3]` into lists, and recognizes cells that look like lists."""

from __future__ import annotations

import ast
import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import offsets_of
from rsc_spark.errors import InputError
from rsc_spark.ingest.values.encoded_columns import Column, encode, is_blank, null_unless, to_int64, to_mask
from rsc_spark.surrogates import refuse_surrogates

_USUAL_SEPARATORS = (",", ";", "|", ">")
_LISTS = pa.large_list(pa.large_string())


def split_cells(column: Column, separator: str) -> pa.Array:
    """Split each cell, and trim the pieces. A blank cell becomes null."""
    values, codes = encode(column)
    text = null_unless(pc.utf8_trim_whitespace(values), ~is_blank(values))
    if separator.strip() not in (",", ""):
        return _split(text, separator).take(codes)
    # A list that JSON or Python printed loses its brackets, and the quotes around its items.
    lists = _split(pc.replace_substring_regex(text, r"""^\[\s*([^\[\]'"]*?)\s*\]$""", r"\1"), separator)
    quoted = np.flatnonzero(to_mask(pc.match_substring_regex(text, r"""(?s)^\[.*['"\[].*\]$""")))
    parsed = {row: items for row in quoted.tolist() if (items := _parse_list(text[row].as_py())) is not None}
    rows = np.arange(len(text))
    rows[list(parsed)] = len(text) + np.arange(len(parsed))
    return pa.concat_arrays([lists, pa.array(list(parsed.values()), _LISTS)]).take(rows[codes])


def _split(text: pa.Array, separator: str) -> pa.Array:
    cells = null_unless(text, ~is_blank(text))
    pieces = pc.utf8_split_whitespace(cells) if separator == " " else pc.split_pattern(cells, separator)
    offsets = offsets_of(to_int64(pc.list_value_length(pieces)))
    lists = pa.LargeListArray.from_arrays(offsets, pc.utf8_trim_whitespace(pieces.flatten()))
    return lists.take(pa.array(np.arange(len(text)), mask=to_mask(text.is_null())))


def _parse_list(cell: str) -> list[str | None] | None:
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            if isinstance(items := parse(cell), list):
                if any(isinstance(item, list | dict | tuple | set) for item in items):
                    raise InputError(
                        f"item_separator (--item-separator) cannot split the nested list {cell[:60]!r}. "
                        "Store it as a list in JSON Lines or Parquet, or give each step a row."
                    )
                return [None if item is None else refuse_surrogates("A list in a cell", str(item)) for item in items]
    return None


def evident_separator(cells: Sequence[str]) -> str | None:
    """Return the separator if the cells are all bracketed lists, or are mostly paths such as `a > b`."""
    if cells and all(cell.startswith("[") and cell.endswith("]") for cell in cells):
        return ","
    return ">" if 2 * sum(" > " in cell for cell in cells) > len(cells) else None


def likely_list(items: Sequence[str]) -> tuple[str, str] | None:
    """Return a separator and an example, if many of these distinct items seem to be lists of items.

    The sign is that a piece comes first in one item and later in another. In names and category paths it does not.
    """
    for separator in _USUAL_SEPARATORS:
        pieces = {item: [piece.strip(" []'\"") for piece in item.split(separator)] for item in items}
        firsts, lists = {each[0] for each in pieces.values()}, [item for item in items if separator in item]
        moving = [item for item in lists if firsts.intersection(pieces[item][1:]) - {"", pieces[item][0]}]
        if moving and 2 * len(moving) >= len(lists) and 4 * len(lists) >= len(items):
            return separator, moving[0]
    return None
