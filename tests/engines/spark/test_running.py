"""A Spark run's limits, checkpoints and placement, and sessions that differ from the default."""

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


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_it_works_where_persist_is_refused(spark, monkeypatch, ansi):
    def refuse(*_):
        raise RuntimeError("PERSIST TABLE is not supported on serverless compute")

    frame = events_frame(spark, PAPER_ROWS)
    monkeypatch.setattr(type(frame), "persist", refuse)
    wanted = {"top_k": 3, "closed": True} if ansi == "false" else {"task_memory": 200}
    with setting(spark, "spark.sql.ansi.enabled", ansi):
        result = rsc.mine(frame, **PAPER_OPTIONS, **wanted)
        assert rule_list(result) == (PAPER_RULES[:2] if ansi == "false" else PAPER_RULES)
    assert result.summary.rules == (2 if ansi == "false" else 4)


def test_each_slot_of_a_shuffle_gets_a_partition_of_its_own(spark):
    from rsc_spark.engines.spark.stages import keys_of_partitions

    slots = spark.createDataFrame([(int(key),) for key in keys_of_partitions(spark, 20)], "slot long")
    placed = slots.repartition(20, "slot").selectExpr("spark_partition_id()").collect()
    assert sorted(row[0] for row in placed) == list(range(20))


@pytest.mark.parametrize(("engine", "task_memory"), [("spark", 200), ("connect", None)])
def test_a_checkpoint_serves_only_its_own_data_and_options(spark, request, monkeypatch, tmp_path, engine, task_memory):
    from rsc_spark.engines.spark import stages

    session = request.getfixturevalue(engine)
    options = {**PAPER_OPTIONS, "checkpoint_dir": tmp_path / "saved", "task_memory": task_memory}
    assert rule_list(rsc.mine(events_frame(session, PAPER_ROWS), **options)) == PAPER_RULES
    for stage in (stages.BroadcastStage, stages.ShuffleStage):
        monkeypatch.setattr(stage, "_answer", None)  # so that searching again would fail
    reordered = events_frame(session, PAPER_ROWS[::-1]).repartition(3)
    assert rule_list(rsc.mine(reordered, **options, timeout=600)) == PAPER_RULES
    with pytest.raises(rsc.InputError, match=r"other options \(min_support\)"):
        rsc.mine(reordered, **options, min_support=2)
    with pytest.raises(rsc.InputError, match="other data"):
        rsc.mine(events_frame(session, [(s, -order, item, u) for s, order, item, u in PAPER_ROWS]), **options)


def test_a_folder_of_other_files_is_no_checkpoint(spark, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(rsc.InputError, match="not a checkpoint"):
        rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS, checkpoint_dir=tmp_path)
