"""The planner's rounds as Spark jobs, under the plans `broadcast` and `shuffle`."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from rsc_spark.engines.run import Run
from rsc_spark.engines.spark import jobs, suffixes
from rsc_spark.engines.spark.database import Spread
from rsc_spark.engines.spark.search_task import ANSWER, TaskReport, TaskSpec, perform_on_whole
from rsc_spark.search.depth_first import Branch
from rsc_spark.search.kernel.layout import CHILD, Records
from rsc_spark.search.planner import events_needed
from rsc_spark.search.query import Query
from rsc_spark.search.root import Root
from rsc_spark.search.tasks import Budget, Task, TaskResult
from rsc_spark.search.top_k import TopKThreshold
from rsc_spark.search.ult import Int64Array, Ult

# Tasks with less data than this share a partition, since Spark spends some 50 ms on each.
PARTITION_EVENTS = 1_000_000
# A task hands back after its share of `max_rules`, so that the driver can stop a runaway search.
LEAST_RULE_ALLOWANCE = 100_000


class Keeper(Protocol):
    """Holds what the rounds compute: in Spark's cache, or in a checkpoint."""

    wave: int | None  # most tasks to compute at once

    def kept(self, query: Query, tasks: list[Task], build: Callable[[], DataFrame]) -> DataFrame: ...


class SparkStage(abc.ABC):
    """One pass of the search. The rules stay on the executors, in `answers`."""

    plan: str
    events: int

    def __init__(self, spark: SparkSession, query: Query, items: int, run: Run, keeper: Keeper) -> None:
        self.query, self.work, self.gave_up = query, 0, False
        self.threshold = TopKThreshold(query.top_k, query.limits.min_utility) if query.top_k else None
        self.answers: list[DataFrame] = []
        self._spark, self._items, self._run, self._keeper = spark, items, run, keeper

    @abc.abstractmethod
    def first_items(self) -> Records: ...

    @abc.abstractmethod
    def list_children(self, tasks: list[Task]) -> list[Branch]: ...

    @abc.abstractmethod
    def _answer(self, orders: TaskSpec) -> DataFrame: ...

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        monitor, wave = self._run.monitor, self._keeper.wave or len(tasks)
        monitor.start_round(len(tasks))
        outcomes = []
        for start in range(0, len(tasks), wave):
            part, left = tasks[start : start + wave], monitor.rules_left()
            allowance = min(left + 1, max(left / len(part), LEAST_RULE_ALLOWANCE))
            answer, reports = self._perform(part, Budget(work) if self.threshold else Budget(work, allowance))
            self.answers.append(answer)
            for _, outcome, sketch in reports:
                outcomes.append(outcome)
                if self.threshold:
                    self.threshold.add(*sketch)
                monitor.advance(tasks=1, nodes=outcome.nodes, rules=0 if self.threshold else outcome.rules)
        self._add_round(outcomes)
        return outcomes

    def _perform(self, tasks: list[Task], budget: Budget | None) -> tuple[DataFrame, list[TaskReport]]:
        query = self.query.with_thresholds(self.threshold.value) if self.threshold else self.query
        doing = "search" if budget else "split costly prefixes"
        with jobs.job_description(self._spark, f"{doing}, {len(tasks)} tasks, plan {self.plan}"):
            orders = TaskSpec(query, self._items, tasks, budget)
            answer = self._keeper.kept(query, tasks, lambda: self._answer(orders))
            rows = answer.where("report is not null").select("report").collect()
        return answer, sorted((TaskReport.from_bytes(row[0]) for row in rows), key=lambda report: report.task)

    def _add_round(self, outcomes: list[TaskResult]) -> None:
        self._run.add_round(outcomes)
        self.work += sum(outcome.work for outcome in outcomes)


class BroadcastStage(SparkStage):
    """Every task gets the whole pruned database."""

    plan = "broadcast"

    def holding(self, ult: Ult) -> BroadcastStage:
        self.events, self._database = ult.events, ult.to_bytes()
        self._first_items = Root(ult, self.query).first_items()
        return self

    def first_items(self) -> Records:
        return self._first_items

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        outcomes = [report.result for report in self._perform(tasks, None)[1]]
        self._add_round(outcomes)
        return [branch for outcome in outcomes for branch in outcome.unfinished]

    def _answer(self, orders: TaskSpec) -> DataFrame:
        # A range has exactly these partitions: there is no shuffle to hash unevenly or to coalesce.
        numbers = self._spark.range(0, len(orders.tasks), 1, len(orders.tasks))
        return jobs.map_batches(numbers, functools.partial(perform_on_whole, orders, self._database), ANSWER)


