"""Cuts sequences into sessions wherever the next step is more than `session_gap` away."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.ingest.encode.ult_builder import run_starts, sort_key
from rsc_spark.ingest.values.compounds import join_parts
from rsc_spark.ingest.values.distances import differences
from rsc_spark.ingest.values.encoded_columns import encode, rank_values
from rsc_spark.ingest.values.numbers import Integers
from rsc_spark.ingest.values.slicing import sequence_groups


def cut_into_sessions(
    keys: pa.Array, sequences: Int32Array, coordinates: Integers, clocks: Integers | None, gap: int
) -> tuple[pa.Array, Int32Array]:
    """Return the sessions' ids in ascending order, and each row's index among them.

    A session's id is its sequence's id and its number in that sequence, counted from 1, as in `c7 / 2`. The gap is
    measured on `clocks`, the local times, if they are given.
    """
    sessions, owners, numbers, count = np.empty_like(sequences), [], [], 0
    for first, rows in sequence_groups(sequences):
        times = coordinates[rows]
        measured = times if clocks is None else clocks[rows]
        of_rows, group_owners, group_numbers = _number_sessions(sequences[rows] - first, times, measured, gap)
        sessions[rows] = of_rows + count
        owners.append(group_owners + first)
        numbers.append(group_numbers)
        count += len(group_numbers)
    ids, ranks = rank_values(encode(join_parts([keys.take(np.concatenate(owners)), pa.array(np.concatenate(numbers))])))
    return ids, ranks[sessions]


def _number_sessions(
    sequences: Int32Array, coordinates: Integers, measured: Integers, gap: int
) -> tuple[Int32Array, Int32Array, Int64Array]:
    """Return each row's session, counted from 0, and each session's sequence and number in that sequence."""
    rows = np.argsort(sort_key([sequences, coordinates]))
    owners, times = sequences[rows], measured[rows]
    opens_sequence = run_starts(owners)
    opens_session = opens_sequence.copy()
    opens_session[1:] |= (times[1:] > times[:-1]) & (differences(times[1:], times[:-1]) > gap)
    running = np.cumsum(opens_session) - 1
    numbers = running[opens_session] - running[opens_sequence][owners[opens_session]] + 1
    sessions = np.empty_like(sequences)
    sessions[rows] = running
    return sessions, owners[opens_session], numbers
