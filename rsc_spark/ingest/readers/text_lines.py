"""Decompresses and decodes the bytes of a text file, and has helpers for working with lines.

A piece is any run of bytes from the file. A chunk is a run of complete UTF-8 lines, each ending in a line feed.
"""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError

MAX_LINE_BYTES = 16 << 20
PIECE_BYTES = 4 << 20  # Decoding at most triples a piece, so a line inside one stays below MAX_LINE_BYTES.
UTF8, WINDOWS_1252 = "utf-8", "windows-1252"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NAME_THE_ENCODING = (
    "Name the file's encoding with encoding (--encoding), such as cp1252 for Western, cp1250 for Central European, "
    "cp1251 for Cyrillic, gbk for Chinese, cp932 for Japanese or cp949 for Korean text."
)
_NUMBER_OR_DATE = re.compile(r"[\W_]*\d[\W\d_TZ]*")
_GZIP = b"\x1f\x8b"


class BadLine(Exception):
    """An error at one line of text. `line` counts from 0, and each caller adds the lines that came before its part."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason

    def after(self, lines: int) -> BadLine:
        return BadLine(self.line + lines, self.reason)

    def in_file(self, path: str) -> InputError:
        return InputError(f"{path}, line {self.line + 1}: {self.reason}")


class NotUtf8(Exception):
    """Signals that the file is not UTF-8. Its argument is the line, counted from the start of the chunk."""


def read_pieces(stream: Any) -> Iterator[bytes]:
    """Read a buffered binary stream in pieces, decompressing it if it is gzip."""
    if stream.peek(2).startswith(_GZIP):
        stream = pa.CompressedInputStream(pa.PythonFile(stream, "r"), "gzip")
    return iter(lambda: stream.read(PIECE_BYTES), b"")


def detect_wide_encoding(head: bytes) -> str | None:
    """Return the name of the encoding if it is UTF-16 or UTF-32, and otherwise None.

    The byte-order mark decides. Without one, UTF-16 is recognized by the zero bytes of two leading ASCII characters.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    zeros = [byte == 0 for byte in head[:4]]
    unmarked = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
    return marked or unmarked.get(tuple(zeros))  # type: ignore[arg-type]


def decode_head(head: bytes, encoding: str | None = None) -> str:
    """Decode the first bytes of a file well enough to recognize its format, ignoring bytes that do not decode."""
    text = head.removeprefix(codecs.BOM_UTF8).decode(detect_wide_encoding(head) or encoding or UTF8, "ignore")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_splittable(head: bytes) -> bool:
    """Tell whether a file that starts with `head` can be split at any line-end byte. Gzip and UTF-16 or 32 cannot."""
    return not head.startswith(_GZIP) and detect_wide_encoding(head) is None


def can_split(encoding: str) -> bool:
    """Tell whether each line of text in this encoding can be decoded by itself."""
    return "\n".encode(encoding) == b"\n" and not encoding.startswith(("iso2022", "utf-7", "hz"))


def line_chunks(pieces: Iterable[bytes], encoding: str, longest_line: int) -> Iterator[bytes]:
    """Turn pieces of bytes into chunks. The line number of a BadLine counts from the end of the last chunk yielded."""
    pending = b""
    for piece in _normalize_line_ends(_as_utf8(pieces, encoding)):
        end = piece.rfind(b"\n") + 1
        if len(pending) + (piece.find(b"\n") if end else len(piece)) > longest_line:
            raise BadLine(
                0,
                f"the line is longer than the limit of {longest_line >> 20} MiB. "
                "Check that this is a text file with one row or sequence on each line.",
            )
        if end:
            yield _validate_text(b"".join((pending, memoryview(piece)[:end])))
        pending = piece[end:] if end else pending + piece
    if pending:
        yield _validate_text(pending + b"\n")


def _as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == UTF8:
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for piece in itertools.chain(pieces, [b""]):
            yield decoder.decode(piece, final=not piece).encode()
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        lines = before.decode(encoding, "replace").count("\n")
        wanted = "UTF-8 or Windows-1252" if encoding == WINDOWS_1252 else encoding.upper()
        raise BadLine(lines, f"the text is not {wanted}. {NAME_THE_ENCODING}") from None


def _normalize_line_ends(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Replace CRLF and CR by a line feed, even where a CRLF is split between two pieces."""
    after_return = False
    for piece in filter(None, pieces):
        rest = piece.removeprefix(b"\n") if after_return else piece
        after_return = piece.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def _validate_text(chunk: bytes) -> bytes:
    """Check that a chunk is UTF-8 text, and remove byte-order marks and the DOS end-of-file mark."""
    if (zero := chunk.find(b"\0")) >= 0:
        raise BadLine(
            chunk.count(b"\n", 0, zero),
            "it holds a zero byte, so this is not text. Check the file, or give its format (--format).",
        )
    if chunk.endswith(b"\x1a\n"):  # This is the DOS end-of-file mark.
        chunk = chunk[:-2] + b"\n"
    if chunk.isascii():
        return chunk
    try:
        chunk.decode()
    except UnicodeDecodeError as error:
        raise NotUtf8(chunk.count(b"\n", 0, error.start)) from None
    # Concatenated files have a byte-order mark at the start of each part.
    return chunk.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def count_lines(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def split_lines(chunk: bytes) -> pa.Array:
    """Split a chunk into strings that keep their line feeds and share the chunk's memory."""
    ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate(([0], ends)).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(chunk))


def join_columns(*parts: str | pa.Array) -> pa.Array:
    """Concatenate columns and constant strings, row by row, into one column of text."""
    return pc.binary_join_element_wise(*(p if isinstance(p, str) else p.cast(pa.string()) for p in parts), "")


def join_lines(lines: pa.Array) -> pa.Buffer:
    """Concatenate an array of strings into one buffer."""
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def is_number_or_date(cell: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(cell))


def excerpt(text: str) -> str:
    """Quote text for a message, shortened to 80 characters."""
    text = text.strip()
    return repr(text if len(text) <= 80 else text[:77] + "...")
