"""Where the output of the search's rounds is kept when there is no checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.search_task import TaskReport
from rsc_spark.engines.spark.workspace import Workspace
from rsc_spark.errors import RscError, warn

# Where Spark refuses to persist, the driver keeps up to about this many rules, so that nothing is searched twice.
MAX_RULES_ON_DRIVER = 2_000_000


class Wave(NamedTuple):
    """The output of tasks that ran together."""

    # There is one report for each task, in the order of the tasks.
    reports: list[TaskReport]
    # These have the columns `rule_table.ENCODED`.
    rules: DataFrame | pa.Table

    @property
    def rows(self) -> int:
        return len(self.rules) if isinstance(self.rules, pa.Table) else sum(report.rows for report in self.reports)


class RoundStore(Protocol):
    """Runs the jobs of the search and keeps their output. Two requests with the same key ask the same question."""

    # The search is planned for this many cores, and for this many blocks if it has any.
    cores: int
    blocks: int
    # If this is false, reading a wave's frame of rules runs its tasks again.
    keeps_rules: bool

    def wave_size(self, partitions: int) -> float:
        """Return how many tasks may run in one job."""

    def rule_allowance(self) -> float:
        """Return how many more rules the next wave should give at most."""

    def small_result(self, key: str, compute: Callable[[], bytes]) -> bytes:
        """Return a result that the driver holds."""

    def wave(self, key: str, tasks: int, build: Callable[[], DataFrame]) -> Wave:
        """Return the output of the tasks. `build` makes the frame that runs them."""

    def release(self) -> None:
        """Free the waves so far, whose rules are no longer needed."""


class CacheStore:
    """Keeps the rules in Spark's cache, or on the driver where the platform has no cache."""

    def __init__(self, spark: SparkSession, blocks: int, can_persist: bool) -> None:
        self.cores, self.blocks = jobs.cores(spark), blocks
        self._workspace, self.keeps_rules, self._rules_on_driver = Workspace(spark), can_persist, 0

    def wave_size(self, partitions: int) -> float:
        return math.inf

    def rule_allowance(self) -> float:
        room = MAX_RULES_ON_DRIVER - self._rules_on_driver
        return math.inf if self.keeps_rules or room <= 0 else room

    def small_result(self, key: str, compute: Callable[[], bytes]) -> bytes:
        return compute()

    def wave(self, key: str, tasks: int, build: Callable[[], DataFrame]) -> Wave:
        if self.rule_allowance() < math.inf:
            table = jobs.collect(build())
            rules = table.filter(pc.is_null(table["report"])).drop_columns("report")
            self._rules_on_driver += len(rules)
            reports = checked_reports(table["report"].drop_null().to_pylist(), tasks)
            check_rule_count(len(rules), sum(report.rows for report in reports))
            return Wave(reports, rules)
        frame = self._workspace.persist(build())
        if not jobs.is_persisted(frame):
            warn(
                f"This Spark session cannot persist data, and there are more than {MAX_RULES_ON_DRIVER:,} rules, too "
                "many for the driver. So part of the search is repeated whenever the rules are read or written. To "
                "search only once, set checkpoint_dir (--checkpoint-dir) to a folder on shared storage."
            )
        return read_wave(frame, tasks)

    def release(self) -> None:
        self._workspace.close()
        self._rules_on_driver = 0


def read_wave(output: DataFrame, tasks: int) -> Wave:
    reports = [bytes(row[0]) for row in output.where("report is not null").select("report").collect()]
    return Wave(checked_reports(reports, tasks), output.where("report is null").drop("report"))


def checked_reports(encoded: list[bytes], tasks: int) -> list[TaskReport]:
    reports = sorted(map(TaskReport.from_bytes, encoded), key=lambda report: report.task)
    if [report.task for report in reports] != list(range(tasks)):
        raise RscError(
            f"A round of {tasks} tasks gave {len(reports)} reports, and not exactly one from each task, so its rules "
            "cannot be trusted. Run again. With checkpoint_dir, check that every machine shares that folder."
        )
    return reports


def check_rule_count(found: int, reported: int) -> None:
    if found != reported:
        raise RscError(
            f"The tasks reported {reported:,} rules, but {found:,} are there, so there is no result. Run again, on an "
            "input that does not change meanwhile. With checkpoint_dir, check that no other run uses that folder."
        )
