"""Over Spark Connect, a large shared value is uploaded in pieces and joined to the rows of each task."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from tests.support import brute_force
from tests.support.cases import PAPER_ROWS, events_table, rule_list
from tests.support.engines import on
from tests.support.spark_fixtures import setting

pytestmark = on("connect")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_BYTES_IN_PLAN", 100)
    monkeypatch.setattr(tuning, "BYTES_PER_UPLOADED_ROW", 150)


@pytest.mark.parametrize("rows_per_batch", [2, pytest.param(10_000, marks=pytest.mark.slow)])
def test_uploaded_values_arrive_whole_and_each_row_once_and_in_order(engine, rows_per_batch):
    values = [random.Random(0).randbytes(1000), b"small", random.Random(1).randbytes(400)]
    rows = [(key % 2, key, key) for key in random.Random(2).sample(range(9), 9)]
    batches = setting(engine.session, "spark.sql.execution.arrow.maxRecordsPerBatch", rows_per_batch)
    with batches, engine.workers() as workers:
        shared = list(map(workers.share, values))
        assert [parcel.pieces for parcel in shared] == [7, 0, 3]
        exchanged = workers.spread(rows, 2).exchange(3)
        found = exchanged.map_partitions(lambda *given: [([key for key, _ in given[-1]], *given[:-1])], *shared)
        assert sorted(found.collect()) == [([0, 2, 4, 6, 8], *values), ([1, 3, 5, 7], *values)]


@pytest.mark.slow
@pytest.mark.parametrize("task_memory", [None, 150])
def test_a_run_that_uploads_all_it_shares_gives_rules_that_outlive_the_uploads(engine, monkeypatch, task_memory):
    monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", 0)
    result = engine.mine(events_table(PAPER_ROWS), min_utility=5, task_memory=task_memory, partitions=2)
    assert rule_list(result) == brute_force.mine(PAPER_ROWS, min_utility=5)
    engine.session.catalog.clearCache()
    assert rule_list(result) == brute_force.mine(PAPER_ROWS, min_utility=5)


def test_a_large_closure_stays_out_of_the_plan(engine):
    value = random.Random(0).randbytes(5000)
    with engine.workers() as workers:
        shared = []
        workers.share = lambda program, share=workers.share: shared.append(share(program)) or shared[-1]
        assert workers.spread([1]).map(lambda number: value[number:]).collect() == [value[1:]]
    assert shared[-1].pieces > len(value) // tuning.BYTES_PER_UPLOADED_ROW
    assert not shared[-1].data


def test_the_cores_of_a_server_are_asked_for(engine):
    with engine.workers() as workers:
        assert workers.cores == 2


@pytest.mark.slow
def test_task_memory_stays_within_the_limit_of_serverless_compute(engine, monkeypatch):
    monkeypatch.setattr(tuning, "SERVERLESS_TASK_MEMORY", 150)
    monkeypatch.setattr(type(engine.session.range(1)), "persist", lambda *_: 1 / 0)
    with pytest.warns(rsc.RscWarning, match="task_memory is lowered|cannot persist") as caught:
        result = engine.mine(events_table(PAPER_ROWS), min_utility=5, max_length=2, task_memory="1g")
    assert "task_memory is lowered" in str(caught[0].message)
    assert result.summary.plan != "broadcast"
    assert rule_list(result) == brute_force.mine(PAPER_ROWS, min_utility=5, max_length=2)
