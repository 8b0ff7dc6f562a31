"""A Spark run's limits and checks, and sessions that differ from the default."""

import threading
import time
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.pipeline import monitor, task_rounds
from tests.support import brute_force
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, rule_list
from tests.support.engines import on
from tests.support.expected_warnings import may_warn
from tests.support.seeds import slow_except
from tests.support.spark_fixtures import setting

RUNAWAY = [(0, step, step, 1) for step in range(60)]


def run_forever(session):
    session.range(10**15).selectExpr("sum(hash(id))").collect()


def cached_frames(spark):
    return spark.sparkContext._jsc.getPersistentRDDs().size()


@may_warn("A single sequence is worth up to")
def test_max_rules_stops_a_runaway_search_and_nothing_stays_cached(spark):
    before = cached_frames(spark)
    with pytest.raises(rsc.LimitError, match="max_rules"):
        rsc.mine(events_frame(spark, RUNAWAY), min_utility=5, max_rules=1000)
    assert cached_frames(spark) <= before


@on("spark", slow="connect")
def test_a_timeout_cancels_the_job_that_is_running_and_the_session_goes_on(engine, spark, monkeypatch):
    def time_out_once_running(watched, tracker):
        """Spark Connect can miss a job that is cancelled while it starts, and this one would never end."""
        while not any(tracker.getStageInfo(stage).numActiveTasks for stage in tracker.getActiveStageIds()):
            time.sleep(0.05)
        watched._started -= 7200

    def endless_wave(self, *_):
        arguments = (self._context.monitor, spark.sparkContext.statusTracker())
        threading.Timer(1, time_out_once_running, arguments).start()
        run_forever(engine.session)

    monkeypatch.setattr(task_rounds.TaskRounds, "_run_wave", endless_wave)
    with pytest.raises(rsc.LimitError, match="timeout"):
        engine.mine(events_frame(engine.session, PAPER_ROWS), min_utility=5, timeout=3600)
    assert engine.session.range(3).count() == 3


@pytest.mark.slow
@may_warn("A single sequence is worth up to")
@on("spark connect")
def test_a_timeout_ends_a_runaway_search(engine):
    with pytest.raises(rsc.LimitError, match="timeout"):
        engine.mine(events_frame(engine.session, RUNAWAY), min_utility=5, max_rules=None, timeout=3)
    assert engine.session.range(3).count() == 3


@pytest.mark.slow
def test_a_time_budget_cancels_the_attempt_that_is_running(spark, monkeypatch):
    now, run_wave = [0], task_rounds.TaskRounds._run_wave

    def endless_wave(self, tasks, spec):
        if spec.query.limits.max_length > 2:
            now[0] = 1000
            run_forever(spark)
        return run_wave(self, tasks, spec)

    monkeypatch.setattr(monitor, "budget_clock", lambda: now[0])
    monkeypatch.setattr(task_rounds.TaskRounds, "_run_wave", endless_wave)
    with pytest.warns(rsc.RscWarning, match="time_budget ran out"):
        result = rsc.mine(events_frame(spark, PAPER_ROWS), min_utility=5, time_budget=100)
    assert result.summary.complete_length == 2
    assert rule_list(result) == brute_force.mine(PAPER_ROWS, min_utility=5, max_length=2)


@pytest.mark.slow
def test_a_large_result_is_finished_on_the_executors(spark, connect, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", 0)
    before = {table.name for table in connect.catalog.listTables()}
    result = rsc.mine(events_frame(connect, PAPER_ROWS), **PAPER_OPTIONS, top_k=3, closed=True)
    assert (rule_list(result), result.summary.rules, result.summary.min_utility) == (PAPER_RULES[:2], 2, 14)
    assert len({table.name for table in connect.catalog.listTables()} - before) == 1


@pytest.mark.slow
def test_over_connect_no_request_grows_with_the_rounds(spark, connect, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", 0)
    monkeypatch.setattr(tuning, "ON_CLUSTER", tuning.ON_CLUSTER._replace(first_budget=2**18))
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    monkeypatch.setattr(tuning, "MAX_BYTES_IN_PLAN", 100_000)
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
    # Only the upload of the database, at over 2 bytes an event, is large.
    assert [size > 200_000 for size in sorted(sizes)[-2:]] == [False, True]


@pytest.mark.parametrize("ansi", slow_except(["true", "false"], "false"))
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


@pytest.mark.slow
def test_without_persist_a_search_that_has_to_be_repeated_says_so(spark, no_persist, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_RULES_ON_DRIVER", 0)
    monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", 0)
    with pytest.warns(rsc.RscWarning, match="search is repeated.*checkpoint_dir"):
        assert rule_list(rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)) == PAPER_RULES


@pytest.mark.slow
def test_without_persist_recommend_says_that_it_computes_again(spark, no_persist):
    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    with pytest.warns(rsc.RscWarning, match="computed again"):
        answer = rsc.recommend(result, events_frame(spark, [(7, 0, "a", 1)]))
    assert [row.item for row in answer.collect()] == ["c"]


def test_the_rules_are_a_dataframe_of_the_documented_types(spark):
    from chispa import assert_df_equality

    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    expected = spark.createDataFrame(
        [(list(x), list(y), u, s, sx, s / sx) for x, y, u, s, sx in PAPER_RULES],
        "antecedent array<string>, consequent array<string>, utility double, support long, "
        "antecedent_support long, confidence double",
    )
    assert_df_equality(result.rules, expected, ignore_nullable=True)
