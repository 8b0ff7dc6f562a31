"""Parses XES event logs into a row of text for each event. A trace's attributes get the prefix `case:`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from rsc_spark.errors import warn
from rsc_spark.ingest.readers.text_lines import BadLine, decode_head

MAX_ATTRIBUTES = 1_000
MAX_DEPTH = 100
CASE_ID = "case:concept:name"
_EVENTS_PER_TABLE = 50_000


def looks_like_xes(head: bytes) -> bool:
    return decode_head(head[:1000]).lstrip().startswith(("<?xml", "<log ", "<log>"))


def parse(path: str, pieces: Iterable[bytes]) -> list[pa.Table]:
    from xml.parsers import expat

    parser = expat.ParserCreate()
    log = _Log(parser)
    try:
        for piece in pieces:
            parser.Parse(piece, False)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise BadLine(error.lineno - 1, f"the XML is damaged: {expat.ErrorString(error.code)}.") from None
    except (LookupError, ValueError) as error:
        if type(error) not in (LookupError, ValueError):
            raise
        raise BadLine(0, f"the declared encoding cannot be read ({error}). Save the file as UTF-8.") from None
    log.flush()
    if log.empty_traces:
        warn(f"{log.empty_traces:,} traces of {path} have no events, so they do not count as sequences.")
    if log.repeated_names:
        warn(f"{log.repeated_names:,} traces of {path} repeat the {CASE_ID} of another, and are one sequence with it.")
    return log.tables


class _Log:
    """Collects events as the parser meets them. Attributes that are nested in other attributes are not columns."""

    def __init__(self, parser: Any) -> None:
        self.tables: list[pa.Table] = []
        self.empty_traces = self.repeated_names = 0
        self._parser = parser
        self._open: list[str] = []  # The elements around the current position.
        self._columns = {CASE_ID: None}
        self._events: list[dict[str, str]] = []
        self._trace: dict[str, str] = {}
        self._trace_start = self._traces = 0
        self._names: set[str] = set()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        # Entities can be declared only in a DOCTYPE, so none is ever expanded or fetched.
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse("a DOCTYPE is not allowed in XES. Remove it.")

    def _refuse(self, reason: str) -> None:
        raise BadLine(self._parser.CurrentLineNumber - 1, reason)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name, parent = name.rpartition(":")[2], self._open[-1] if self._open else None
        self._open.append(name)
        if parent is None and name != "log":
            self._refuse(f"this XML starts with <{name}>, so it is not an XES log. Save it as CSV.")
        elif len(self._open) > MAX_DEPTH:
            self._refuse(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels.")
        elif name == "trace":
            self._trace, self._trace_start = {}, len(self._events)
        elif name == "event":
            self._events.append({})
        elif parent in ("event", "trace") and "key" in attributes and attributes.get("value"):
            column = attributes["key"] if parent == "event" else f"case:{attributes['key']}"
            (self._events[-1] if parent == "event" else self._trace)[column] = attributes["value"]
            self._columns[column] = None
            if len(self._columns) > MAX_ATTRIBUTES:
                self._refuse(f"there are more different attributes than the limit of {MAX_ATTRIBUTES:,}.")

    def _end(self, _: str) -> None:
        if self._open.pop() != "trace":
            return
        self._traces += 1
        name = self._trace.setdefault(CASE_ID, f"trace {self._traces}")
        self.repeated_names += name in self._names
        self._names.add(name)
        self.empty_traces += len(self._events) == self._trace_start
        for event in self._events[self._trace_start :]:
            event.update(self._trace)
        if len(self._events) >= _EVENTS_PER_TABLE and len(self._open) == 1:
            self.flush()

    def flush(self) -> None:
        self.tables.append(pa.Table.from_pylist(self._events, pa.schema(dict.fromkeys(self._columns, pa.string()))))
        self._events = []
