"""Compares every engine with brute force, and with the expected rules of the public data sets."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.pipeline import finishing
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
from tests.support.engines import on, on_clusters, on_every_engine, without_jvm
from tests.support.expected_warnings import may_warn, seeded_mining_warnings
from tests.support.seeds import slow_except


def mined(engine, rows, **options):
    return rule_list(engine.mine(events_table(rows), **options))


def cases(engine, first_seed, count, quick):
    """Real Spark gets only a few cases, so each of those has some rules."""
    for seed in engine.seeds(count, quick=quick, first=first_seed):
        rng = random.Random(seed)
        while True:
            rows = random_rows(rng)
            options = random_options(rng, rows)
            if not engine.session or len(brute_force.mine(rows, **options)) >= 3:
                break
        yield seed, rng, rows, options


@on_every_engine
@pytest.mark.parametrize(("task_memory", "plan"), [(None, "broadcast"), (100, "shuffle")])
def test_the_papers_table_gives_its_four_rules(engine, task_memory, plan):
    result = engine.mine(events_table(PAPER_ROWS), task_memory=task_memory, **PAPER_OPTIONS)
    assert rule_list(result) == PAPER_RULES
    summary = result.summary
    assert (summary.engine, summary.plan) == (("local", "broadcast") if engine.is_local else ("spark", plan))
    assert (summary.sequences, summary.events, summary.items, summary.total_utility, summary.rules) == (5, 19, 6, 64, 4)


@on("local simulated connect", slow="spark")
@may_warn("No rules. the input has no events")
def test_empty_input_gives_no_rules(engine):
    result = engine.mine(events_table([]), top_k=5)
    assert (rule_list(result), result.summary.rules, result.summary.sequences) == ([], 0, 0)


def test_targets_and_starts_outside_the_pruned_items_are_told_from_absent_ones(engine):
    options = {**PAPER_OPTIONS, "min_support": 2, "targets": ["c", "f", "z"]}
    with pytest.warns(rsc.RscWarning, match="not in the data: 'z'. "):
        result = engine.mine(events_table(PAPER_ROWS), **options, task_memory=250)
    assert (rule_list(result), result.summary.items) == (brute_force.mine(PAPER_ROWS, **options), 6)


@on_clusters
def test_a_short_search_of_large_projections_moves_only_sums(engine, monkeypatch):
    monkeypatch.setattr(tuning, "LEVEL_COST", 0)
    rows = [(10 * copy + sequence, *rest) for copy in range(200) for sequence, *rest in PAPER_ROWS]
    result = engine.mine(events_table(rows), top_k=3, max_length=2, min_support=200, task_memory=16_000)
    assert result.summary.plan == "count"
    assert rule_list(result) == brute_force.mine(rows, top_k=3, max_length=2, min_support=200)


@without_jvm
@may_warn(r"No rules qualify\.")
def test_one_event_sequences_count_for_confidence(engine):
    rows = [(0, 0, 1, 1), (0, 1, 2, 1), (1, 0, 1, 1), (2, 0, 1, 1), (3, 0, 3, 1)]
    assert mined(engine, rows, min_utility=2, min_confidence=0.3) == [((1,), (2,), 2.0, 1, 3)]
    assert mined(engine, rows, min_utility=2, min_confidence=0.6) == []


@without_jvm
def test_a_later_occurrence_can_meet_a_gap_that_the_first_misses(engine):
    rows = [(0, step, item, 1) for step, item in enumerate("aaab")]
    assert mined(engine, rows, min_utility=0, max_step_gap=1) == [(("a",), ("b",), 2.0, 1, 1)]


@may_warn(r"No rules qualify\.")
def test_gaps_are_those_of_the_input_whatever_is_pruned_between(engine):
    rows = [(s, step, item, 5) for s in range(2) for step, item in enumerate(["a", f"rare{s}", "b"])]
    assert mined(engine, rows, min_utility=0, min_support=2, max_step_gap=1) == []
    assert mined(engine, rows, min_utility=0, min_support=2, max_step_gap=2) == [(("a",), ("b",), 20.0, 2, 2)]


@without_jvm
@may_warn(r"No rules qualify\.")
@pytest.mark.parametrize(
    ("min_confidence", "rules"),
    [(0.6, 1), ("0.6000000000000000000001", 0), ("0.5999999999999999999999", 1)],
)
def test_confidence_is_compared_as_the_decimal_written(engine, min_confidence, rules):
    rows = [(s, 0, "a", 1) for s in range(5)] + [(s, 1, "b", 1) for s in range(3)]
    assert len(mined(engine, rows, min_utility=0, min_confidence=min_confidence)) == rules


@seeded_mining_warnings
@on("local simulated", slow="spark connect")
def test_any_combination_of_options_agrees_with_brute_force(engine, monkeypatch):
    for seed, rng, rows, options in cases(engine, 0, 3000, quick=80):
        # Data this small would otherwise never take the fine sieve, and rarely count as having a short reach.
        monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", rng.choice([0, 0, 64]))
        monkeypatch.setattr(tuning, "SHORT_REACH", rng.choice([0, 100]))
        monkeypatch.setattr(tuning, "ITEMS_SCANNED_PER_EVENT", 16 * (seed // 2 % 2))
        monkeypatch.setattr(tuning, "TABLE_CELLS", 1 if seed % 3 == 0 else 2**16)
        monkeypatch.setattr(tuning, "CELL_PAIRS_PER_EVENT", rng.choice([0, 10**6]))
        result = engine.mine(events_table(rows), threads=1, task_memory=[None, 8 * len(rows) + 1][seed % 2], **options)
        assert rule_list(result) == brute_force.mine(rows, **options), (seed, options)
        assert result.summary.rules == len(rule_list(result))


@without_jvm
@seeded_mining_warnings
def test_every_course_of_a_top_k_search_agrees_with_brute_force(engine, monkeypatch):
    """With tiny turns the main search is stopped, pruned again and continued, and passes give up or finish first."""
    monkeypatch.setattr(tuning, "MIN_PASS_WORK", 1)
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    monkeypatch.setattr(tuning, "MIN_LENGTH_FOR_DIVING", 3)
    monkeypatch.setattr(tuning, "WORK_BETWEEN_PAUSES", 30)
    monkeypatch.setattr(tuning, "ON_CLUSTER", tuning.ON_CLUSTER._replace(first_budget=20, round_work=100))
    for seed, rng, rows, options in cases(engine, 50_000, 500, quick=25):
        for name, values in {
            "PASS_WORK_PER_EVENT": [0, 0.5, 16],
            "MINOR_SHARE": [0.1, 1],
            "MIN_RULES_TO_EXTRAPOLATE": [1, 10],
            "WARM_SHARES_OF_EVENTS": [(0.07, 0.15), (0.07, 1)],
            "RISE_WORTH_PRUNING": [1, 1.2],
            "WARM_MIN_ITEMS": [1, 4],
            "WARM_WORK_PER_EVENT": [0.1, 10],
            "MAX_WARM_START_EVENTS": [0, 2**23, 2**23],
            "GIVE_UP_FACTOR": [0.7, 6],
        }.items():
            monkeypatch.setattr(tuning, name, rng.choice(values))
        options |= {"top_k": rng.choice([1, 3, 10]), "min_utility": None, "min_utility_ratio": None}
        assert mined(engine, rows, threads=rng.choice([1, 1, 2]), **options) == brute_force.mine(rows, **options), (
            seed,
            options,
        )


@without_jvm
@seeded_mining_warnings
@pytest.mark.parametrize("variant", ["rsc", "rscn", "rscp", "rscr"])
def test_the_papers_variants_find_the_same_rules(engine, variant):
    for seed, rng, rows, options in cases(engine, 10_000, 200, quick=15):
        found = mined(engine, rows, variant=variant, partitions=rng.choice([1, 5]), threads=1, **options)
        assert found == brute_force.mine(rows, **options), (seed, options)


@seeded_mining_warnings
def test_thresholds_met_exactly_keep_the_rule(engine, monkeypatch):
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", 0)
    for seed, rng, rows, _ in cases(engine, 20_000, 400, quick=40):
        shape = {"max_length": rng.choice([None, 2, 3, 4]), "itemsets": seed % 3 == 0, "distinct_items": seed % 4 > 0}
        everything = brute_force.mine(rows, min_utility=0, min_confidence=0, **shape)
        exact = [rule for rule in everything if rule[4] in (1, 2, 4, 5, 8, 10)]
        if exact:
            rule = rng.choice(exact)
            options = {"min_utility": rule[2], "min_support": rule[3], "min_confidence": rule[3] / rule[4], **shape}
            found = mined(engine, rows, threads=1, task_memory=rng.choice([None, 200]), **options)
            assert rule in found, seed
            assert found == brute_force.mine(rows, **options), seed


@without_jvm
@seeded_mining_warnings
def test_threads_partitions_and_tiny_buffers_change_nothing(engine, monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_ARENA", 1)
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    monkeypatch.setattr(tuning, "FOUND_BUFFER", 1)
    monkeypatch.setattr(tuning, "BATCH_ITEMS", 200)
    monkeypatch.setattr(tuning, "PATTERNS_HELD", 5)
    monkeypatch.setattr(finishing, "_ROWS_PER_BATCH", 20)
    for seed, rng, rows, options in cases(engine, 30_000, 400, quick=30):
        monkeypatch.setattr(tuning, "WORK_BETWEEN_PAUSES", rng.choice([1, 50, 2**20]))
        for name in ("ON_THREADS", "ON_CLUSTER"):
            monkeypatch.setattr(tuning, name, getattr(tuning, name)._replace(first_budget=rng.choice([1, 30, 2**20])))
        monkeypatch.setattr(tuning, "TABLE_CELLS", rng.choice([1, 80, 2**12]))
        monkeypatch.setattr(tuning, "GIVE_UP_FACTOR", rng.choice([0.0001, 8]))
        monkeypatch.setattr(tuning, "OVERWRITE_PARENT_ABOVE", rng.choice([0, 20]))
        monkeypatch.setattr(tuning, "DEPTH_ALWAYS_KEPT", rng.choice([1, 8]))
        monkeypatch.setattr(tuning, "EVENTS_KEPT_OPEN", rng.choice([0, 10]))
        found_rules = mined(engine, rows, threads=rng.randint(1, 3), partitions=rng.randint(1, 40), **options)
        assert found_rules == brute_force.mine(rows, **options), (seed, options)


@without_jvm
@seeded_mining_warnings
@pytest.mark.parametrize("is_plain", [True, False])
def test_long_sequences_of_many_items_agree_with_brute_force(engine, monkeypatch, is_plain):
    """Here tables are wider than one vector, suffixes are longer than one stride, and the fine sieve repeats."""
    for seed in engine.seeds(30, quick=3):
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
        assert mined(engine, rows, threads=1, **options) == brute_force.mine(rows, **options), (seed, options)


@seeded_mining_warnings
def test_utilities_near_the_limit_stay_exact(engine, monkeypatch):
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_REFINE", 0)
    for seed, _, rows, options in cases(engine, 40_000, 200, quick=30):
        rows = [(s, order, item, round(utility)) for s, order, item, utility in rows]
        factor = (2**61 - 1) // max(1, sum(row[3] for row in rows)) // 2
        rows = [(s, order, item, utility * factor) for s, order, item, utility in rows]
        if "min_utility" in options:
            options["min_utility"] *= factor
        assert mined(engine, rows, threads=1, task_memory=[None, 200][seed % 2], **options) == brute_force.mine(
            rows, **options
        ), (seed, options)


def test_with_fewer_rules_than_top_k_the_summary_has_the_given_threshold(engine):
    summary = engine.mine(events_table(PAPER_ROWS), top_k=1000, min_utility=6.4).summary
    assert (summary.rules, summary.min_utility) == (len(PAPER_RULES), 6.4)


@may_warn("A single sequence is worth up to")
@without_jvm
def test_a_very_long_pattern_needs_no_deep_recursion(engine):
    rows = [(0, step, step, 1) for step in range(3000)]
    found = mined(engine, rows, min_utility=3000, max_consequent=1)
    assert found == [(tuple(range(2999)), (2999,), 3000.0, 1, 1)]


@may_warn("A single sequence is worth up to")
@on("local", slow="spark")
@pytest.mark.parametrize("name", slow_except(PUBLIC_RUNS, "kosarak10k-22000", "Leviathan-1600", "Syn10K-baskets-500"))
def test_public_data_gives_the_expected_rules(engine, data_dir, name):
    path, options = PUBLIC_RUNS[name]
    assert_matches_expected(engine.mine(rsc.read(data_dir / path, engine.session), **options), data_dir, name)


@may_warn("A single sequence is worth up to")
@on(slow="spark")
@pytest.mark.parametrize("name", PUBLIC_RUNS)
def test_a_database_in_blocks_gives_the_expected_rules(engine, data_dir, name):
    path, options = PUBLIC_RUNS[name]
    quarter = rsc.mine(rsc.read(data_dir / path), **options).summary.pruned_bytes // 4
    result = engine.mine(rsc.read(data_dir / path, engine.session), task_memory=quarter, **options)
    # Counting may prune the database until it fits one task after all.
    assert result.summary.plan != "broadcast" or result.summary.pruned_bytes <= quarter
    assert_matches_expected(result, data_dir, name)
