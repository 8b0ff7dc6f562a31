"""How evenly the planner divides a search, on simulated cores. It counts work, so the machine does not matter.

python -m benchmarks.balance [--long]
"""

from __future__ import annotations

import argparse
from collections import deque
from typing import Any

import pyarrow as pa
from rsc_spark.search.bounds.item_pruning import ItemPruner

import rsc_spark as rsc
from benchmarks.measuring import RETAIL, data_path, heading, mined, row, simulated_makespan
from rsc_spark.data.arrays import Records
from rsc_spark.options.definitions import Options
from rsc_spark.output.manifest import TaskSummary
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Run, Sizes
from rsc_spark.search.branches import Branch
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.planner import PlanSettings, search_all
from rsc_spark.search.planning.tasks import Budget, Task, TaskResult, TaskRun
from tests.support.prepared import prepare

LONG_SEARCH = RETAIL | {"min_utility": 10000, "min_confidence": 0.9, "min_support": 10}
SIGN_THRESHOLDS = (9000, 9500, 10000, 11000)
# This is the Spark engine's `FIRST_BUDGET`, repeated here so that this module runs without PySpark.
SPARK_FIRST_BUDGET = 2**31


class EmulatedBroadcast:
    """A `RoundRunner` on one thread that counts work as plan broadcast does, where each task builds its own root."""

    def __init__(self, root: Root) -> None:
        self.root, self.rules, self.rounds = root, 0, 0
        self.tasks: list[TaskSummary] = []
        self._search = DepthFirstSearch(root)

    def first_items(self) -> Records:
        return self.root.first_items()

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        results = [TaskRun(self._search, task, Budget()).list_children() for task in tasks]
        return [branch for result in self._add_round(results) for branch in result.unfinished]

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        results = []
        for task in tasks:
            running = TaskRun(self._search, task, Budget(work))
            deque(running, maxlen=0)
            results.append(running.result)
        return self._add_round(results)

    def _add_round(self, results: list[TaskResult]) -> list[TaskResult]:
        results = [result._replace(work=result.work + self.root.work) for result in results]
        self.tasks += [TaskSummary(self.rounds, result.nodes, result.work, result.seconds) for result in results]
        self.rules += sum(result.rules for result in results)
        self.rounds += 1
        return results


def root_of(table: pa.Table, **given: Any) -> Root:
    """Clean and prune a table as a run without top_k does, and return the root of its search."""
    options = Options(**given)
    database, facts = prepare(table, options)
    ult, items = database.ult, len(database.vocabulary)
    sizes = Sizes(ult.sequences, ult.events, int(ult.utilities.sum()), -1)
    query = Run(options, Monitor(options), facts, sizes).query(database.vocabulary)
    return Root(ItemPruner(ult, items, True).pruned(query), query)


def emulated(root: Root, partitions: int, min_task_cost: float = 0) -> EmulatedBroadcast:
    """Search as the Spark engine does, and return the runner, which holds the tasks."""
    runner = EmulatedBroadcast(root)
    search_all(runner, root.query.limits, PlanSettings(partitions, min_task_cost, SPARK_FIRST_BUDGET))
    return runner


def compare(name: str, table: pa.Table, options: dict[str, Any], cores: int, partitions: int) -> None:
    alone, split = (mined(table, threads=1, partitions=count, **options).summary for count in (1, partitions))
    on_spark = emulated(root_of(table, **options), partitions)
    if not alone.rules == split.rules == on_spark.rules:
        raise SystemExit(f"For {name}, dividing the search changes the number of rules.")
    work = sum(task.work for task in alone.tasks)
    speedups = (f"{work / simulated_makespan(tasks, cores):.1f}x" for tasks in (split.tasks, on_spark.tasks))
    row(name, cores, partitions, *speedups, on_spark.rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--long", action="store_true", help="add the long Online Retail search, which takes minutes")
    is_long = parser.parse_args().long
    heading("search", "cores", "partitions", "in process", "as on Spark", "rounds as on Spark")
    sign = rsc.read(data_path("SIGN"))
    for min_utility in SIGN_THRESHOLDS:
        compare(f"SIGN {min_utility}", sign, {"min_utility": min_utility}, 64, 256)
    compare("Leviathan 1600", rsc.read(data_path("Leviathan")), {"min_utility": 1600}, 64, 256)
    if is_long:
        compare("Online Retail", rsc.read(data_path("online-retail")), LONG_SEARCH, 1000, 6000)


if __name__ == "__main__":
    main()
