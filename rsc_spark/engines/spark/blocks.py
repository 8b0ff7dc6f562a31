"""Serializes a sequence database into a block of bytes, so that Spark can hold many sequences in one cell.

A block holds the scale at which to read it (1 byte), the scale at which it was written (1 byte), the sizes of its
parts, and then the parts. The scale is the number of decimal places in the utilities. Blocks are written before the
scale of the entire input is known, so `at_scale` replaces the first byte afterwards.
"""

from __future__ import annotations

import struct
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.data.ult import Ult

_HEADER = struct.Struct("<BB6x5Q")


def to_block(database: SequenceDatabase, scale: int = 0) -> bytes:
    positions = None if database.positions is None else pa.array(database.positions)
    arrays = (database.vocabulary, database.keys, database.orders, positions)
    parts = [*map(_array_to_bytes, arrays), database.ult.to_bytes()]
    return b"".join([_HEADER.pack(scale, scale, *map(len, parts)), *parts])


def from_block(block: bytes | memoryview) -> SequenceDatabase:
    """Decode a block, and convert its utilities to the scale that its first byte asks for."""
    wanted, written, *sizes = _HEADER.unpack_from(block)
    bounds = pairwise(accumulate(sizes, initial=_HEADER.size))
    *arrays, events = (memoryview(block)[start:end] for start, end in bounds)
    ult = Ult.from_bytes(events)
    if wanted != written:
        ult = ult._replace(utilities=ult.utilities * 10 ** (wanted - written))
    vocabulary, keys, orders, positions = map(_array_from_bytes, arrays)
    return SequenceDatabase(ult, vocabulary, keys, orders, None if positions is None else np.array(positions))


def at_scale(column: str, scale: int) -> str:
    """Return a SQL expression that marks the blocks in `column` to be read at this scale."""
    return f"overlay({column} placing X'{scale:02x}' from 1)"


def _array_to_bytes(array: pa.Array | None) -> bytes:
    if array is None:
        return b""
    batch, sink = pa.record_batch([array], names=["values"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())


def _array_from_bytes(data: memoryview) -> pa.Array | None:
    # The bytes are copied, so that keeping a vocabulary does not keep its entire block in memory.
    return pa.ipc.open_stream(bytes(data)).read_next_batch().column(0) if len(data) else None
