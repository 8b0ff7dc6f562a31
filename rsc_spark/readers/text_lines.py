"""From the bytes of a text file to chunks: whole lines of UTF-8, each ended by a line feed."""

from __future__ import annotations

import codecs
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError

MAX_LINE_BYTES = 16 << 20
BLOCK_BYTES = 4 << 20  # three times this is within the limit, so a line inside one block needs no check
UTF8, WINDOWS = "utf-8", "windows-1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"


class BadLine(Exception):
    """A fault in text. `line` counts from 0, and each caller adds the lines that came before its part."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason

    def after(self, lines: int) -> BadLine:
        return BadLine(self.line + lines, self.reason)

    def in_file(self, path: str) -> InputError:
        return InputError(f"{path}, line {self.line + 1}: {self.reason}")


class NotUtf8(Exception):
    """The file has to be read again, as Windows-1252."""


def blocks_of(stream: Any) -> Iterator[bytes]:
    """The content of a buffered binary stream, unpacked if it is gzip."""
    if stream.peek(2).startswith(_GZIP):
        stream = pa.CompressedInputStream(pa.PythonFile(stream, "r"), "gzip")
    return iter(lambda: stream.read(BLOCK_BYTES), b"")


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zeros in a first two characters of ASCII."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    zeros = [byte == 0 for byte in head[:4]]
    unmarked = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
    return marked or unmarked.get(tuple(zeros))  # type: ignore[arg-type]


def decode_head(head: bytes) -> str:
    """Decode the first bytes of a file well enough to recognize its format, ignoring bytes that do not decode."""
    return head.decode(marked_encoding(head) or "utf-8-sig", "ignore").replace("\r", "\n")


def has_plain_lines(head: bytes) -> bool:
    """Whether a file that starts so can be cut at any byte that is a line end."""
    return not head.startswith(_GZIP) and marked_encoding(head) is None


def chunks_of(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """A fault is raised as line 0, which is the line after the last chunk given."""
    pending = b""
    for block in _with_line_feeds(_as_utf8(blocks, encoding)):
        end = block.rfind(b"\n") + 1
        if len(pending) + (block.find(b"\n") if end else len(block)) > MAX_LINE_BYTES:
            raise BadLine(
                0,
                f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Check that this is a text file with one row or sequence a line.",
            )
        if end:
            yield _checked(b"".join((pending, memoryview(block)[:end])))
        pending = block[end:] if end else pending + block
    if pending:
        yield _checked(pending + b"\n")


def _as_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == UTF8:
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in itertools.chain(blocks, [b""]):
            yield decoder.decode(block, final=not block).encode()
    except UnicodeError as error:
        lines = error.object[: error.start].decode(encoding, "replace").count("\n")  # type: ignore[attr-defined]
        wanted = "UTF-8 or Windows-1252" if encoding == WINDOWS else encoding.upper()
        raise BadLine(lines, f"the text is not {wanted}. Save the file as UTF-8.") from None


def _with_line_feeds(blocks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        rest = block.removeprefix(b"\n") if after_return else block
        after_return = block.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def _checked(chunk: bytes) -> bytes:
    if (zero := chunk.find(b"\0")) >= 0:
        raise BadLine(
            chunk.count(b"\n", 0, zero),
            "it holds a zero byte, so this is not text. Give CSV, TSV, JSON Lines, Parquet or SPMF.",
        )
    if chunk.endswith(b"\x1a\n"):  # the end-of-file mark of DOS
        chunk = chunk[:-2] + b"\n"
    if chunk.isascii():
        return chunk
    try:
        chunk.decode()
    except UnicodeDecodeError:
        raise NotUtf8 from None
    # Files joined end to end have a byte-order mark at the start of each part.
    return chunk.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def count_lines(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def split_lines(chunk: bytes) -> pa.Array:
    """The lines with their line feeds, as strings that share the chunk's memory."""
    ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate(([0], ends)).astype(np.int32)
    return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(chunk))


def join_columns(*parts: str | pa.Array) -> pa.Array:
    """Row by row, these columns and fixed texts as one text."""
    return pc.binary_join_element_wise(*(p if isinstance(p, str) else p.cast(pa.string()) for p in parts), "")


def join_lines(lines: pa.Array) -> pa.Buffer:
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def excerpt(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 80 else text[:77] + "...")
