"""Parses SPMF sequence files, with lines like `1[5] 2[3] -1 4[1] -1 -2 SUtility:9` or `1 2 -1 4 -1 -2`.

A number in brackets is the utility of the item before it. -1 ends a step (an itemset), and -2 ends the sequence.
A step may start with its time, as in `<0> 1 -1 <5> 2 -1 -2`.
"""

from __future__ import annotations

import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray, Int64Array, offsets_of
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.text_lines import BadLine, decode_head, excerpt, split_lines

NAMES_KEY = b"rsc_spark.item_names"
DECIMAL = pa.decimal128(38, 18)  # It has as many decimal places as utility_decimals allows.
NO_EVENTS = pa.list_(pa.null())

# These patterns must be valid both in Python's regular expressions and in Arrow's.
_ITEM = r"[0-9]{1,19}"
_NUMBER = r"-?(?:[0-9]{1,19}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
_EVENT = rf"{_ITEM}[ \t]*\[[ \t]*{_NUMBER}[ \t]*\]"
_TIME = rf"<[ \t]*({_NUMBER})[ \t]*>"
_TIMED_STEP = rf"{_TIME}[ \t]*(?:(?:{_EVENT}|{_ITEM})[ \t]+)+"
_END = r"-2(?:[ \t]+(?i:SUtility)[ \t]*:[ \t]*[-+.,0-9eE]+)?[ \t]*\n"
_COMMENT = r"^[ \t]*[#%@\n]"
_ITEM_NAME = re.compile(r"^[ \t]*@ITEM=([0-9]{1,19})=(.*)$", re.MULTILINE)
_BRACKETS_AS_SPACES = bytes.maketrans(b"[]", b"  ")


def looks_like_spmf(head: bytes) -> bool:
    """Tell whether the first line that is not a comment starts like a sequence. A file without such a line matches."""
    first = re.search(rb"^[ \t]*[^#%@\s].*", decode_head(head).encode(), re.MULTILINE)
    return not first or bool(re.match(rb"\s*(\w+ *\[|[^,;|]*(?<!\S)-[12](\s|$)|[\d ]+$)", first[0]))


def parse(chunk: bytes) -> pa.Table:
    """Parse a chunk into one row for each sequence. Lists are nested only if some step has several items."""
    lines = split_lines(chunk)
    numbers = np.flatnonzero(~_matches(lines, _COMMENT))
    if len(numbers) < len(lines):
        lines = lines.take(_array(numbers))
    # Lines that are only `-2` do not say whether the file has utilities.
    with_events = np.flatnonzero(~_matches(lines, r"^(?:\s*-1\s)*\s*-2"))
    has_utilities = not len(with_events) or "[" in lines[with_events[0]].as_py()
    try:
        times = {}
        if b"<" in chunk and _matches(lines, _TIME).any():
            times = {"order": _step_times(lines)}
            lines = pc.replace_substring_regex(lines, _TIME, "")
        _check_syntax(lines, has_utilities)
        columns = _parse_columns(lines, has_utilities) | times
    except BadLine as bad_line:
        raise BadLine(int(numbers[bad_line.line]), bad_line.reason) from None
    if not len(with_events):
        columns = {"item": _lists(np.zeros(len(lines) + 1, np.int64), pa.nulls(0))}
    names = _ITEM_NAME.findall(chunk.decode()) if b"@ITEM=" in chunk else []
    by_item = {str(int(item)): name.strip() for item, name in names}
    return pa.table(columns, metadata={NAMES_KEY: json.dumps(by_item)} if names else None)


def base_schema(parts: list[tuple[str, pa.Schema]]) -> pa.Schema:
    """Return the columns that every SPMF input has, after checking that all parts have utilities and times, or none."""
    columns = ["item"]
    for column, meaning in (("utility", "utilities"), ("order", "times")):
        # A part without events does not show what the file has, so it is not counted.
        paths = {column in schema.names: path for path, schema in parts if schema.types[0] != NO_EVENTS}
        if len(paths) > 1:
            raise InputError(
                f"Sequences in {paths[True]} have {meaning}, but some in {paths[False]} have none. "
                f"Give {meaning} to all sequences or to none."
            )
        if True in paths or (column == "utility" and not paths):
            columns.append(column)
    return pa.schema([("sequence", pa.int64()), *((name, pa.list_(pa.int64())) for name in columns)])


def _step_times(lines: pa.Array) -> pa.Array:
    """Return the list of each sequence's times, after checking that every step has exactly one."""
    wrong = np.flatnonzero(~_matches(lines, rf"^[ \t]*(?:{_TIMED_STEP}-1[ \t]+)*(?:{_TIMED_STEP})?{_END}$"))
    if len(wrong):
        raise BadLine(
            int(wrong[0]),
            f"cannot read {excerpt(lines[wrong[0]].as_py())}. In an SPMF file with times, every step has a time and "
            "then its items, as in '<0> 1 2 -1 <5> 4 -1 -2'.",
        )
    times = [re.findall(_TIME, line) for line in lines.to_pylist()]
    sequences = offsets_of(np.array(list(map(len, times)), np.int64))
    return _lists(sequences, _parse_numbers(pa.array([time for each in times for time in each]), sequences))


def _matches(lines: pa.Array, pattern: str) -> BoolArray:
    return _mask(pc.match_substring_regex(lines, pattern))


def _mask(booleans: pa.Array) -> BoolArray:
    """Convert Arrow booleans that have no nulls and no offset to a NumPy mask."""
    bits = np.frombuffer(booleans.buffers()[1] or b"", np.uint8)
    return np.unpackbits(bits, count=len(booleans), bitorder="little").view(bool)


