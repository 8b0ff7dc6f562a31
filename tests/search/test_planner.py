"""Tests of the planner. The executors' code of plan `shuffle` runs in this process, where many cases are cheap."""

import random
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pytest

import rsc_spark as rsc
from benchmarks.measuring import simulated_makespan
from rsc_spark.engines.monitor import Monitor
from rsc_spark.engines.run import Run, Sizes
from rsc_spark.options.definitions import Options
from rsc_spark.output import rule_table
from rsc_spark.preprocess.prepare import prepare
from rsc_spark.search.depth_first import Branch
from rsc_spark.search.kernel.layout import CHILD
from rsc_spark.search.planner import PlanSettings, search_all
from rsc_spark.search.tasks import Budget
from rsc_spark.search.ult import Ult
from tests.support import brute_force
from tests.support.cases import events_table, random_options, random_rows
from tests.support.spark_fixtures import require_spark

pytestmark = pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")


class ShuffleWithoutSpark:
    """A `RoundRunner` that calls the executors' functions directly, and records the largest task's events."""

    def __init__(self, ult, items, query, blocks):
        from rsc_spark.engines.spark import search_task, suffixes

        self.suffixes, self.tasks, self.query, self.alive = suffixes, search_task, query, np.ones(items, bool)
        owners = np.repeat(np.arange(ult.sequences) % blocks, np.diff(ult.offsets))
        parts = [ult.keep_events(owners == block).without_empty_sequences().to_bytes() for block in range(blocks)]
        self.blocks = [pa.record_batch([parts, list(range(blocks))], ["block", "partition"])]
        self.rules, self.largest = [], 0

    def first_items(self):
        return self.list_children([[Branch((), (), np.empty(0, CHILD))]])[0].children

    def list_children(self, tasks):
        branches, sums = [branch for task in tasks for branch in task], defaultdict(lambda: np.zeros(4, np.int64))
        for batch in self.suffixes.census(self.query, self.alive, branches, iter(self.blocks)):
            for index, item, *measures in (row.values() for row in batch.to_pylist()):
                sums[index, item] += measures
        limits, listed = self.query.limits, defaultdict(list)
        for (index, item), (support, utility, bound, size) in sorted(sums.items()):
            if bound >= limits.min_bound and support >= limits.min_support:
                listed[index].append((item, support, utility, bound, size, 0, 0))
        return [branch._replace(children=np.array(listed[index], CHILD)) for index, branch in enumerate(branches)]

    def search(self, tasks, work):
        spec, slots = self.tasks.TaskSpec(self.query, len(self.alive), tasks, Budget(work)), np.arange(len(tasks))
        batches = list(self.suffixes.send(spec, self.alive, slots, iter(self.blocks)))
        received = defaultdict(list)
        for row in (row for batch in batches for row in batch.to_pylist()):
            received[row["task"]].append(Ult.from_bytes(row["suffixes"]))
        task_data = map(Ult.concat, received.values())
        self.largest = max([self.largest, *(ult.events for ult in task_data if ult.sequences > 1)])
        batches += self.suffixes.send_nothing(slots, iter([pa.record_batch([slots], ["id"])]))
        answers = list(self.suffixes.perform_on_parcels(spec, iter(batches)))
        self.rules += [rule_table.from_encoded(batch) for batch in answers if batch["report"].null_count]
        reports = (batch["report"][0].as_py() for batch in answers if not batch["report"].null_count)
        return [self.tasks.TaskReport.from_bytes(report).result for report in reports]


@pytest.mark.parametrize("first_seed", [0, 300])
def test_plan_shuffle_agrees_with_brute_force_and_keeps_tasks_within_capacity(first_seed):
    require_spark()
    for seed in range(first_seed, first_seed + 300):
        rng = random.Random(seed)
        rows = random_rows(rng)
        given = {"min_utility_ratio": 0.05} if seed % 2 else {"min_utility": 0}
        drawn = random_options(rng, rows).items()
        given |= {name: value for name, value in drawn if not name.startswith(("top_k", "closed", "min_utility"))}
        options = Options(**given, variant=rng.choice(["tuned", "tuned", "rsc", "rscp"]))
        database, facts = prepare(events_table(rows), options)
        ult, items = database.ult, len(database.vocabulary)
        sizes = Sizes(ult.sequences, ult.events, items, int(ult.utilities.sum()), -1)
        query = Run(options, Monitor(options), facts, sizes).query(database.vocabulary)
        runner, capacity = ShuffleWithoutSpark(ult, items, query, rng.randint(1, 3)), rng.choice([12, 25, 1000])
        search_all(runner, query.limits, PlanSettings(rng.randint(1, 6), 0, rng.choice([20, 2**30]), capacity=capacity))
        decoded = (rule_table.decode(rules, database.vocabulary, facts.scale).to_pylist() for rules in runner.rules)
        found = [(tuple(x), tuple(y), *rest[:3]) for part in decoded for x, y, *rest in (r.values() for r in part)]
        assert sorted(found) == sorted(brute_force.mine(rows, **given)), (seed, given)
        # The planner's count leaves out repeats of a prefix's items, the rest of a child's own basket, and events that
        # limits make unusable. So the capacity is checked only on data that has none of these.
        is_plain = ult.step_starts().all() and not given.keys() & {"starts", "max_gap", "max_step_gap"}
        if is_plain and len({(row[0], row[2]) for row in rows}) == len(rows):
            assert runner.largest <= capacity, (seed, given)


def test_a_skewed_search_is_split_evenly_enough_for_64_cores(data_dir):
    """Work counts events scanned, so this does not depend on the machine."""
    table = rsc.read(data_dir / "spmf/SIGN.txt")
    alone, split = (rsc.mine(table, min_utility=10000, threads=1, partitions=count).summary for count in (1, 256))
    assert split.rules == alone.rules
    assert sum(task.work for task in alone.tasks) / simulated_makespan(split.tasks, 64) >= 40
