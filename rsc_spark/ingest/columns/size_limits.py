"""The size limits above which an input is refused."""

from __future__ import annotations

from rsc_spark.errors import InputError

MAX_SEQUENCE_EVENTS = 2_000_000  # One Spark worker has to hold an entire sequence.
MAX_ITEMS = 20_000_000  # Every thread and task keeps tables that have one row for each item.
MAX_TABLE_EVENTS = 2**31 - 1  # The search counts events in 32 bits.
MAX_SEQUENCES = 2**31 - 1  # It counts supports in 32 bits too.


def check_sequence_length(events: int, key: object) -> None:
    if events > MAX_SEQUENCE_EVENTS:
        raise InputError(
            f"Sequence {key!r} has more than {MAX_SEQUENCE_EVENTS:,} events, the limit for one sequence. "
            "Check sequence_col (--sequence-col), filter that sequence out, or split it, for example by day."
        )


def check_item_count(items: int) -> None:
    if items > MAX_ITEMS:
        raise InputError(
            f"There are more than {MAX_ITEMS:,} distinct items, the limit. Check that item_col (--item-col) "
            "is not a row id, or group the items into categories."
        )


def check_table_length(events: int) -> None:
    if events > MAX_TABLE_EVENTS:
        raise InputError(
            f"The table has {events:,} events, and the limit in process is {MAX_TABLE_EVENTS:,}. "
            "Mine it on Spark (--engine spark, or pass a Spark DataFrame)."
        )


def check_sequence_count(sequences: int) -> None:
    if sequences > MAX_SEQUENCES:
        raise InputError(
            f"There are {sequences:,} sequences, and the limit is {MAX_SEQUENCES:,}. Check that sequence_col "
            "(--sequence-col) is not a row id, or mine a sample of the sequences."
        )
