"""`Dataset`: Python values that are spread over an engine's partitions. The pipeline is written in its methods."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array
from rsc_spark.output.column_sets import SortOrder
from rsc_spark.time_checks import checked

if TYPE_CHECKING:
    from rsc_spark.engines.protocol import OutputTable, Workers

T = TypeVar("T")
U = TypeVar("U")


class Dataset(ABC, Generic[T]):
    """Mapping is lazy, and consecutive maps run as one. A function may run again, and in another process."""

    workers: Workers
    # This is 1 for a table that has not been exchanged yet, whose partitions are the engine's business.
    partitions: int

    @abstractmethod
    def map_partitions(self, function: Callable[..., Iterable[U]], *shared: Any) -> Dataset[U]:
        """Call `function(*values of shared, iterator)` for each partition. `Workers.share` makes the shared values."""

    @abstractmethod
    def exchange(self: Dataset[tuple[int, int, U]], partitions: int) -> Dataset[tuple[int, U]]:
        """Send each (partition, key, value) to its partition, where the (key, value) pairs are in the order of keys."""

    @abstractmethod
    def union(self, others: Sequence[Dataset[T]]) -> Dataset[T]: ...

    @abstractmethod
    def collect(self) -> list[T]:
        """Bring all values to the driver."""

    @abstractmethod
    def cache(self) -> Dataset[T]:
        """Return the same values, computed only once if `Workers.can_cache`."""

    @abstractmethod
    def cache_and_collect(self: Dataset[tuple[U | None, Any]]) -> tuple[Dataset[U], list[Any]]:
        """Cache the first value of each pair and collect the second, in one round. A None is left out of either."""

    @abstractmethod
    def release(self) -> None:
        """Free what is cached. The end of the call frees it too."""

    @abstractmethod
    def to_output(
        self: Dataset[pa.Table], schema: pa.Schema, *, is_rules: bool = False, order: SortOrder = ()
    ) -> OutputTable:
        """Turn tables into a call's answer, which outlives the workers. Rules are sorted whenever they are read."""

    def drained(self) -> Dataset[T]:
        """Return the same values for their last use, so that each may be freed as soon as it has been read."""
        return self

    def map(self, function: Callable[..., U], *shared: Any) -> Dataset[U]:
        return self.map_partitions(partial(_map, function), *shared)

    def flat_map(self, function: Callable[..., Iterable[U]], *shared: Any) -> Dataset[U]:
        return self.map(function, *shared).map_partitions(itertools.chain.from_iterable)

    def reduce_by_key(
        self: Dataset[tuple[int, Any]], function: Callable[[int, Iterator[Any]], U], keys: int, size: float
    ) -> list[U]:
        """Return `function(key, values)` for each key of these (key, value) pairs, in the order of the keys.

        The keys are from 0 to `keys - 1`. The driver reduces the values itself if their `size` in bytes is small.
        """
        if self.workers.shares_memory or size <= tuning.MAX_BYTES_REDUCED_ON_DRIVER:
            reduced = list(_reduce(function, sorted(self.collect(), key=itemgetter(0))))
        else:
            reducers = min(keys, max(self.workers.cores, self.partitions // tuning.PARTITIONS_PER_REDUCER))
            routed: Dataset[Any] = self.map(lambda pair: (pair[0] % reducers, *pair)).exchange(reducers)
            reduced = sorted(routed.map_partitions(partial(_reduce, function)).collect(), key=itemgetter(0))
        return [value for _, value in reduced]

    def sum(self: Dataset[Int64Array], shape: tuple[int, ...]) -> Int64Array:
        """Add up arrays of this shape. They may be overwritten."""
        cells = math.prod(shape)
        pieces = 1 if self.workers.shares_memory else max(math.ceil(cells / tuning.CELLS_PER_SUM), 1)
        parts = self.map_partitions(partial(_sum_in_pieces, pieces))
        sums = parts.reduce_by_key(lambda _, arrays: _total(arrays), pieces, 8 * cells * self.partitions)
        if not sums:
            return np.zeros(shape, np.int64)
        return (np.concatenate(sums) if pieces > 1 else sums[0]).reshape(shape)


def _map(function: Callable[..., U], *arguments: Any) -> Iterator[U]:
    *shared, values = arguments
    return map(partial(function, *shared), checked(values))


def _reduce(function: Callable[[int, Iterator[Any]], U], pairs: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, U]]:
    for key, group in itertools.groupby(pairs, itemgetter(0)):
        yield key, function(key, map(itemgetter(1), group))


def _total(arrays: Iterator[Int64Array]) -> Any:
    total = next(arrays, None)
    for array in arrays:
        total += array
    return total


def _sum_in_pieces(pieces: int, arrays: Iterator[Int64Array]) -> Iterable[tuple[int, Int64Array]]:
    total = _total(arrays)
    if total is None:
        return ()
    return enumerate(np.array_split(total.ravel(), pieces)) if pieces > 1 else [(0, total)]
