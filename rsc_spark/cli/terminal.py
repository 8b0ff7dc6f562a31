"""Printing. Answers go to standard output and all else to standard error; users' text is never markup."""

from __future__ import annotations

import contextlib
import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rsc_spark.formatting import escape_control_characters
from rsc_spark.output.storage_errors import without_keys

if TYPE_CHECKING:
    import pyarrow as pa

_UNWRAPPED = 1_000_000

# Prints a note where this process's own standard error does not reach the user, as under spark-submit.
relay: Callable[[str], None] | None = None


def _escape_lines(text: str) -> str:
    return "\n".join(map(escape_control_characters, text.replace("\n\t", "\n    ").split("\n")))


def say(text: str) -> None:
    """Print an answer, on standard output."""
    print(_escape_lines(text))


def note(text: str) -> None:
    """Print progress, a warning or an error, on standard error. The keys of any URI in it are left out."""
    text = without_keys(text)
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


def width() -> int | None:
    """The number of characters that fit a line, or None if the output goes to a pipe or a file."""
    from rich.console import Console

    return Console(force_jupyter=False).width if sys.stdout.isatty() else None


def heading_lines(name: str) -> list[str]:
    """A column's name as a compact table shows it."""
    return [name] if name.endswith("_value") else name.split("_")


def print_table(columns: Mapping[str, Sequence[str]], numeric: Sequence[str] = (), *, compact: bool = False) -> None:
    """On a terminal long cells wrap; in a pipe or a file each row is one line."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1) if compact else (0, 1))
    for name in columns:
        is_numeric, heading = name in numeric, "\n".join(heading_lines(name)) if compact else name
        table.add_column(heading, justify="right" if is_numeric else "left", no_wrap=is_numeric, overflow="fold")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*(Text(escape_control_characters(cell)) for cell in row))
    Console(width=width() or _UNWRAPPED, force_jupyter=False).print(table)