def _array(numbers: np.ndarray) -> pa.Array:
    """Wrap a NumPy array for Arrow. `pa.array` would import pandas, which takes longer than reading a small file."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(numbers)])


def _check_syntax(lines: pa.Array, has_utilities: bool) -> None:
    """Raise BadLine for the first line that is not a valid sequence, quoting the text where it goes wrong."""
    token = rf"(?:{_EVENT if has_utilities else _ITEM}|-1)[ \t]+"
    wrong = np.flatnonzero(~_matches(lines, rf"^[ \t]*(?:{token})*{_END}$"))
    if not len(wrong):
        return
    line = lines[wrong[0]].as_py().lstrip(" \t").replace("\n", " \n")
    position, pattern = 0, re.compile(token)
    while good := pattern.match(line, position):
        position = good.end()
    rest = line[position:]
    found = f"cannot read {excerpt(rest)}" if rest.strip() else "the sequence does not end with -2"
    example = "1[5] 2[3] -1 4[1] -1 -2" if has_utilities else "1 2 -1 4 -1 -2"
    raise BadLine(
        int(wrong[0]),
        f"{found}. A line of this SPMF file should look like {example!r}, with whole numbers as items. "
        "If the file is not SPMF, give its format (--format).",
    )


def _parse_columns(lines: pa.Array, has_utilities: bool) -> dict[str, pa.Array]:
    """Build the item and utility columns from lines that have passed `_check_syntax`."""
    text = (lines.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
    text = text[: text.rfind(b"\n") + 1]
    # Each token keeps the spaces after it, so the tokens cover the text without gaps and nothing is copied.
    without_brackets = text.translate(_BRACKETS_AS_SPACES)
    data = np.frombuffer(without_brackets, np.uint8)
    is_visible = data > ord(" ")
    starts = np.flatnonzero(is_visible & ~np.concatenate(([False], is_visible[:-1])))
    offsets = np.append(starts, len(data)).astype(np.int32)
    tokens = pa.StringArray.from_buffers(len(starts), pa.py_buffer(offsets), pa.py_buffer(without_brackets))

    raw = np.frombuffer(text, np.uint8)
    utilities = np.searchsorted(starts, np.flatnonzero(raw == ord("[")))
    is_separator = data[starts] == ord("-")
    is_separator[utilities] = False
    line_ends = np.searchsorted(starts, np.flatnonzero(raw == ord("\n")))
    if has_utilities:
        items = utilities - 1
    else:
        # What follows a line's -2 is the sequence's total utility, not an item.
        closed = np.cumsum(is_separator & (data[starts + 1] == ord("2")))
        line_starts = np.concatenate(([0], line_ends))[:-1]
        closed -= np.repeat(np.concatenate(([0], closed))[line_starts], line_ends - line_starts)
        items = np.flatnonzero(~is_separator & (closed == 0))
    sequences = np.concatenate(([0], np.searchsorted(items, line_ends)))
    steps = np.flatnonzero(np.diff(np.cumsum(is_separator)[items], prepend=-1))

    values = {"item": _parse_numbers(tokens.take(_array(items)), sequences)}
    if has_utilities:
        values["utility"] = _parse_numbers(tokens.take(_array(utilities)), sequences)
    return {name: _nested(flat, steps, sequences) for name, flat in values.items()}


def _parse_numbers(tokens: pa.Array, sequences: Int64Array) -> pa.Array:
    """Parse tokens as int64 if they are all integers, and otherwise as exact decimals."""
    tokens = pc.ascii_rtrim_whitespace(tokens)
    try:
        return tokens.cast(pa.int64())
    except pa.ArrowInvalid:
        huge = np.flatnonzero(_mask(pc.greater_equal(pc.abs(tokens.cast(pa.float64())), 2.0**63)))
    if len(huge):
        line = int(np.searchsorted(sequences, huge[0], "right")) - 1
        raise BadLine(line, f"{excerpt(tokens[huge[0]].as_py())} is too large for a 64-bit integer.")
    # Digits past the 18th place are cut off. Arrow cannot do that to a long or a very small number.
    tokens = pc.replace_substring_regex(tokens, r"(\.[0-9]{18})[0-9]+", r"\1")
    tiny = pc.less(pc.abs(tokens.cast(pa.float64())), 1e-18)
    return pc.if_else(tiny, "0", tokens).cast(DECIMAL, safe=False)


def _nested(flat: pa.Array, steps: Int64Array, sequences: Int64Array) -> pa.Array:
    """Group a flat array of events into lists. `steps` and `sequences` hold the index of the first event of each."""
    if len(steps) < len(flat):
        flat = _lists(np.append(steps, len(flat)), flat)
        sequences = np.searchsorted(steps, sequences)
    return _lists(sequences, flat)


def _lists(offsets: Int64Array, values: pa.Array) -> pa.Array:
    return pa.ListArray.from_arrays(_array(offsets.astype(np.int32)), values)


def as_baskets(lists: pa.Array) -> pa.Array:
    """Turn lists of events into lists of steps that each hold one event. A null list stays null."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    events = lists.flatten()
    steps = _lists(np.arange(len(events) + 1), events)
    return pa.ListArray.from_arrays(_array(offsets_of(lengths).astype(np.int32)), steps, mask=lists.is_null())


def row_numbers(first: int, count: int) -> pa.Array:
    return _array(np.arange(first, first + count, dtype=np.int64))
