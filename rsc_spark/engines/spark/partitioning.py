"""Sending rows to a chosen partition, which the DataFrame API offers no direct way to do."""

from __future__ import annotations

from itertools import count


def partition_routes(partitions: int) -> list[int]:
    """Return, for each partition, a value of an int column that `repartition(partitions, column)` sends there.

    The values 0, 1, 2 and so on would leave over a third of the partitions empty, because their hashes collide.
    Adaptive execution leaves a repartition with a given count alone. If a platform hashed differently, the rows would
    only be spread less evenly.
    """
    routes: dict[int, int] = {}
    candidates = count()
    while len(routes) < partitions:
        route = next(candidates)
        routes.setdefault(_spark_hash(route) % partitions, route)
    return [routes[partition] for partition in range(partitions)]


def _spark_hash(value: int) -> int:
    """Compute Spark's `hash` of an int, which is the signed 32-bit MurmurHash3 with seed 42."""
    mask = 2**32 - 1

    def rotated(bits: int, by: int) -> int:
        return ((bits & mask) << by | (bits & mask) >> (32 - by)) & mask

    state = rotated(value * 0xCC9E2D51, 15) * 0x1B873593
    state = ((rotated(state ^ 42, 13) * 5 + 0xE6546B64) & mask) ^ 4
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state = ((state ^ state >> shift) * factor) & mask
    return state - 2**32 if state >= 2**31 else state
