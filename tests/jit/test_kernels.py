"""Seeded comparisons with brute force, few enough to run with the JIT off. `make coverage` shows what they reach."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.search.bounds import pair_bounds
from tests.search.test_vertical import dense_options, dense_rows
from tests.support import brute_force, brute_force_baselines, brute_force_matching
from tests.support.cases import events_table, random_options, random_rows, rule_list
from tests.support.engines import on
from tests.support.expected_warnings import may_warn, seeded_mining_warnings
from tests.support.matching_cases import random_case, result_of, tuples
from tests.support.seeds import seeds

# With the usual settings, data this small would take few of the kernel's paths.
SETTINGS = [
    (tuning, "MIN_EVENTS_TO_REFINE", [0, 0, 64]),
    (tuning, "SHORT_REACH", [0, 100]),
    (tuning, "ITEMS_SCANNED_PER_EVENT", [0, 16]),
    (tuning, "CELL_PAIRS_PER_EVENT", [0, 10**6]),
    (tuning, "OVERWRITE_PARENT_ABOVE", [0, 2**18]),
    (tuning, "TABLE_CELLS", [1, 2**16, 2**16]),
    (tuning, "FIRST_ARENA", [1, 2**12]),
    (tuning, "FOUND_BUFFER", [1, 2**10]),
    (tuning, "MIN_LENGTH_FOR_DIVING", [3]),
]
COUNTING_SETTINGS = {
    "LEVEL_COST": [0, 0, 2**20],
    "CHILD_COST": [0],
    "EAGER_VOTE_CELLS_PER_EVENT": [0, 16],
    "VOTE_RESOLUTION": [1, 10**6],
    "MAX_ENTRIES_IN_PLACE": [0, 2**21],
    "MAX_PAIR_CELLS": [12, 2**22],
    "SHARE_OF_PARTNER": [0, 0.5],
}


def small_case(rng):
    rows = random_rows(rng)
    return rows, random_options(rng, rows) | {"variant": rng.choice(["tuned"] * 9 + ["rsc", "rscp", "rscr"])}


def dense_case(rng):
    rows = dense_rows(rng, range(10))
    return rows, dense_options(rng, rows)


def wide_case(rng):
    """Tables are wider than one vector here, and suffixes are longer than one stride."""
    rows = [(key, rng.randint(0, 20), rng.randrange(40), rng.randint(0, 9)) for key in range(12) for _ in range(10)]
    threshold = rng.choice([{"min_utility": 40}, {"top_k": 5}])
    return rows, threshold | rng.choice([{}, {"max_length": 3}, {"max_step_gap": 2}])


def long_rules_case(rng):
    """Some dense nodes have too few items left for `min_length`."""
    return dense_rows(rng, range(10)), {"min_utility": 1, "min_confidence": 0, "min_length": 5}


def overlapping_spans_case(rng):
    """The windows of one item outgrow the arena."""
    rows = [(0, step, rng.choice([0, 0, 0, 0, 1, 2]), rng.randint(0, 9)) for step in range(40)]
    return rows, {"min_utility": 1, "max_span": 12}


SEEDS = {
    small_case: seeds(300, quick=60),
    dense_case: seeds(40, quick=8),
    wide_case: seeds(8, quick=2),
    long_rules_case: seeds(3, quick=1),
    overlapping_spans_case: seeds(3, quick=1),
}


@seeded_mining_warnings
@pytest.mark.parametrize("draw", SEEDS)
def test_mine(monkeypatch, draw):
    for seed in SEEDS[draw]:
        rng = random.Random(seed)
        rows, options = draw(rng)
        for module, name, values in SETTINGS:
            monkeypatch.setattr(module, name, rng.choice(values))
        found = rsc.mine(events_table(rows), threads=1, **options)
        options.pop("variant", None)
        assert rule_list(found) == brute_force.mine(rows, **options), (seed, options)


@seeded_mining_warnings
@on("simulated")
def test_counting_and_pair_bounds(engine, monkeypatch):
    """A database too large for a task is searched by `frontier_scan`, after `pair_bounds` if its rules are short."""
    plans, pair_tests, promising = set(), [], pair_bounds.promising
    monkeypatch.setattr(pair_bounds, "promising", lambda *given: pair_tests.append(1) or promising(*given))
    for seed in seeds(200, quick=30):
        rng = random.Random(seed)
        rows = random_rows(rng)
        options = random_options(rng, rows)
        for name, values in COUNTING_SETTINGS.items():
            monkeypatch.setattr(tuning, name, rng.choice(values))
        found = engine.mine(events_table(rows), task_memory=16 * rng.choice([4, 12]), **options)
        assert rule_list(found) == brute_force.mine(rows, **options), (seed, options)
        plans.add(found.summary.plan)
    assert plans >= {"count", "shuffle"}
    assert pair_tests


@may_warn("live .* is unused")
def test_evaluate_recommend_and_explain():
    for seed in seeds(100, quick=15):
        rng = random.Random(seed)
        rows, options, rules, _ = random_case(rng)
        rules = rng.sample(rules, min(len(rules), 30))
        rows += [(key + 100, *rest) for key, *rest in random_rows(rng)]
        result, table = result_of(rules, options), events_table(rows)

        measured = tuples(rsc.evaluate(result, table, timing=True))
        assert [row[:8] for row in measured] == brute_force_matching.evaluate(rules, rows, options), seed
        delays = brute_force_matching.delays(rules, rows, options)
        assert [row[8:] for row in measured] == [pytest.approx(pair) for pair in delays], seed
        asked = {"k": rng.choice([1, 2, 5]), "include_seen": rng.random() < 0.5, "live": rng.random() < 0.5}
        advice = tuples(rsc.recommend(result, table, **asked))
        assert sorted(advice) == brute_force_matching.recommend(rules, rows, options, **asked), seed
        for x, y, *_ in rules[:2]:
            assert tuples(rsc.explain(result, table, x, y)) == brute_force_matching.explain(x + y, rows, options), seed


def test_rules_with_more_first_items_than_a_sequence_has_events():
    rows = [(key, order, item, key) for key in range(20) for order, item in enumerate([0, key + 1, key + 2])]
    rules = brute_force.mine(rows, min_confidence=0)
    measured = rsc.evaluate(result_of(rules, {"min_utility": 0}), events_table(rows))
    assert tuples(measured) == brute_force_matching.evaluate(rules, rows, {})


@pytest.mark.parametrize("baseline", ["peers", "order"])
def test_baselines(baseline):
    for seed in seeds(25, quick=8):
        rng = random.Random(seed)
        rows, options, rules, _ = random_case(rng)
        rules = rng.sample(rules, min(len(rules), 3))
        found = rsc.evaluate(result_of(rules, options), events_table(rows), baseline=baseline)
        sequences = brute_force.sequences_of(rows, options.get("exclude"), options.get("repeats", "keep"))
        outcomes_of = getattr(brute_force_baselines, {"peers": "peer_outcomes", "order": "order_outcomes"}[baseline])
        wanted = [brute_force_baselines.figures(outcomes_of(x, y, sequences, options))[0] for x, y, *_ in rules]
        assert found["expected_support"].to_pylist() == pytest.approx(wanted, 1e-6), seed


def test_discover():
    rng, rows = random.Random(0), []
    for key in range(160):
        items = [f"noise {rng.randrange(8)}" for _ in range(4)]
        if key % 3 == 0:
            start = rng.randrange(3)
            items[start : start + 2] = "ab"
        rows += [(key, order, item, 1) for order, item in enumerate(items)]
    found = rsc.discover(events_table(rows), threads=1)
    assert [rule[:2] for rule in rule_list(found)] == [(("a",), ("b",))]
