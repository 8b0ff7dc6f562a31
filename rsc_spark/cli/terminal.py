"""Printing. Answers go to standard output and all else to standard error; users' text is never markup."""

from __future__ import annotations

import contextlib
import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rsc_spark.formatting import escape_control_characters, format_amount

if TYPE_CHECKING:
    import pyarrow as pa

_ITEM_COLUMNS = ("item", "antecedent", "consequent")
_DECIMAL_PLACES = {"confidence": 3, "lift": 2, "score": 2}
_UNWRAPPED = 1_000_000

# Prints a note where this process's own standard error does not reach the user, as under spark-submit.
relay: Callable[[str], None] | None = None


def _escape_lines(text: str) -> str:
    return "\n".join(map(escape_control_characters, text.replace("\n\t", "\n    ").split("\n")))


def say(text: str) -> None:
    """Print an answer, on standard output."""
    print(_escape_lines(text))


def note(text: str) -> None:
    """Print progress, a warning or an error, on standard error."""
    if relay:
        with contextlib.suppress(Exception):
            return relay(_escape_lines(text))
    print(_escape_lines(text), file=sys.stderr, flush=True)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextlib.contextmanager
def messages_to_stderr() -> Iterator[None]:
    """Show warnings and the library's log as plain lines."""
    global relay
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log, notes, silence = logging.getLogger("rsc_spark"), _NoteHandler(), logging.NullHandler()
    level = log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    logging.root.addHandler(silence)  # Py4J logs a traceback there for every interrupt
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # Spark's about pandas, which users cannot act on
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield
    finally:
        relay = None
        logging.root.removeHandler(silence)
        log.removeHandler(notes)
        log.setLevel(level)


def print_rows(table: pa.Table, names: Mapping[str, str]) -> None:
    """Print a few rules, recommendations or occurrences. An antecedent and its consequent share one column."""
    import pyarrow as pa

    columns = {name: _cells(name, table[name], names) for name in table.column_names}
    if "antecedent" in columns:
        rules = [f"{x} -> {y}" for x, y in zip(columns["antecedent"], columns.pop("consequent"), strict=True)]
        columns = {name.replace("antecedent", "rule"): cells for name, cells in columns.items()}
        columns["rule"] = rules
        columns.pop("rule_support", None)
        columns.pop("consequent_support", None)
    numeric = [
        column.name
        for column in table.schema
        if (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)) and column.name != "item"
    ]
    if len(table):
        print_table(columns, numeric)


def _cells(name: str, column: pa.ChunkedArray, names: Mapping[str, str]) -> list[str]:
    values = plain_values(column)
    if name == "utility":  # every row gets the same number of decimal places, the fewest that lose nothing
        places = max((len(format_amount(value).partition(".")[2]) for value in values), default=0)
        return [f"{value:,.{places}f}" if not 0 < value < 1e-6 else format_amount(value) for value in values]

    def cell(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(cell, value))
        if isinstance(value, dict):
            return " ".join(map(cell, value.values()))
        if value is None:
            return "-"
        if name in _DECIMAL_PLACES:
            return f"{value:,.{_DECIMAL_PLACES[name]}f}"
        if name in _ITEM_COLUMNS:
            return names.get(str(value), str(value))
        return f"{value:,}" if name == "support" else str(value)

    return [cell(value) for value in values]


def plain_values(column: pa.ChunkedArray) -> list[Any]:
    """Python's datetime has no nanoseconds, so times are cut to microseconds."""
    import pyarrow as pa

    def coarse(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.list_(coarse(kind.value_type))
        if pa.types.is_struct(kind):
            return pa.struct([(part.name, coarse(part.type)) for part in kind])
        return pa.timestamp("us", kind.tz) if pa.types.is_timestamp(kind) else kind

    kind = coarse(column.type)
    return list((column if kind == column.type else column.cast(kind, safe=False)).to_pylist())


def print_table(columns: Mapping[str, Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """On a terminal long cells wrap; in a pipe or a file each row is one line."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in columns:
        is_numeric = name in numeric
        table.add_column(name, justify="right" if is_numeric else "left", no_wrap=is_numeric, overflow="fold")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(escape_control_characters(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNWRAPPED, force_jupyter=False).print(table)
