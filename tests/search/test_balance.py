"""Tests of how the planner divides a search. Work counts events scanned, so none depends on the machine."""

import math
from collections import deque
from types import SimpleNamespace

import pytest

import rsc_spark as rsc
from benchmarks.measuring import simulated_makespan
from rsc_spark import tuning
from rsc_spark.search.branches import Branch
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from rsc_spark.search.planning import planner
from rsc_spark.search.planning.planner import PlanSettings, run_rounds
from rsc_spark.search.planning.tasks import Budget, TaskRun
from tests.support.engines import EngineUnderTest
from tests.support.prepared import root_of
from tests.support.seeds import slow_except


@pytest.fixture
def sign(data_dir):
    return rsc.read(data_dir / "spmf/SIGN.txt")


def on_cluster(table, **options):
    return EngineUnderTest("simulated").mine(table, **options).summary


def rounds_of(summary):
    return summary.tasks[-1].round + 1


@pytest.mark.parametrize("min_utility", slow_except([9000, 9500, 10000, 11000], 11000))
def test_a_skewed_search_is_split_evenly_enough_for_64_cores(sign, min_utility):
    alone, split = (rsc.mine(sign, min_utility=min_utility, threads=1, partitions=count).summary for count in (1, 256))
    on_spark = on_cluster(sign, min_utility=min_utility, partitions=256)
    assert split.rules == on_spark.rules == alone.rules
    # On Spark every task is also charged for laying out the root.
    for tasks, speedup in ((split.tasks, 43), (on_spark.tasks, 38)):
        assert sum(task.work for task in alone.tasks) / simulated_makespan(tasks, 64) >= speedup
    assert rounds_of(on_spark) <= 3


def test_a_small_search_gets_one_round_of_few_tasks(sign):
    summary = on_cluster(sign, min_utility=11000, threads=128)
    assert rounds_of(summary) == 1
    assert len(summary.tasks) <= 32


def test_tasks_hand_back_early_when_the_estimates_are_useless(sign, monkeypatch):
    alone = on_cluster(sign, min_utility=11000, partitions=1)
    monkeypatch.setattr(planner, "estimated_costs", lambda children, _: 1.0 + children["size"])
    monkeypatch.setattr(tuning, "MIN_BUDGET", 2**20)
    split = on_cluster(sign, min_utility=11000, partitions=128)
    assert split.rules == alone.rules
    assert alone.tasks[0].work / simulated_makespan(split.tasks, 16) >= 8
    assert rounds_of(split) <= 7


def test_what_is_handed_back_stays_with_its_database(sign):
    root, rounds = root_of(sign, min_utility=11000), []
    databases = {item: index % 3 for index, item in enumerate(root.first_items()["item"].tolist())}

    searcher, results = DepthFirstSearch(root), []

    def search(tasks, work):
        rounds.append(tasks)
        for task in tasks:
            deque(running := TaskRun(searcher, task, Budget(work)), maxlen=0)
            results.append(running.result)
        return results[-len(tasks) :]

    runner = SimpleNamespace(search=search)
    given = [[Branch((), (), root.first_items()[number::3].copy(), number)] for number in range(3)]
    assert not run_rounds(runner, given, root.query.limits, PlanSettings(8, 0, 2**20), math.inf)
    assert sum(result.rules for result in results) == rsc.mine(sign, min_utility=11000).summary.rules
    assert 3 < max(map(len, rounds)) <= 8 + 3
    for task in (task for tasks in rounds for task in tasks):
        firsts = {item for branch in task for item in branch.prefix[:1] or branch.children["item"].tolist()}
        assert {databases[item] for item in firsts} == {branch.database for branch in task} == {task[0].database}
