import random

import pytest

from tests.matching.test_closed import arbitrary_rules
from tests.support import brute_force
from tests.support.matching_cases import tuples

SCHEMA = "antecedent array<int>, consequent array<int>, utility long, support long, antecedent_support long"


def closed_on(session, rules, task_memory):
    from rsc_spark.engines.spark.closed_filter import keep_closed

    encoded = session.createDataFrame([(list(x), list(y), *figures) for x, y, *figures in rules], SCHEMA)
    closed = keep_closed(encoded, task_memory)
    assert closed.dtypes == encoded.dtypes
    return sorted(tuples(closed))


@pytest.mark.parametrize(
    ("engine", "supports", "task_memory"), [("spark", 3, 10**6), ("spark", 1, 12_000), ("connect", 3, 12_000)]
)
def test_spark_thins_as_the_definition_says_whatever_a_task_may_hold(spark, request, engine, supports, task_memory):
    rules = arbitrary_rules(random.Random(supports), 600, 8, supports)
    closed = brute_force.thin(rules)
    assert 150 < len(closed) < len(rules) - 100
    assert closed_on(request.getfixturevalue(engine), rules, task_memory) == sorted(closed)


def test_rules_that_fit_a_task_once_neighbours_are_thinned(spark):
    chain = [((0,), tuple(range(1, end)), end, 1, 1) for end in range(2, 30)]
    assert closed_on(spark, chain, 4000) == chain[-1:]
    assert closed_on(spark, [], 4000) == []


def test_rules_that_share_their_first_item_still_spread_over_shards(spark):
    from rsc_spark.engines.spark import rule_shards

    rules = spark.range(20_000).selectExpr("array(0) as antecedent", "array(id + 1) as consequent")
    memory = rule_shards.RuleMemory(rule_shards.frame_bytes(rules), 50_000)
    sharded = rule_shards.with_shards(rule_shards.with_slots(rules, rules.antecedent[0], memory.task), memory.shards)
    fullest = max(row["count"] for row in sharded.groupBy("shard").count().collect())
    assert fullest / 20_000 * memory.rules <= memory.task