class ShuffleStage(SparkStage):
    """Each task gets only the suffixes that its prefixes need. The driver sees prefixes and their figures."""

    plan = "shuffle"

    def holding(self, spread: Spread) -> ShuffleStage:
        self.events, self._blocks, self._alive = spread.events, spread.blocks, spread.alive
        return self

    def first_items(self) -> Records:
        return self.list_children([[Branch((), (), np.empty(0, CHILD))]])[0].children

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        stems = [stem for task in tasks for stem in task]
        with jobs.job_description(self._spark, f"count the children of {len(stems)} prefixes"):
            table = jobs.collect(self._keeper.kept(self.query, [stems], lambda: self._census(stems)))
        table = table.sort_by([("stem", "ascending"), ("item", "ascending")])
        children = np.zeros(len(table), CHILD)
        for name in ("item", *suffixes.FIGURES):
            children[name] = np.asarray(table[name])
        efforts, *listed = np.split(children, np.searchsorted(table["stem"], np.arange(len(stems))))
        self._add_round(
            [TaskResult(0, work, micros / 1e6, 0, []) for micros, work in efforts[["bound", "size"]].tolist()]
        )
        return [stem._replace(children=own) for stem, own in zip(stems, listed, strict=True)]

    def _census(self, stems: list[Branch]) -> DataFrame:
        blocks = self._blocks.selectExpr("block", "spark_partition_id() as partition")
        count = functools.partial(suffixes.census, self.query, self._alive, stems)
        sums = [F.sum(name).alias(name) for name in suffixes.FIGURES]
        limits = self.query.limits
        is_child = (F.col("bound") >= limits.min_bound) & (F.col("support") >= limits.min_support)
        summed = jobs.map_batches(blocks, count, suffixes.CENSUS).groupBy("stem", "item").agg(*sums)
        return summed.where(is_child | (F.col("stem") == suffixes.EFFORT))

    def _answer(self, orders: TaskSpec) -> DataFrame:
        partitions = _partitions_of(orders.tasks, self._run.options.partitions or jobs.cores(self._spark))
        count = int(partitions[-1]) + 1
        slots = keys_of_partitions(self._spark, count)[partitions]
        send = functools.partial(suffixes.send, orders, self._alive, slots)
        numbers = self._spark.range(0, len(slots), 1, 1)
        parcels = jobs.map_batches(self._blocks, send, suffixes.PARCELS).union(
            jobs.map_batches(numbers, functools.partial(suffixes.send_nothing, slots), suffixes.PARCELS)
        )
        # Adaptive execution leaves a repartition with a given count alone.
        placed = parcels.repartition(count, "slot").drop("slot")
        return jobs.map_batches(placed, functools.partial(suffixes.perform_on_parcels, orders), ANSWER)


def _partitions_of(tasks: list[Task], least: int) -> Int64Array:
    """Each task's partition. Only when there are many times more tasks than `least` do small ones share."""
    most_tasks = -(-len(tasks) // (4 * least)) if len(tasks) > 8 * least else 1
    partitions, partition, events, members = [], 0, 0, 0
    for task in tasks:
        needed = sum(int(events_needed(branch).sum()) for branch in task)
        if members and (members == most_tasks or events + needed > PARTITION_EVENTS):
            partition, events, members = partition + 1, 0, 0
        partitions.append(partition)
        events, members = events + needed, members + 1
    return np.array(partitions, np.int64)


def keys_of_partitions(spark: SparkSession, count: int) -> Int64Array:
    """For each partition, a key that Spark hashes to it. Keys 0 to n would leave over a third of them empty."""
    trial = spark.range(0, 40 * count, 1, 1).selectExpr("id", f"pmod(hash(id), {count})")
    ids, partitions = (np.asarray(column) for column in jobs.collect(trial).columns)
    keys = np.zeros(count, np.int64)
    keys[partitions] = ids
    return keys
