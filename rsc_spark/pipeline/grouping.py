"""Brings the rows of each sequence together, on an engine whose rows start out in any partition.

Spark's shuffle pays for every row. So each task packs its rows for one partition into one compressed table, and only
those packs are exchanged.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark import tuning
from rsc_spark.data.arrays import offsets_of
from rsc_spark.engines.protocol import Dataset
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.chunking import events_per_row
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.values.encoded_columns import encode, encode_if_useful, is_blank


def partition_count(events: int, cores: int) -> int:
    needed = math.ceil(events / tuning.PARTITION_EVENTS)
    if needed > tuning.FEW_PARTITIONS_PER_CORE * cores:
        return needed
    return max(1, min(cores * math.ceil(needed / cores), math.ceil(events / tuning.MIN_PARTITION_EVENTS)))


def in_whole_sequences(tables: Dataset[pa.Table], roles: ColumnRoles, partitions: int) -> Dataset[pa.Table]:
    """Return at most one table for each partition."""
    packs = tables.flat_map(partial(_packs, roles, partitions))
    return packs.exchange(partitions).map_partitions(partial(_joined, roles))


def split_by_hash(
    table: pa.Table, ids: pa.Array | pa.ChunkedArray, partitions: int
) -> Iterator[tuple[int, int, pa.Table]]:
    """Route rows for `Dataset.exchange`, so that equal ids meet. Rows that have no id are dealt out to all."""
    keys = encode_if_useful(ids)
    # Narrow integers sort faster.
    numbers = keys.per_row((_hash_ids(keys.values) % np.uint32(partitions)).astype(np.min_scalar_type(partitions)))
    without_id = np.flatnonzero(keys.per_row(is_blank(keys.values)))
    numbers[without_id] = np.arange(len(without_id)) % partitions
    table = table.take(np.argsort(numbers, kind="stable"))
    for partition, (start, end) in enumerate(pairwise(offsets_of(np.bincount(numbers)).tolist())):
        if start < end:
            yield partition, 0, table.slice(start, end - start)


def _packs(roles: ColumnRoles, partitions: int, table: pa.Table) -> Iterator[tuple[int, int, pa.Table]]:
    return split_by_hash(table, roles.ids_in(table), partitions)


def _hash_ids(ids: pa.Array) -> NDArray[np.uint32]:
    """Hash ids alike in every process. Ids that `encode` takes as equal get the same hash."""
    kind = ids.type
    if pa.types.is_integer(kind) or pa.types.is_temporal(kind):
        bits = ids.view(pa.type_for_alias(f"uint{kind.bit_width}")).fill_null(0).to_numpy().astype(np.uint64)
    else:
        if pa.types.is_floating(kind):
            ids = pc.add(ids, pa.scalar(0, kind))  # This turns -0.0 into 0.0.
        texts = (ids if pa.types.is_binary(kind) else ids.cast(pa.large_string())).cast(pa.large_binary())
        bits = np.fromiter(map(zlib.crc32, texts.fill_null(b"").to_pylist()), np.uint64, len(ids))
    for _ in range(2):  # Mixing spreads ids that follow a pattern, such as multiples of 1,000.
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(0x9E3779B97F4A7C15)
    return (bits >> np.uint64(32)).astype(np.uint32)


def _joined(roles: ColumnRoles, packs: Iterator[tuple[int, pa.Table]]) -> Iterator[pa.Table]:
    """Join the packs of one partition. A sequence that is too long is refused while it arrives."""
    parts, events, next_check = [], 0, tuning.PARTITION_EVENTS + size_limits.MAX_SEQUENCE_EVENTS
    for _, pack in packs:
        parts.append(pack)
        events += int(events_per_row(pack, roles).sum())
        if events > next_check:
            _check_longest_sequence(pa.concat_tables(parts), roles)
            next_check = events + size_limits.MAX_SEQUENCE_EVENTS // 2
    if parts:
        parts = [pa.concat_tables(parts)]
        yield parts.pop()  # This leaves no reference here, so the table is freed as soon as it is parsed.


def _check_longest_sequence(table: pa.Table, roles: ColumnRoles) -> None:
    keys = encode(roles.ids_in(table))
    lengths = np.bincount(np.asarray(keys.codes), events_per_row(table, roles)) * ~is_blank(keys.values)
    size_limits.check_sequence_length(int(lengths.max()), keys.values[int(lengths.argmax())].as_py())
