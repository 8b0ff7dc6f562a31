"""What the pipeline and the commands need from an engine. `local/` and `spark/` each implement these protocols."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.output.column_sets import SortOrder
from rsc_spark.output.file_systems import FileAccess, Location
from rsc_spark.output.manifest import Manifest
from rsc_spark.time_checks import checked

if TYPE_CHECKING:
    from rsc_spark.ingest.columns.column_roles import ColumnRoles

T = TypeVar("T")
U = TypeVar("U")

# Gives the rows of an answer afresh at each call, so that millions of rules can be written without holding them all.
BatchSource = Callable[[], pa.RecordBatchReader]
# Freshly mined rules carry their integer utility in this hidden column, since two may round to the same double.
EXACT_UTILITY = "exact_utility"
# An engine's own kind of table: an Arrow table in process, and a DataFrame on Spark.
Table = Any


class OutputTable(Protocol):
    """Rows that a call produced: rules, an evaluation, recommendations or occurrences. They stay on their engine."""

    @property
    def engine(self) -> Engine: ...

    @property
    def columns(self) -> list[str]: ...

    def for_user(self) -> Any:
        """The rows as the public calls return them: a Spark DataFrame, a pandas DataFrame or an Arrow table."""

    def count(self) -> int: ...

    def sum(self, column: str) -> float: ...

    def batches(self) -> pa.RecordBatchReader:
        """Stream all rows, without holding them all in this process."""

    def to_arrow(self) -> pa.Table:
        """All rows, in the memory of this process."""

    def best(self, count: int) -> pa.Table:
        """The first rows in best-first order. The table must have the columns of rules."""

    def first(self, count: int, order: SortOrder) -> pa.Table:
        """The first rows in the order of these columns."""

    def sorted_by(self, order: SortOrder, count: int | None) -> pa.RecordBatchReader:
        """Stream the first rows, or all, in the order of these columns. Nulls are last, and tied rules best first."""

    def write_folder(self, path: str, kind: str, overwrite: bool, describe: Callable[[], Manifest]) -> Manifest:
        """Write a folder of Parquet files safely. `describe` makes its manifest, once the rows have been written."""

    def release(self) -> None:
        """Free what the engine holds for these rows."""


class Dataset(ABC, Generic[T]):
    """Python values that are spread over an engine's partitions. The pipeline is written in these methods.

    Mapping is lazy, and consecutive maps run as one. A function may run again, and in another process.
    """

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


class Source(NamedTuple):
    """The columns of an input that have a role, as Arrow tables."""

    roles: ColumnRoles
    tables: Dataset[pa.Table]
    # Counts the rows without reading them into Python.
    count_rows: Callable[[], int]
    # This is the option `external_utility`, brought to the driver if only the engine can read it.
    external_utility: Any
    item_names: dict[str, str]
    # If this is false, the sequences are numbered in a way that depends on the partitions.
    has_stable_ids: bool = True


class Checkpoint:
    """Keeps the output of rounds for a later run. This base class keeps nothing.

    `request` is read only if needed. Two rounds whose requests have the same bytes ask the same question.
    """

    # This says that rules can be read again without being cached. A task does at most `max_budget` work.
    keeps_rules, max_budget = False, math.inf

    def __init__(self, cores: int) -> None:
        # The search is planned for this many cores.
        self.cores = cores

    def wave_size(self, partitions: int) -> float:
        """Return how many tasks may run before their output is saved."""
        return math.inf

    def remember(self, request: Iterable[bytes], compute: Callable[[], T]) -> T:
        """Return a value that the driver holds."""
        return compute()

    def cache_and_collect(self, request: Iterable[bytes], pairs: Dataset[Any]) -> tuple[Dataset[Any], list[Any]]:
        return pairs.cache_and_collect()


class Workers(Protocol):
    """The threads or executors that serve one call. With `Dataset`, this is all that the pipeline knows of them."""

    cores: int
    # If this is true, functions run in the driver's process, and a round costs next to nothing to start.
    shares_memory: bool
    # This turns false once the platform has refused to cache. A dataset is then computed again at each use.
    can_cache: bool
    # A higher `task_memory` would take a task beyond what the platform allows it.
    max_task_memory: float

    def source(self, load: Callable[[], Table], options: InputOptions) -> Source: ...

    def spread(self, values: Sequence[T], partitions: int | None = None) -> Dataset[T]:
        """Divide values of the driver among partitions, in runs. By default each gets a partition of its own."""

    def share(self, value: Any) -> Any:
        """Prepare a large value for `Dataset.map`. It is sent once, and a worker keeps it from task to task."""

    def output(self, rows: pa.Table | BatchSource, *, is_rules: bool = False) -> OutputTable:
        """Turn rows of the driver into a call's answer. Rules must be best first."""

    def checkpoint(self, options: Options, fingerprint: Callable[[], str]) -> Checkpoint:
        """Open `options.checkpoint_dir` for the data that has this fingerprint."""

    def doing(self, description: str) -> AbstractContextManager[None]:
        """Name the rounds of a `with` statement, where the engine shows them."""

    def progress(self) -> tuple[int, int] | None:
        """Return the finished and all tasks of the current round, if the driver would otherwise not see them."""


class Engine(Protocol):
    """Reads tables, lends workers, and reaches the storage that answers are written to."""

    name: Literal["local", "spark"]
    # If this is true, users get their answers as pandas DataFrames.
    as_pandas: bool

    @property
    def session(self) -> Any:
        """The SparkSession, or None in process."""

    def read(
        self,
        inputs: Sequence[str],
        format: str | None,
        *,
        header: bool | None = None,
        encoding: str | None = None,
        sheet: str | int | None = None,
        keep_keys: Sequence[str] = (),
        only_columns: Sequence[str] | None = None,
        keeps_row_order: bool = False,
    ) -> tuple[Table, dict[str, Any]]:
        """Read files as one table. The second value says what was detected about them.

        With `only_columns`, the engine may leave the other columns without values. Spark has no need to, being lazy.
        With `keeps_row_order`, an engine whose tables have no order of rows adds the `PLACE_COLUMN`.
        """

    def accept(self, table: Any) -> Table:
        """Convert a user's table to this engine's own kind."""

    def collect(self, table: Table) -> pa.Table:
        """Bring a small table into the memory of this process."""

    def columns(self, table: Table) -> dict[str, bool]:
        """Each column's name, and whether it holds lists."""

    def sample(self, table: Table) -> pa.Table:
        """A bounded number of rows from all over the table, by which `inspect` judges its columns."""

    def workers(self, threads: int | None, is_over: Callable[[], bool] = bool) -> AbstractContextManager[Workers]:
        """What the workers run is cancelled once `is_over()`, and what they cache is freed at the end."""

    def resolve(self, path: str, *, to_write: bool = False) -> str:
        """The qualified URI of a path that could be on this machine or on a cluster, and any other path as it is."""

    def read_lookup(self, path: str) -> pa.Table:
        """Read a small file of items with their names or values into the memory of this process."""

    def file_location(self, path: str) -> Location:
        """Where this process writes one file, such as an export. Unless it is a URI, the path is on this machine."""

    def file_access(self, path: str) -> FileAccess:
        """The way to list, rename and delete the files that this engine writes under `path`."""

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        """Write and delete a few rows beside `path`, so that an output that cannot be written fails before the work."""

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        """The rows in these files of the result at `path`. `result_folder.open_folder` gives `folder` and `uri`."""

    def load(self, rules: OutputTable) -> OutputTable:
        """Make opened rules ready for `rsc.load`. In process they are read into memory, and Spark leaves them be."""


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
