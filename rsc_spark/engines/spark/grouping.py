"""Shuffles a DataFrame so that the rows of each sequence meet in one chunk.

Spark's shuffle and sort pay for every row, so they are given few rows. Sequence ids are hashed into buckets of about
one chunk each, and every task packs its rows of a bucket into one compressed Arrow table. Only those packs are shuffled
and sorted.
"""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark.data.arrays import offsets_of
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.arrow_scan import Scan
from rsc_spark.engines.spark.partitioning import partition_routes
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.chunking import CHUNK_EVENTS, events_per_row, split_into_chunks
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.values.encoded_columns import encode, encode_if_useful, is_blank, rank_values

PARTITION_EVENTS = 2_000_000
_BUCKET_EVENTS = CHUNK_EVENTS * 4 // 5  # Buckets vary in size, and most should fit one chunk.
_BUFFER_BYTES = 32 << 20  # A task gathers this much input before it packs it.
_FEW_WAVES = 8


def partition_count(events: int, cores: int) -> int:
    """Return how many partitions to shuffle into. If each core gets only a few, all cores get the same number."""
    needed = math.ceil(events / PARTITION_EVENTS)
    if needed > _FEW_WAVES * cores:
        return needed
    if events > 2 * CHUNK_EVENTS:
        return cores * math.ceil(needed / cores)
    return max(1, min(cores, math.ceil(4 * events / CHUNK_EVENTS)))


def shuffle_into_buckets(scan: Scan, roles: ColumnRoles, events: int) -> Scan:
    """Shuffle about this many events. The returned scan yields bounded chunks of whole sequences."""
    partitions = partition_count(events, jobs.cores(scan.frame.sparkSession))
    buckets = partitions * max(1, math.ceil(events / partitions / _BUCKET_EVENTS))
    routes, to_tables = partition_routes(partitions), scan.to_tables

    def pack_partition(batches: jobs.Batches) -> jobs.Batches:
        for table in _buffered(to_tables(batches)):
            for bucket, rows in _split_by_bucket(table, roles, buckets):
                numbers = [pa.array([number], pa.int32()) for number in (routes[bucket % partitions], bucket)]
                yield pa.record_batch([*numbers, pa.array([_pack(rows)], pa.binary())], ["route", "bucket", "pack"])

    packs = jobs.map_batches(scan.frame, pack_partition, "route int, bucket int, pack binary")
    shuffled = packs.repartition(partitions, "route").sortWithinPartitions("bucket")
    return Scan(shuffled, functools.partial(_read_chunks, roles))


def _read_chunks(roles: ColumnRoles, batches: jobs.Batches) -> Iterator[pa.Table]:
    packs = (row for batch in batches for row in zip(batch["bucket"].to_pylist(), batch["pack"], strict=True))
    for _, group in groupby(packs, itemgetter(0)):
        table, events = _gather((pa.ipc.open_stream(pack.as_buffer()).read_all() for _, pack in group), roles)
        if events <= CHUNK_EVENTS:
            yield table
        else:
            # Sorting by id makes the chunks the same in whatever order the packs arrive.
            by_sequence = np.argsort(rank_values(encode(roles.ids_in(table)))[1], kind="stable")
            yield from split_into_chunks([table.take(by_sequence)], roles, grouped=True)


def _buffered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    pending, size = [], 0
    for table in tables:
        pending.append(table)
        size += table.get_total_buffer_size()
        if size >= _BUFFER_BYTES:
            yield pa.concat_tables(pending).combine_chunks()
            pending, size = [], 0
    if pending:
        yield pa.concat_tables(pending).combine_chunks()


def _split_by_bucket(table: pa.Table, roles: ColumnRoles, buckets: int) -> Iterator[tuple[int, pa.Table]]:
    """Split rows by the hash of their ids. Rows that have no id are dealt out to all buckets."""
    keys = encode_if_useful(roles.ids_in(table))
    # Narrow integers sort faster.
    numbers = keys.per_row((_hash_ids(keys.values) % np.uint32(buckets)).astype(np.min_scalar_type(buckets)))
    without_id = np.flatnonzero(keys.per_row(is_blank(keys.values)))
    numbers[without_id] = np.arange(len(without_id)) % buckets
    by_bucket = np.argsort(numbers, kind="stable")
    for bucket, (start, end) in enumerate(pairwise(offsets_of(np.bincount(numbers)))):
        if start < end:
            yield bucket, table.take(by_bucket[start:end])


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


def _pack(table: pa.Table) -> bytes:
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _gather(tables: Iterable[pa.Table], roles: ColumnRoles) -> tuple[pa.Table, int]:
    """Join the tables of one bucket and count their events. A sequence that is too long is refused while it arrives."""
    parts, events, next_check = [], 0, size_limits.MAX_SEQUENCE_EVENTS
    for table in tables:
        parts.append(table)
        events += int(events_per_row(table, roles).sum())
        if events > next_check:
            _check_longest_sequence(pa.concat_tables(parts), roles)
            next_check = events + size_limits.MAX_SEQUENCE_EVENTS // 2
    return pa.concat_tables(parts), events


def _check_longest_sequence(table: pa.Table, roles: ColumnRoles) -> None:
    keys = encode(roles.ids_in(table))
    lengths = np.bincount(np.asarray(keys.codes), events_per_row(table, roles)) * ~is_blank(keys.values)
    size_limits.check_sequence_length(int(lengths.max()), keys.values[int(lengths.argmax())].as_py())
