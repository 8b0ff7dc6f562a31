"""What the public calls and the commands need from an engine. `local/` and `spark/` each implement both protocols."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import pyarrow as pa

from rsc_spark.matching.requests import EvaluateSettings, Pattern, RecommendSettings
from rsc_spark.options.definitions import DiscoverOptions, InputOptions, MatchOptions, Options
from rsc_spark.output.column_sets import SortOrder
from rsc_spark.output.file_systems import FileAccess
from rsc_spark.output.manifest import Manifest, Summary
from rsc_spark.pipeline.monitor import Monitor

if TYPE_CHECKING:
    from rsc_spark.data.sequence_database import InputMetadata
    from rsc_spark.pipeline.data_profile import DataProfile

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


class Evaluation(NamedTuple):
    """Rules as measured on a table, with what was found out about that table."""

    rows: OutputTable
    facts: InputMetadata
    sequences: int


class Engine(Protocol):
    """Carries data from reading to output. Both engines use the same readers, cleaning, planner and kernel."""

    name: Literal["local", "spark"]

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
    ) -> tuple[Table, dict[str, Any]]:
        """Read files as one table. The second value says what was detected about them.

        With `only_columns`, the engine may leave the other columns without values. Spark has no need to, being lazy.
        """

    def accept(self, table: Any) -> Table:
        """Convert a user's table to this engine's own kind."""

    def collect(self, table: Table) -> pa.Table:
        """Bring a small table into the memory of this process."""

    def columns(self, table: Table) -> dict[str, bool]:
        """Each column's name, and whether it holds lists."""

    def sample(self, table: Table) -> pa.Table:
        """A bounded number of rows from all over the table, by which `inspect` judges its columns."""

    def profile(self, table: Table, options: InputOptions) -> DataProfile:
        """Clean the table, and compute the statistics that `inspect` reports."""

    def mine(self, load: Callable[[], Table], options: Options, monitor: Monitor) -> tuple[OutputTable, Summary]:
        """Mine the table that `load` returns. The engine calls it, so that reading is timed and can time out."""

    def discover(
        self, load: Callable[[], Table], options: DiscoverOptions, monitor: Monitor
    ) -> tuple[OutputTable, Summary]:
        """Find the rules that beat chance in the table that `load` returns."""

    def evaluate(
        self, rules: OutputTable, table: Table, options: MatchOptions, settings: EvaluateSettings
    ) -> Evaluation: ...

    def recommend(
        self, rules: OutputTable, table: Table, options: MatchOptions, settings: RecommendSettings
    ) -> OutputTable: ...

    def explain(self, pattern: Pattern, table: Table, options: MatchOptions) -> OutputTable: ...

    def file_access(self, path: str) -> FileAccess:
        """The way to list, rename and delete the files that this engine writes under `path`."""

    def try_output(self, path: str, kind: str, overwrite: bool) -> None:
        """Write and delete a few rows beside `path`, so that an output that cannot be written fails before the work."""

    def open_rules(self, path: str, folder: str, uri: str, files: list[str], *, is_rules: bool = True) -> OutputTable:
        """The rows in these files of the result at `path`. `result_folder.open_folder` gives `folder` and `uri`."""

    def load(self, rules: OutputTable) -> OutputTable:
        """Make opened rules ready for `rsc.load`. In process they are read into memory, and Spark leaves them be."""
