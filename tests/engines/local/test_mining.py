"""Compares the in-process engine with brute force, and with the expected rules of the public data sets."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.engines.local import mining, threads, top_k_search
from rsc_spark.pipeline import warm_start
from rsc_spark.search.bounds import pair_bounds
from rsc_spark.search.planning import falling_bounds, top_k
from tests.support import brute_force
from tests.support.cases import (
    PAPER_OPTIONS,
    PAPER_ROWS,
    PAPER_RULES,
    PUBLIC_RUNS,
    assert_matches_expected,
    events_table,
    random_options,
    random_rows,
    rule_list,
)

pytestmark = pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")


def mined(rows, **options):
    return rule_list(rsc.mine(events_table(rows), **options))


def cases(first_seed, count):
    for seed in range(first_seed, first_seed + count):
        rng = random.Random(seed)
        rows = random_rows(rng)
        yield seed, rng, rows, random_options(rng, rows)


def test_the_papers_table_gives_its_four_rules():
    assert mined(PAPER_ROWS, **PAPER_OPTIONS) == PAPER_RULES


def test_one_event_sequences_count_for_confidence():
    rows = [(0, 0, 1, 1), (0, 1, 2, 1), (1, 0, 1, 1), (2, 0, 1, 1), (3, 0, 3, 1)]
    assert mined(rows, min_utility=2, min_confidence=0.3) == [((1,), (2,), 2.0, 1, 3)]
    assert mined(rows, min_utility=2, min_confidence=0.6) == []


def test_a_later_occurrence_can_meet_a_gap_that_the_first_misses():
    rows = [(0, step, item, 1) for step, item in enumerate("aaab")]
    assert mined(rows, min_utility=0, max_step_gap=1) == [(("a",), ("b",), 2.0, 1, 1)]


def test_gaps_are_those_of_the_input_whatever_is_pruned_between():
    rows = [(s, step, item, 5) for s in range(2) for step, item in enumerate(["a", f"rare{s}", "b"])]
    assert mined(rows, min_utility=0, min_support=2, max_step_gap=1) == []
    assert mined(rows, min_utility=0, min_support=2, max_step_gap=2) == [(("a",), ("b",), 20.0, 2, 2)]


@pytest.mark.parametrize(
    ("min_confidence", "rules"),
    [(0.6, 1), ("0.6000000000000000000001", 0), ("0.5999999999999999999999", 1)],
)
def test_confidence_is_compared_as_the_decimal_written(min_confidence, rules):
    rows = [(s, 0, "a", 1) for s in range(5)] + [(s, 1, "b", 1) for s in range(3)]
    assert len(mined(rows, min_utility=0, min_confidence=min_confidence)) == rules


@pytest.mark.parametrize("first_seed", range(0, 3000, 500))
def test_any_combination_of_options_agrees_with_brute_force(monkeypatch, first_seed):
    for seed, rng, rows, options in cases(first_seed, 500):
        # Data this small would otherwise never take the fine sieve, and rarely count as having a short reach.
        monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", rng.choice([0, 0, 64]))
        monkeypatch.setattr(tuning, "SHORT_REACH", rng.choice([0, 100]))
        monkeypatch.setattr(tuning, "ITEMS_SCANNED_PER_EVENT", 16 * (seed // 2 % 2))
        monkeypatch.setattr(tuning, "TABLE_CELLS", 1 if seed % 3 == 0 else 2**16)
        monkeypatch.setattr(tuning, "CELL_PAIRS_PER_EVENT", rng.choice([0, 10**6]))
        assert mined(rows, threads=1, **options) == brute_force.mine(rows, **options), (seed, options)


def test_every_course_of_a_top_k_search_agrees_with_brute_force(monkeypatch):
    """With tiny turns the main search is stopped, pruned again and continued, and passes give up or finish first."""
    monkeypatch.setattr(falling_bounds, "MIN_OVERHEAD", 1)
    monkeypatch.setattr(warm_start, "MIN_LENGTH_FOR_DIVING", 3)
    monkeypatch.setattr(tuning, "WORK_BETWEEN_PAUSES", 30)
    for seed, rng, rows, options in cases(50_000, 500):
        for module, name, values in (
            (falling_bounds, "OVERHEAD_PER_EVENT", [0, 0.5, 16]),
            (top_k_search, "MINOR_SHARE", [0.1, 1]),
            (top_k_search, "RISE_OF_GOOD_PASS", [1, 1.2]),
            (top_k, "MIN_RULES_TO_EXTRAPOLATE", [1, 10]),
            (warm_start, "MAX_SHARE_OF_EVENTS", [0.15, 1]),
            (threads, "RISE_WORTH_PRUNING", [1, 1.2]),
            (warm_start, "MIN_ITEMS", [1, 4]),
            (warm_start, "WORK_PER_EVENT", [0.1, 10]),
            (falling_bounds, "GIVE_UP_FACTOR", [0.7, 6]),
            (pair_bounds, "MAX_PASSES_IN_A_ROW", [1, 24]),
        ):
            monkeypatch.setattr(module, name, rng.choice(values))
        options |= {"top_k": rng.choice([1, 3, 10]), "min_utility": None, "min_utility_ratio": None}
        assert mined(rows, threads=rng.choice([1, 1, 2]), **options) == brute_force.mine(rows, **options), (
            seed,
            options,
        )


@pytest.mark.parametrize("variant", ["rsc", "rscn", "rscp", "rscr"])
def test_the_papers_variants_find_the_same_rules(variant):
    for seed, rng, rows, options in cases(10_000, 200):
        found = mined(rows, variant=variant, partitions=rng.choice([1, 5]), threads=1, **options)
        assert found == brute_force.mine(rows, **options), (seed, options)


def test_thresholds_met_exactly_keep_the_rule(monkeypatch):
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", 0)
    for seed, rng, rows, _ in cases(20_000, 400):
        shape = {"max_length": rng.choice([None, 2, 3, 4]), "itemsets": seed % 3 == 0, "distinct_items": seed % 4 > 0}
        everything = brute_force.mine(rows, min_utility=0, min_confidence=0, **shape)
        exact = [rule for rule in everything if rule[4] in (1, 2, 4, 5, 8, 10)]
        if exact:
            rule = rng.choice(exact)
            options = {"min_utility": rule[2], "min_support": rule[3], "min_confidence": rule[3] / rule[4], **shape}
            found = mined(rows, threads=1, **options)
            assert rule in found, seed
            assert found == brute_force.mine(rows, **options), seed


def test_threads_partitions_and_tiny_buffers_change_nothing(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_ARENA", 1)
    monkeypatch.setattr(tuning, "FOUND_BUFFER", 1)
    monkeypatch.setattr(tuning, "BATCH_ITEMS", 200)
    monkeypatch.setattr(top_k, "PATTERNS_HELD", 5)
    monkeypatch.setattr(mining, "ROWS_PER_BATCH", 20)
    for seed, rng, rows, options in cases(30_000, 400):
        monkeypatch.setattr(tuning, "WORK_BETWEEN_PAUSES", rng.choice([1, 50, 2**20]))
        monkeypatch.setattr(threads, "FIRST_BUDGET", rng.choice([1, 30, 2**20]))
        monkeypatch.setattr(tuning, "TABLE_CELLS", rng.choice([1, 80, 2**12]))
        monkeypatch.setattr(falling_bounds, "GIVE_UP_FACTOR", rng.choice([0.0001, 8]))
        monkeypatch.setattr(tuning, "OVERWRITE_PARENT_ABOVE", rng.choice([0, 20]))
        monkeypatch.setattr(tuning, "DEPTH_ALWAYS_KEPT", rng.choice([1, 8]))
        monkeypatch.setattr(tuning, "EVENTS_KEPT_OPEN", rng.choice([0, 10]))
        found_rules = mined(rows, threads=rng.randint(1, 3), partitions=rng.randint(1, 40), **options)
        assert found_rules == brute_force.mine(rows, **options), (seed, options)


@pytest.mark.parametrize("is_plain", [True, False])
def test_long_sequences_of_many_items_agree_with_brute_force(monkeypatch, is_plain):
    """Here tables are wider than one vector, suffixes are longer than one stride, and the fine sieve repeats."""
    for seed in range(30):
        rng, rows = random.Random(seed), []
        items, weights = range(45), [1 / (1 + item) ** 0.5 for item in range(45)]
        for sequence in range(25):
            drawn = rng.choices(items, weights, k=rng.randint(4, 11))
            for position, item in enumerate(dict.fromkeys(drawn) if is_plain else drawn):
                rows.append((sequence, position if is_plain else rng.randint(0, 9), item, rng.randint(0, 9)))
        options = random_options(rng, rows) | {"closed": False, "min_confidence": rng.choice([0, 0.3])}
        options = {name: value for name, value in options.items() if not name.startswith("min_utility")}
        options |= {"min_utility": rng.randint(25, 70)} | rng.choice([{}, {"max_length": 4}])
        monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", 0)
        monkeypatch.setattr(tuning, "TABLE_CELLS", rng.choice([1, 2**16, 2**16]))
        monkeypatch.setattr(tuning, "CELL_PAIRS_PER_EVENT", rng.choice([0, 10**6]))
        assert mined(rows, threads=1, **options) == brute_force.mine(rows, **options), (seed, options)


def test_utilities_near_the_limit_stay_exact(monkeypatch):
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", 0)
    for seed, _, rows, options in cases(40_000, 200):
        rows = [(s, order, item, round(utility)) for s, order, item, utility in rows]
        factor = (2**61 - 1) // max(1, sum(row[3] for row in rows)) // 2
        rows = [(s, order, item, utility * factor) for s, order, item, utility in rows]
        if "min_utility" in options:
            options["min_utility"] *= factor
        assert mined(rows, threads=1, **options) == brute_force.mine(rows, **options), (seed, options)


def test_with_fewer_rules_than_top_k_the_summary_has_the_given_threshold():
    summary = rsc.mine(events_table(PAPER_ROWS), top_k=1000, min_utility=6.4).summary
    assert (summary.rules, summary.min_utility) == (len(PAPER_RULES), 6.4)


def test_a_very_long_pattern_needs_no_deep_recursion():
    rows = [(0, step, step, 1) for step in range(3000)]
    found = mined(rows, min_utility=3000, max_consequent=1)
    assert found == [(tuple(range(2999)), (2999,), 3000.0, 1, 1)]


@pytest.mark.parametrize("name", PUBLIC_RUNS)
def test_public_data_gives_the_expected_rules(data_dir, name):
    path, options = PUBLIC_RUNS[name]
    assert_matches_expected(rsc.mine(rsc.read(data_dir / path), **options), data_dir, name)
