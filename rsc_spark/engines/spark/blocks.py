"""A corpus as bytes, so that Spark can hold many sequences in one cell.

A block is: the scale to read it at (1 byte), the scale it was written at (1 byte), the sizes of its
parts, and the parts. Blocks are written before the whole input's scale is known; `at_scale` then
replaces the first byte.
"""

from __future__ import annotations

import struct
from itertools import accumulate, pairwise

import pyarrow as pa

from rsc_spark.preprocess.sequence_database import SequenceDatabase
from rsc_spark.search.ult import Ult

_HEADER = struct.Struct("<BB6x4Q")


def to_block(database: SequenceDatabase, scale: int = 0) -> bytes:
    parts = [*map(_array_to_bytes, (database.vocabulary, database.keys, database.orders)), database.ult.to_bytes()]
    return b"".join([_HEADER.pack(scale, scale, *map(len, parts)), *parts])


def from_block(block: bytes | memoryview) -> SequenceDatabase:
    wanted, written, *sizes = _HEADER.unpack_from(block)
    bounds = pairwise(accumulate(sizes, initial=_HEADER.size))
    *arrays, events = (memoryview(block)[start:end] for start, end in bounds)
    ult = Ult.from_bytes(events)
    if wanted != written:
        ult = ult._replace(utilities=ult.utilities * 10 ** (wanted - written))
    return SequenceDatabase(ult, *map(_array_from_bytes, arrays))


def at_scale(column: str, scale: int) -> str:
    """SQL for the blocks of a column, marked to be read at this scale."""
    return f"overlay({column} placing X'{scale:02x}' from 1)"


def _array_to_bytes(array: pa.Array | None) -> bytes:
    if array is None:
        return b""
    batch, sink = pa.record_batch([array], names=["values"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())


def _array_from_bytes(data: memoryview) -> pa.Array | None:
    # Copied, so that a vocabulary that is kept does not keep its whole block alive.
    return pa.ipc.open_stream(bytes(data)).read_next_batch().column(0) if len(data) else None
