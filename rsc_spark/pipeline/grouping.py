"""Brings the rows of each sequence together, on an engine whose rows start out in any partition.

Spark's shuffle pays for every row. So each task packs its rows for one partition into one compressed table, and only
those packs are exchanged. With very many partitions the packs would be tiny, so the rows first go to fewer relays.
"""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsc_spark import tuning
from rsc_spark.data.arrays import offsets_of
from rsc_spark.engines.protocol import Dataset
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.chunking import events_per_row, split_into_chunks
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.values.encoded_columns import encode, encode_if_useful, is_blank, is_text
from rsc_spark.ingest.values.spellings import loose_forms

# This is what `Dataset.exchange` takes: a partition, a key and the rows.
_Routed = tuple[int, int, pa.Table]


def partition_count(events: int, cores: int) -> int:
    needed = math.ceil(events / tuning.PARTITION_EVENTS)
    if needed > tuning.FEW_PARTITIONS_PER_CORE * cores:
        return needed
    return max(1, min(cores * math.ceil(needed / cores), math.ceil(events / tuning.MIN_PARTITION_EVENTS)))


def in_whole_sequences(tables: Dataset[pa.Table], roles: ColumnRoles, partitions: int) -> Dataset[pa.Table]:
    """Return at most one table for each partition."""
    if partitions <= tuning.MAX_DIRECT_PARTITIONS:
        packs = tables.flat_map(partial(packs_of, roles, partitions))
    else:
        relays, each = relays_for(partitions)
        relayed = tables.flat_map(partial(packs_of, roles, relays)).exchange(relays)
        packs, partitions = relayed.map_partitions(partial(passed_on, roles, relays, each)), relays * each
    return packs.exchange(partitions).map_partitions(partial(_joined, roles))


def relays_for(partitions: int) -> tuple[int, int]:
    """Return the number of relays, and of the partitions that each one serves."""
    relays = max(tuning.MIN_RELAYS, math.isqrt(partitions))
    return relays, math.ceil(partitions / relays)


def packs_of(roles: ColumnRoles, partitions: int, table: pa.Table) -> Iterator[_Routed]:
    """A pack's key is the number of its partition, by which a relay knows which one it is."""
    return ((number, number, pack) for number, _, pack in split_by_hash(table, roles.ids_in(table), partitions))


def passed_on(roles: ColumnRoles, relays: int, each: int, packs: Iterator[tuple[int, pa.Table]]) -> Iterator[_Routed]:
    """Divide a relay's rows among its own partitions, a chunk at a time."""
    for relay, own in itertools.groupby(packs, itemgetter(0)):
        for chunk in split_into_chunks(map(itemgetter(1), own), roles, tuning.CHUNK_EVENTS):
            for number, key, pack in split_by_hash(chunk, roles.ids_in(chunk), each, relays):
                yield relay * each + number, key, pack


def split_by_hash(
    table: pa.Table, ids: pa.Array | pa.ChunkedArray, partitions: int, earlier_partitions: int = 1
) -> Iterator[_Routed]:
    """Route rows for `Dataset.exchange`, so that equal ids meet. Rows that have no id are dealt out to all.

    If the rows are one share of an earlier split, another part of their hashes divides them.
    """
    keys = encode_if_useful(ids)
    numbers = _hash_ids(keys.values) // np.uint32(earlier_partitions) % np.uint32(partitions)
    numbers = keys.per_row(numbers.astype(np.min_scalar_type(partitions)))  # Narrow integers sort faster.
    without_id = np.flatnonzero(keys.per_row(is_blank(keys.values)))
    numbers[without_id] = np.arange(len(without_id)) % partitions
    table = table.take(np.argsort(numbers, kind="stable"))
    for partition, (start, end) in enumerate(itertools.pairwise(offsets_of(np.bincount(numbers)).tolist())):
        if start < end:
            yield partition, 0, table.slice(start, end - start)


def _hash_ids(ids: pa.Array) -> NDArray[np.uint32]:
    """Hash ids alike in every process. Ids that are equal, or are spelled nearly alike, get the same hash."""
    kind = ids.type
    ids = loose_forms(ids) if is_text(kind) else ids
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
