import datetime
import random

import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark.api.result import Result
from tests.support import brute_force, brute_force_matching
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table
from tests.support.matching_cases import result_of, tuples

EVENTS = "sequence long, order long, item string, utility long"


def rows_from(seed):
    """Baskets, repeats, and so few utilities that scores tie."""
    rng = random.Random(seed)
    return [
        (sequence, rng.randint(0, 9), rng.choice("abcdefgé"), rng.randint(0, 2))
        for sequence in range(25)
        for _ in range(rng.randint(1, 7))
    ]


def on_spark(session, result):
    from rsc_spark.engines.spark import jobs

    return Result(jobs.to_frame(session, result.rules.take(list(range(len(result.rules)))[::-1])), result.summary)


@pytest.mark.parametrize(
    ("engine", "rules_on_spark", "task_memory", "gap"),
    [
        ("spark", False, None, {}),
        ("spark", True, 15_000, {"max_step_gap": 2}),
        ("connect", True, None, {"max_gap": 3}),
        ("connect", False, 10_000, {}),
    ],
)
def test_spark_agrees_with_the_definitions(spark, request, monkeypatch, engine, rules_on_spark, task_memory, gap):
    from rsc_spark.engines.spark import jobs

    session, rows = request.getfixturevalue(engine), rows_from(1)[:60] + rows_from(2)[60:]
    options = {"min_utility": 1, "min_confidence": 0, **gap}
    rules = brute_force.mine(rows_from(1), **options)
    result = on_spark(session, result_of(rules, options)) if rules_on_spark else result_of(rules, options)
    frame = session.createDataFrame(rows, EVENTS)
    collected, collect = [], jobs.collect
    monkeypatch.setattr(jobs, "cores", lambda _: 2)
    monkeypatch.setattr(jobs, "collect", lambda each: collected.extend(each.columns) or collect(each))

    measured = rsc.evaluate(result, frame, task_memory=task_memory)
    assert sorted(tuples(measured)) == sorted(brute_force_matching.evaluate(rules, rows, options))
    advice = rsc.recommend(result, frame, k=3, include_seen=rules_on_spark, task_memory=task_memory)
    assert sorted(tuples(advice)) == brute_force_matching.recommend(rules, rows, options, 3, rules_on_spark)
    in_process = [call(result_of(rules, options), events_table(rows)) for call in (rsc.evaluate, rsc.recommend)]
    assert [measured.columns, advice.columns] == [table.column_names for table in in_process]
    if task_memory:
        assert ("is_first_item" in collected, "antecedent" in collected) == (True, False)


@pytest.mark.parametrize("engine", ["spark", "connect"])
def test_explain_gives_the_order_values_in_their_own_type(spark, request, engine):
    def day(order):
        return datetime.date(2024, 1, 1 + order)

    rows, options = rows_from(3), {"min_utility": 1, "max_step_gap": 2}
    dated = [(sequence, day(order), *rest) for sequence, order, *rest in rows]
    frame = request.getfixturevalue(engine).createDataFrame(dated, EVENTS.replace("order long", "order date"))
    expected = [
        (key, tuple(map(day, orders)), u) for key, orders, u in brute_force_matching.explain(("a", "b"), rows, options)
    ]
    assert expected
    assert tuples(rsc.explain(result_of([], options), frame, "a", "b")) == expected


def test_rules_on_spark_serve_a_table_in_process(spark):
    result = on_spark(spark, result_of(PAPER_RULES, PAPER_OPTIONS))
    assert [row[:5] for row in tuples(rsc.evaluate(result, events_table(PAPER_ROWS)))] == PAPER_RULES


def test_no_rules_or_no_rows_give_tables_all_the_same_and_unpersist_frees_them(spark):
    frame, paper = spark.createDataFrame(PAPER_ROWS, EVENTS), result_of(PAPER_RULES, PAPER_OPTIONS)
    persisted = set(spark.sparkContext._jsc.getPersistentRDDs())
    advice = rsc.recommend(result_of([], PAPER_OPTIONS), frame)
    assert tuples(advice) == []
    advice.unpersist()
    assert tuples(rsc.evaluate(result_of([], PAPER_OPTIONS), frame)) == []
    assert {row[2:] for row in tuples(rsc.evaluate(paper, frame.limit(0)))} == {(0, 0, 0, None, 0, None)}
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) <= persisted


def test_an_answer_is_not_that_of_an_earlier_call_on_files_that_have_changed(spark, tmp_path):
    result = result_of([(("a",), ("b",), 2.0, 1, 1), (("c",), ("d",), 2.0, 1, 1)], {"min_utility": 1})
    for item, advice in ("ab", "cd"):
        pq.write_table(events_table([(0, 0, item, 1)]), tmp_path / "today.parquet")
        assert [row[2] for row in tuples(rsc.recommend(result, spark.read.parquet(str(tmp_path))))] == [advice]
