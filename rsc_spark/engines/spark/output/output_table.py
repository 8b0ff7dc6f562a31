"""The `OutputTable` of the Spark engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from rsc_spark.data import codec
from rsc_spark.data.ranking import descending_keys
from rsc_spark.engines.protocol import EXACT_UTILITY, Engine
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.output import output_files
from rsc_spark.output import publishing, result_folder
from rsc_spark.output.column_sets import LENGTH, SIDES, SortOrder, has_rules
from rsc_spark.output.file_systems import FileAccess
from rsc_spark.output.manifest import Manifest
from rsc_spark.output.storage_errors import explained

MAX_LIMIT = 2**31 - 1  # the most rows that Spark's `limit` takes
_TRIAL_TASKS = 4  # With several tasks, a trial is likely to notice executors that do not share the storage.


def best_first_columns(utility: str = "utility") -> list[Column]:
    """The columns to sort by for best-first order."""
    divisor = F.greatest(F.col("antecedent_support"), F.lit(1))
    keys = descending_keys(F.col(utility), F.col("support"), divisor, lambda a, b: F.call_function("div", a, b))
    return [*(key.desc() for key in keys), F.col("antecedent"), F.col("consequent")]


def sort_columns(order: SortOrder) -> list[Column]:
    return [F.desc(name) if direction == "descending" else F.asc(name) for name, direction in order]


class SparkOutput:
    """A DataFrame, whose rows stay on the executors."""

    def __init__(self, engine: Engine, frame: DataFrame, *, is_rules: bool = False) -> None:
        """With `is_rules`, the rows are mined rules in any order, and are sorted best first whenever they are read."""
        self.engine, self._stored, self._is_rules = engine, frame, is_rules
        self._has_exact_utility = is_rules and EXACT_UTILITY in frame.columns

    @property
    def frame(self) -> DataFrame:
        """The rows, without any sorting."""
        with jobs.plain_errors(self.engine.session):
            return self._stored.drop(EXACT_UTILITY) if self._has_exact_utility else self._stored

    @property
    def columns(self) -> list[str]:
        return self.frame.columns

    def for_user(self) -> DataFrame:
        return self._best_first() if self._is_rules else self._stored

    def count(self) -> int:
        with jobs.job_description(self.engine.session, "count the rows"):
            return self._stored.count()

    def sum(self, column: str) -> float:
        with jobs.job_description(self.engine.session, "add up a column"):
            return self._stored.agg(F.sum(column)).collect()[0][0] or 0.0

    def batches(self) -> pa.RecordBatchReader:
        """The driver holds one partition at a time."""
        frame = self.for_user()
        schema = _arrow_schema(frame)

        def serialize(batches: jobs.Batches) -> jobs.Batches:
            return (pa.record_batch([[codec.encode(pa.Table.from_batches([batch]))]], ["batch"]) for batch in batches)

        def fetch() -> Iterator[pa.RecordBatch]:
            with jobs.job_description(frame.sparkSession, "fetch rules"):
                for row in jobs.map_batches(frame, serialize, "batch binary").toLocalIterator():
                    yield from codec.decode(row.batch).cast(schema).to_batches()

        return pa.RecordBatchReader.from_batches(schema, fetch())

    def to_arrow(self) -> pa.Table:
        return _collect(self.for_user())

    def best(self, count: int) -> pa.Table:
        return _collect(self._best_first().limit(min(count, MAX_LIMIT)))

    def first(self, count: int, order: SortOrder) -> pa.Table:
        return _collect(self.frame.orderBy(*sort_columns(order)).limit(min(count, MAX_LIMIT)))

    def sorted_by(self, order: SortOrder, count: int | None) -> pa.RecordBatchReader:
        keys = [
            self._sort_key(name).desc_nulls_last() if way == "descending" else self._sort_key(name).asc_nulls_last()
            for name, way in order
        ]
        if has_rules(self.columns):
            keys += best_first_columns(EXACT_UTILITY if self._has_exact_utility else "utility")
        frame = self._stored.orderBy(*keys).drop(EXACT_UTILITY)
        if count is None:
            return SparkOutput(self.engine, frame).batches()
        return _collect(frame.limit(min(count, MAX_LIMIT))).to_reader()

    def write_folder(self, path: str, kind: str, overwrite: bool, describe: Callable[[], Manifest]) -> Manifest:
        with jobs.plain_errors(self.engine.session):
            return publishing.write_safely(self.engine.file_access(path), kind, overwrite, self.write_files, describe)

    def write_files(self, access: FileAccess, run_id: str, uri: str) -> tuple[list[str], int]:
        """This is a `publishing.FileWriter`."""
        frame = self.for_user()
        with jobs.job_description(self.engine.session, "write Parquet"):
            with explained(uri, of_job=True):
                frame.write.parquet(uri)
            return output_files.committed_parts(self.engine.session, uri, frame.schema)

    def release(self) -> None:
        jobs.unpersist(self._stored)

    def _sort_key(self, name: str) -> Column:
        if name != LENGTH:
            return F.col(EXACT_UTILITY if name == "utility" and self._has_exact_utility else name)
        steps, has_sets = F.concat(*SIDES), dict(self._stored.dtypes)["antecedent"].startswith("array<array")
        return F.size(F.flatten(steps) if has_sets else steps)

    def _best_first(self) -> DataFrame:
        utility = EXACT_UTILITY if self._has_exact_utility else "utility"
        with jobs.plain_errors(self.engine.session):
            return self._stored.orderBy(*best_first_columns(utility)).drop(EXACT_UTILITY)


def try_output(engine: Engine, path: str, kind: str, overwrite: bool) -> None:
    """Check, by having executors write a few rows beside it, that an output folder can be written."""
    trial = SparkOutput(engine, engine.session.range(0, _TRIAL_TASKS, 1, _TRIAL_TASKS))
    publishing.try_output(engine.file_access(path), path, kind, overwrite, trial.write_files, _TRIAL_TASKS)


def _collect(frame: DataFrame) -> pa.Table:
    with jobs.job_description(frame.sparkSession, "fetch rules"):
        return jobs.collect(frame).cast(_arrow_schema(frame))


def _arrow_schema(frame: DataFrame) -> pa.Schema:
    return result_folder.nullable_schema(to_arrow_schema(frame.schema))
