"""The Spark engine against brute force and the public lists, on both plans, classic and Connect."""

import random

import pytest

import rsc_spark as rsc
from tests.support import brute_force
from tests.support.cases import (
    PAPER_OPTIONS,
    PAPER_ROWS,
    PAPER_RULES,
    PUBLIC_RUNS,
    assert_matches_expected,
    events_frame,
    random_options,
    random_rows,
    rule_list,
)

pytestmark = pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")


def test_the_papers_table_gives_its_four_rules(spark):
    from chispa import assert_df_equality

    result = rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS)
    expected = spark.createDataFrame(
        [(list(x), list(y), u, s, sx, s / sx) for x, y, u, s, sx in PAPER_RULES],
        "antecedent array<string>, consequent array<string>, utility double, support long, "
        "antecedent_support long, confidence double",
    )
    assert_df_equality(result.rules, expected, ignore_nullable=True)
    summary = result.summary
    assert (summary.engine, summary.plan, summary.rules) == ("spark", "broadcast", 4)
    assert (summary.sequences, summary.events, summary.items, summary.total_utility) == (5, 19, 6, 64)


@pytest.mark.parametrize("task_memory", [None, 100])
def test_spark_connect_gives_the_same(connect, task_memory):
    result = rsc.mine(events_frame(connect, PAPER_ROWS), task_memory=task_memory, **PAPER_OPTIONS)
    assert rule_list(result) == PAPER_RULES
    assert result.summary.plan == ("shuffle" if task_memory else "broadcast")


def test_a_short_search_of_large_projections_moves_only_sums(spark, monkeypatch):
    monkeypatch.setattr("rsc_spark.search.counting.shipping.LEVEL_COST", 0)
    rows = [(10 * copy + sequence, *rest) for copy in range(200) for sequence, *rest in PAPER_ROWS]
    result = rsc.mine(events_frame(spark, rows), top_k=3, max_length=2, min_support=200, task_memory=16_000)
    assert result.summary.plan == "count"
    assert rule_list(result) == brute_force.mine(rows, top_k=3, max_length=2, min_support=200)


def test_targets_and_starts_outside_the_pruned_items_are_told_from_absent_ones(spark):
    options = {**PAPER_OPTIONS, "min_support": 2, "targets": ["c", "f", "z"]}
    with pytest.warns(rsc.RscWarning, match="not in the data: 'z'. "):
        result = rsc.mine(events_frame(spark, PAPER_ROWS), **options, task_memory=250)
    assert (rule_list(result), result.summary.items) == (brute_force.mine(PAPER_ROWS, **options), 6)


def test_empty_input_gives_no_rules(spark):
    result = rsc.mine(events_frame(spark, []), top_k=5)
    assert (rule_list(result), result.summary.rules, result.summary.sequences) == ([], 0, 0)


@pytest.mark.parametrize("seed", range(6))
def test_random_options_agree_with_brute_force(spark, seed):
    rng, expected = random.Random(seed), []
    while len(expected) < 3:
        rows = random_rows(rng)
        options = random_options(rng, rows)
        expected = brute_force.mine(rows, **options)
    memory = [None, 8 * len(rows)][seed % 2]
    frame = events_frame(spark, rows).repartition(rng.randint(1, 3))
    result = rsc.mine(frame, partitions=rng.choice([None, 1, 3]), task_memory=memory, **options)
    assert rule_list(result) == expected
    assert result.summary.rules == len(expected)


@pytest.mark.parametrize("name", PUBLIC_RUNS)
def test_public_data_gives_the_expected_rules(spark, data_dir, name):
    path, options = PUBLIC_RUNS[name]
    assert_matches_expected(rsc.mine(rsc.read(data_dir / path, spark), **options), data_dir, name)


@pytest.mark.parametrize("name", PUBLIC_RUNS)
def test_a_database_in_blocks_gives_the_expected_rules(spark, data_dir, name):
    path, options = PUBLIC_RUNS[name]
    quarter = rsc.mine(rsc.read(data_dir / path), **options).summary.pruned_bytes // 4
    result = rsc.mine(rsc.read(data_dir / path, spark), task_memory=quarter, **options)
    # Counting may prune the database until it fits one task after all.
    assert result.summary.plan != "broadcast" or result.summary.pruned_bytes <= quarter
    assert_matches_expected(result, data_dir, name)
