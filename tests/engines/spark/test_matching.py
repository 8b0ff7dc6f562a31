"""What `evaluate` and `recommend` do with rules on Spark, and with what Spark caches."""

import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark.api.result import Result
from tests.support import brute_force, brute_force_matching
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table
from tests.support.engines import on
from tests.support.matching_cases import result_of, tuples

EVENTS = "sequence long, order long, item string, utility long"


def on_spark(session, result):
    from rsc_spark.engines.spark import jobs

    return Result(jobs.to_frame(session, result.rules.take(list(range(len(result.rules)))[::-1])), result.summary)


@on(slow="spark connect")
def test_rules_on_spark_are_matched_best_first_batch_after_batch(engine):
    options = {"min_utility": 1, "min_confidence": 0}
    rules, table = brute_force.mine(PAPER_ROWS, **options), events_table(PAPER_ROWS)
    result, memory = on_spark(engine.session, result_of(rules, options)), 40 * len(rules)
    measured = engine.evaluate(result, table, task_memory=memory)
    assert sorted(tuples(measured)) == sorted(brute_force_matching.evaluate(rules, PAPER_ROWS, options))
    advice = engine.recommend(result, table, k=3, include_seen=True, task_memory=memory)
    assert tuples(advice) == brute_force_matching.recommend(rules, PAPER_ROWS, options, 3, True)


def test_rules_on_spark_serve_a_table_in_process(spark):
    result = on_spark(spark, result_of(PAPER_RULES, PAPER_OPTIONS))
    assert [row[:5] for row in tuples(rsc.evaluate(result, events_table(PAPER_ROWS)))] == PAPER_RULES


def test_unpersist_frees_all_that_a_call_has_kept(spark):
    frame, paper = spark.createDataFrame(PAPER_ROWS, EVENTS), result_of(PAPER_RULES, PAPER_OPTIONS)
    persisted = set(spark.sparkContext._jsc.getPersistentRDDs())
    rsc.recommend(paper, frame).unpersist()
    assert len(tuples(rsc.evaluate(paper, frame))) == 4
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) <= persisted


@pytest.mark.slow
def test_an_answer_is_not_that_of_an_earlier_call_on_files_that_have_changed(spark, tmp_path):
    result = result_of([(("a",), ("b",), 2.0, 1, 1), (("c",), ("d",), 2.0, 1, 1)], {"min_utility": 1})
    for item, advice in ("ab", "cd"):
        pq.write_table(events_table([(0, 0, item, 1)]), tmp_path / "today.parquet")
        assert [row[2] for row in tuples(rsc.recommend(result, spark.read.parquet(str(tmp_path))))] == [advice]
