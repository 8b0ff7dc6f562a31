"""Parses a JSON array of objects. Its columns are those that the same objects would give as JSON Lines."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

import pyarrow as pa

from rsc_spark.ingest.readers import json_lines
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.text_lines import BadLine, excerpt

_SPACE = re.compile(r"\s*")
_OBJECTS_PER_TABLE = 50_000


def parse(text: str, options: ReadOptions) -> Iterator[pa.Table]:
    """Parse one object at a time, so that an error can name its line and few Python objects are alive at once."""

    def skip_space(position: int) -> int:
        return _SPACE.match(text, position).end()  # type: ignore[union-attr]

    def bad_line(position: int, reason: str) -> BadLine:
        return BadLine(text.count("\n", 0, min(position, len(text) - 1)), reason)

    decoder, lines = json.JSONDecoder(), []
    at = skip_space(skip_space(0) + 1)
    while not text.startswith("]", at):
        try:
            record, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise bad_line(error.pos, f"the JSON is damaged: {error.msg}.") from None
        except (ValueError, RecursionError):
            raise bad_line(at, "a value is too long or too deeply nested.") from None
        if not isinstance(record, dict):
            raise bad_line(at, f"{excerpt(text[at:end])} is not a JSON object. The array needs one for each row.")
        lines.append((at, text[at:end].replace("\n", " ")))
        at = skip_space(end)
        is_last = text.startswith("]", at)
        if not is_last and not text.startswith(",", at):
            raise bad_line(at, "the JSON is damaged: a comma or the closing ] is missing.")
        at = at if is_last else skip_space(at + 1)
        if len(lines) == _OBJECTS_PER_TABLE or text.startswith("]", at):
            try:
                yield json_lines.parse("".join(f"{line}\n" for _, line in lines).encode(), options.keep_keys)
            except BadLine as error:
                raise bad_line(lines[error.line][0], error.reason) from None
            lines = []
    if (rest := skip_space(at + 1)) < len(text):
        raise bad_line(rest, "there is more text after the JSON array. Keep one array in each file.")
