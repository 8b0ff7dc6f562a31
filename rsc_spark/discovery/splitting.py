"""Chooses sequences by a hash of their ids, so that engines, partitions and the order of rows change nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import BoolArray, Hashes, Int64Array, concat_ranges, mix, offsets_of
from rsc_spark.data.sequence_database import SequenceDatabase, merged
from rsc_spark.data.ult import Ult
from rsc_spark.ingest.readers.dataframes import item_codes

# The leading bits of its hash put a sequence in a bin. The lower bins are the exploration half, and the rest held out.
_BIN_BITS = 17
BINS = 2**_BIN_BITS
# Of each half, the first bins are used until they have this many events and at least MIN_SEQUENCES sequences.
MAX_EVENTS = (2_000_000, 4_000_000)
MIN_SEQUENCES = 200


class Sample(NamedTuple):
    """Whole sequences, none of them empty. An item that is not of interest has the number -1."""

    ult: Ult
    hashes: Hashes

    def take(self, sequences: Int64Array) -> Sample:
        lengths = np.diff(self.ult.offsets)[sequences]
        events = concat_ranges(self.ult.offsets[sequences], lengths)
        return Sample(self.ult.of_events(events, offsets_of(lengths)), self.hashes[sequences])

    @staticmethod
    def concat(parts: Sequence[Sample]) -> Sample:
        hashes = np.concatenate([np.empty(0, np.uint64), *(part.hashes for part in parts)])
        return Sample(Ult.concat([part.ult for part in parts]), hashes)


class Halves(NamedTuple):
    """The sequences that choose the rules, and those that test them. Both are in the order of their hashes."""

    vocabulary: pa.Array
    exploration: Sample
    held_out: Sample


def hash_ids(ids: pa.Array, seed: int) -> Hashes:
    """Hash each id's text, so that 7 and "7" are alike. Each byte is mixed with its place, and these are added up."""
    is_bytes = pa.types.is_binary(ids.type) or pa.types.is_large_binary(ids.type)
    is_bytes |= pa.types.is_fixed_size_binary(ids.type)
    text = (ids if is_bytes else ids.cast(pa.large_string())).cast(pa.large_binary())
    if not len(text):
        return np.empty(0, np.uint64)
    offsets = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1, 8 * text.offset)
    data = np.frombuffer(text.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    lengths, salt = np.diff(offsets), mix(np.array([seed], np.uint64))
    places = concat_ranges(np.zeros_like(lengths), lengths)
    sums = np.zeros(len(data) + 1, np.uint64)
    np.cumsum(mix((places << 8 | data).astype(np.uint64) ^ salt), out=sums[1:])
    return mix(np.diff(sums[offsets - offsets[0]]) ^ salt)


def sample_of(database: SequenceDatabase, vocabulary: pa.Array, seed: int) -> Sample:
    """Return all of the database, with its items numbered by `vocabulary`."""
    items = item_codes(database.vocabulary, vocabulary)[database.ult.items]
    return Sample(database.ult._replace(items=items), hash_ids(database.keys, seed))


def bin_sizes(database: SequenceDatabase, seed: int) -> Int64Array:
    """Return the number of sequences and of events in each bin. The sizes of several databases can be added."""
    bins = _bins(hash_ids(database.keys, seed))
    sizes = [np.bincount(bins, weights, BINS) for weights in (None, np.diff(database.ult.offsets))]
    return np.column_stack(sizes).astype(np.int64)


def choose_bins(sizes: Int64Array) -> BoolArray:
    chosen = []
    for half, max_events in zip(np.split(sizes, 2), MAX_EVENTS, strict=True):
        sequences, events = (np.cumsum(half, axis=0) - half).T
        chosen.append((events < max_events) | (sequences < MIN_SEQUENCES))
    return np.concatenate(chosen)


def in_bins(database: SequenceDatabase, chosen: BoolArray, seed: int) -> SequenceDatabase:
    """Return the sequences of the chosen bins, with a vocabulary of only their items."""
    hashes = hash_ids(database.keys, seed)
    sequences = np.flatnonzero(chosen[_bins(hashes)])
    ult = Sample(database.ult, hashes).take(sequences).ult
    is_used = np.bincount(ult.items, minlength=len(database.vocabulary)) > 0
    ult = ult.renumbered(np.cumsum(is_used, dtype=np.int32) - np.int32(1))
    return SequenceDatabase(ult, pc.filter(database.vocabulary, is_used), database.keys.take(sequences))


def split(parts: Sequence[SequenceDatabase], item_type: pa.DataType, seed: int) -> Halves:
    """Divide what `in_bins` gave."""
    whole = merged(parts, item_type)
    both = Sample(whole.ult, np.concatenate([np.empty(0, np.uint64), *(hash_ids(part.keys, seed) for part in parts)]))
    halves = np.split(np.argsort(both.hashes), [np.count_nonzero(_bins(both.hashes) < BINS // 2)])
    return Halves(whole.vocabulary, *map(both.take, halves))


def _bins(hashes: Hashes) -> Int64Array:
    return (hashes >> np.uint64(64 - _BIN_BITS)).astype(np.int64)
