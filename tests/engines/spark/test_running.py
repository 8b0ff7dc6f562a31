"""A Spark run's limits and checks, and sessions that differ from the default."""

from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, rule_list
from tests.support.spark_fixtures import setting

pytestmark = pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")
RUNAWAY = [(0, step, step, 1) for step in range(60)]


def cached_frames(spark):
    return spark.sparkContext._jsc.getPersistentRDDs().size()


def test_max_rules_stops_a_runaway_search_and_nothing_stays_cached(spark):
    before = cached_frames(spark)
    with pytest.raises(rsc.LimitError, match="max_rules"):
        rsc.mine(events_frame(spark, RUNAWAY), min_utility=5, max_rules=1000)
    assert cached_frames(spark) <= before


@pytest.mark.parametrize("engine", ["spark", "connect"])
def test_a_timeout_cancels_the_search_and_the_session_goes_on(spark, request, engine):
    session = request.getfixturevalue(engine)
    with pytest.raises(rsc.LimitError, match="timeout"):
        rsc.mine(events_frame(session, RUNAWAY), min_utility=5, max_rules=None, timeout=3)
    assert session.range(3).count() == 3


def test_tasks_that_hand_back_work_lose_and_repeat_nothing(spark, monkeypatch):
    from rsc_spark.engines.spark import mining

    monkeypatch.setattr(mining, "FIRST_BUDGET", 8)
    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    assert rule_list(result) == PAPER_RULES
    assert result.summary.tasks[-1].round > 0


def test_a_large_result_is_finished_on_the_executors(spark, connect, monkeypatch):
    from rsc_spark.engines.spark import gathering

    monkeypatch.setattr(gathering, "MAX_SMALL_RESULT", 0)
    before = {table.name for table in connect.catalog.listTables()}
    result = rsc.mine(events_frame(connect, PAPER_ROWS), **PAPER_OPTIONS, top_k=3, closed=True)
    assert (rule_list(result), result.summary.rules, result.summary.min_utility) == (PAPER_RULES[:2], 2, 14)
    assert len({table.name for table in connect.catalog.listTables()} - before) == 1


def test_over_connect_no_request_grows_with_the_rounds(spark, connect, monkeypatch):
    from rsc_spark.engines.spark import gathering, mining

    monkeypatch.setattr(gathering, "MAX_SMALL_RESULT", 0)
    monkeypatch.setattr(mining, "FIRST_BUDGET", 2**18)
    rng = np.random.default_rng(0)
    columns = [np.repeat(np.arange(5000), 20), np.tile(np.arange(20), 5000), *rng.integers(1, 200, (2, 100_000))]
    table = pa.table(columns, ["sequence", "order", "item", "utility"])
    frame = connect.createDataFrame(table)
    frame.createOrReplaceTempView("many_events")
    sizes, request = [], type(connect.client)._execute_and_fetch_as_iterator

    def measured(client, message, *arguments, **keywords):
        sizes.append(message.ByteSize())
        return request(client, message, *arguments, **keywords)

    options = {"min_utility": 5000, "min_confidence": 0, "max_length": 3, "partitions": 2}
    monkeypatch.setattr(type(connect.client), "_execute_and_fetch_as_iterator", measured)
    with setting(connect, "spark.connect.session.planCompression.threshold", -1):
        monkeypatch.setattr(connect.client, "_plan_compression_threshold", -1, raising=False)
        result = rsc.mine(connect.table("many_events"), **options)
        assert result.to_arrow() == rsc.mine(table, **options).to_arrow()
    connect.catalog.dropTempView("many_events")
    assert result.summary.tasks[-1].round >= 2
    # Only the upload of the database, at 3 bytes an event, is large.
    assert [size > 250_000 for size in sorted(sizes)[-2:]] == [False, True]


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_it_works_where_persist_is_refused(spark, no_persist, ansi):
    frame = events_frame(spark, PAPER_ROWS)
    wanted = {"top_k": 3, "closed": True} if ansi == "false" else {"task_memory": 200}
    warning = (
        pytest.warns(rsc.RscWarning, match="reads and cleans the input again") if ansi == "true" else nullcontext()
    )
    with setting(spark, "spark.sql.ansi.enabled", ansi), warning:
        result = rsc.mine(frame, **PAPER_OPTIONS, **wanted)
        assert rule_list(result) == (PAPER_RULES[:2] if ansi == "false" else PAPER_RULES)
    assert result.summary.rules == (2 if ansi == "false" else 4)


def test_without_persist_the_search_runs_once_however_often_the_rules_are_read(spark, no_persist, tmp_path):
    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    result.write(tmp_path / "rules")
    assert rule_list(result) == rule_list(rsc.load(tmp_path / "rules")) == PAPER_RULES
    assert no_persist.value == len(result.summary.tasks) == 1


def test_without_persist_a_search_that_has_to_be_repeated_says_so(spark, no_persist, monkeypatch):
    from rsc_spark.engines.spark import round_store

    monkeypatch.setattr(round_store, "MAX_RULES_ON_DRIVER", 0)
    with pytest.warns(rsc.RscWarning, match="search is repeated.*checkpoint_dir"):
        assert rule_list(rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)) == PAPER_RULES


@pytest.mark.parametrize("copies", [0, 2])
def test_a_task_that_does_not_report_exactly_once_is_an_error(spark, monkeypatch, copies):
    from rsc_spark.engines.spark import search_task

    run = search_task.run_on_attached
    monkeypatch.setattr(search_task, "run_on_attached", lambda *arguments: list(run(*arguments)) * copies)
    with pytest.raises(rsc.RscError, match="not exactly one from each task"):
        rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)


def test_a_block_that_is_not_counted_exactly_once_is_an_error(spark, monkeypatch):
    from rsc_spark.engines.spark import block_rounds

    scan = block_rounds._scan_blocks
    monkeypatch.setattr(block_rounds, "_scan_blocks", lambda *arguments: list(scan(*arguments)) * 2)
    with pytest.raises(rsc.RscError, match="every block of the input exactly once"):
        rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS, task_memory=200)


def test_a_first_threshold_that_is_far_too_low_gives_way_to_falling_bounds(spark, monkeypatch):
    from rsc_spark.engines.spark.first_threshold import FirstThreshold

    from rsc_spark.engines.spark import mining

    monkeypatch.setattr(mining, "find_first_threshold", lambda database, _: FirstThreshold(0, 0, database.max_utility))
    result = rsc.mine(events_frame(spark, PAPER_ROWS), top_k=3, task_memory=160)
    assert rule_list(result) == PAPER_RULES[:3]


def test_without_persist_recommend_says_that_it_computes_again(spark, no_persist):
    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    with pytest.warns(rsc.RscWarning, match="computed again"):
        answer = rsc.recommend(result, events_frame(spark, [(7, 0, "a", 1)]))
    assert [row.item for row in answer.collect()] == ["c"]
