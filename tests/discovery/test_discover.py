"""`discover` in process. `benchmarks/discovery.py` runs the simulations on many more seeds."""

import functools
import json
import random

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark.cli import main
from rsc_spark.discovery import screening, splitting
from rsc_spark.output import rule_table
from rsc_spark.output.column_sets import EVIDENCE
from tests.support import brute_force_baselines as oracle
from tests.support.cases import PAPER_ROWS, events_table, frozen
from tests.support.shoppers import Shop, simulate

SMALL = Shop(shoppers=1200, products=120, visits=7, basket=1.5, reach=0.1, confidence=0.7)


def patterns_of(result):
    return {frozen(row["antecedent"] + row["consequent"]) for row in result.rules.to_pylist()}


def with_noise(*stories, sequences=400):
    """Each sequence has twelve steps of noise. A story is a share of the sequences, and steps that replace some."""
    rng, rows = random.Random(0), []
    for sequence in range(sequences):
        draw, own = rng.random(), [[f"n{rng.randrange(25)}"] for _ in range(12)]
        for share, steps in stories:
            if 0 <= draw < share:
                start = rng.randrange(13 - len(steps))
                own[start : start + len(steps)] = steps
            draw -= share
        rows += [
            (sequence, order, item, 1 if item[0] == "n" else 5) for order, items in enumerate(own) for item in items
        ]
    return events_table(rows)


@functools.cache
def shop():
    simulation = simulate(SMALL._replace(pairs=4, triples=2), 0)
    return simulation, rsc.discover(simulation.table)


def test_planted_rules_are_found_and_little_else():
    simulation, result = shop()
    assert patterns_of(result) >= set(simulation.planted)
    assert result.summary.rules <= 2 * len(simulation.planted)


@pytest.mark.parametrize(("seed", "options"), [(1, {}), (2, {}), (3, {"max_gap": 30})])
def test_uneven_shoppers_favourites_and_launches_give_nothing(seed, options):
    with pytest.warns(rsc.RscWarning, match="No rule beats chance"):
        result = rsc.discover(simulate(SMALL, seed).table, **options)
    assert result.rules.column_names == shop()[1].rules.column_names
    assert result.summary.rules == 0 < result.summary.tested_rules


def test_the_order_baseline_rejects_pairs_that_merely_go_together():
    table = with_noise((0.15, "ab"), (0.15, "ba"), (0.3, "cd"))
    assert {frozenset(rule) for rule in patterns_of(rsc.discover(table))} == {frozenset("ab"), frozenset("cd")}
    for limits in ({}, {"max_gap": 2}):
        assert ("c", "d") in patterns_of(rsc.discover(table, baseline="order", **limits))
    assert patterns_of(rsc.discover(table, baseline="order")) == {("c", "d")}


def test_the_usual_columns_are_exact_and_the_others_are_from_the_held_out_half():
    table, result = shop()[0].table, shop()[1]
    delays = ["median_delay", "p90_delay"]
    assert result.rules.column_names == [*rule_table.COLUMNS, *EVIDENCE, *delays]
    exact = [*rule_table.COLUMNS, *delays]
    assert rsc.evaluate(result, table, timing=True).select(exact) == result.rules.select(exact)
    assert rule_table.best_first(result.rules) == result.rules
    held_out = [key for key in pc.unique(table["sequence"]).to_pylist() if oracle.hash_of(key) >= 2**63]
    tested = rsc.evaluate(result, table.filter(np.isin(table["sequence"], held_out)), baseline="peers")
    assert tested.select(EVIDENCE[:3]) == result.rules.select(EVIDENCE[:3])
    assert result.summary.held_out_sequences == len(held_out)
    chosen = {"min_support": 12, "min_confidence": 0, "max_length": 4, "baseline": "peers", "fdr": 0.05, "seed": 0}
    assert result.summary.options.items() >= chosen.items()


def test_only_the_seed_changes_the_result():
    table, result = shop()[0].table, shop()[1]
    assert rsc.discover(table.take(np.random.default_rng(0).permutation(len(table))), threads=3).rules == result.rules
    assert rsc.discover(table, seed=1).rules["p_value"] != result.rules["p_value"]


@pytest.mark.parametrize(
    ("stories", "options", "wanted"),
    [
        ([(0.2, "abc"), (0.2, "de"), (0.2, "a"), (0.2, "b")], {"min_length": 3}, {"abc"}),
        # After b, c is as likely whatever came first.
        ([(0.2, "abc"), (0.2, "bc")], {"targets": "c"}, {"ac", "bc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {}, {"abc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {"max_length": 2}, {"ab", "ac", "bc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {"max_antecedent": 1, "starts": "b"}, {"bc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {"max_step_gap": 1}, {"abc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {"max_span": 1}, {"ab", "bc"}),
        ([(0.2, "abc"), (0.2, "a"), (0.2, "b")], {"min_gap": 2}, {"ac"}),
        ([(0.3, "aa")], {"distinct_items": False}, {"aa"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {}, {"ab", "cd"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"top_k": 1, "closed": True}, {"ab"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"min_support": 70}, {"ab"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"min_confidence": 0.45}, {"ab"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"min_utility": 700}, {"ab"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"min_utility_ratio": 0.1}, {"ab"}),
        ([(0.3, "ab"), (0.1, "cd"), (0.2, "c")], {"min_improvement": 0.5}, {"ab"}),
        ([(0.5, "ab"), (0.1, "cd")], {"min_lift": 5}, {"cd"}),
        ([(0.5, "ab"), (0.1, "cd")], {"min_adjusted_lift": 8}, {"cd"}),
    ],
)
def test_each_option_is_honoured(stories, options, wanted):
    assert set(map("".join, patterns_of(rsc.discover(with_noise(*stories), **options)))) == wanted


def test_itemsets_are_found_in_antecedents():
    result = rsc.discover(with_noise((0.2, ["ab", "c"]), (0.2, ["ax"]), (0.2, ["by"])), itemsets=True, measures=True)
    assert patterns_of(result) == {(("a", "b"), ("c",))}
    assert result.summary.format_version == 2
    assert result.rules.column_names[6:10] == ["consequent_support", "lift", "improvement", "expected_support"]


@pytest.mark.parametrize(
    "option",
    [
        {"time_budget": 1e-9},
        {"variant": "rsc"},
        {"partitions": 2},
        {"checkpoint_dir": "unused"},
        {"max_consequent": 2},
        {"task_memory": 1000},
        {"targets": ["b", "absent"]},
        {"top_k": 10**30},
    ],
)
def test_an_option_that_cannot_be_honoured_is_named(option):
    with pytest.warns(rsc.RscWarning, match=next(iter(option))):
        assert patterns_of(rsc.discover(with_noise((0.3, "ab"), sequences=150), **option)) == {("a", "b")}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fdr": 0}, rsc.InputError, "fdr must be above 0"),
        ({"seed": -1}, rsc.InputError, "seed must be"),
        ({"min_length": 3, "max_antecedent": 1}, rsc.InputError, "no rule could qualify"),
        ({"timeout": 1e-9}, rsc.LimitError, "timeout"),
        ({"max_rules": 1}, rsc.LimitError, "max_rules"),
    ],
)
def test_wrong_options_and_limits_are_errors(options, error, message):
    with pytest.raises(error, match=message):
        rsc.discover(with_noise((0.3, "ab"), (0.3, "cd")), **options)


@pytest.mark.parametrize(
    "rows",
    [
        [],
        PAPER_ROWS,
        [(sequence, item, item, 1) for sequence in range(2) for item in range(3500)],
        [(sequence, 0, 1, 1) for sequence in range(60)],
        [(sequence, order, 2 * sequence + order, 1) for sequence in range(60) for order in range(2)],
    ],
)
def test_too_little_data_is_said_to_be_so(rows):
    with pytest.warns(rsc.RscWarning, match="too little data"):
        assert len(rsc.discover(events_table(rows)).rules) == 0


def test_bounds_on_work_are_reported(monkeypatch):
    table = with_noise((0.3, "ab"), sequences=1000)
    monkeypatch.setattr(splitting, "MAX_EVENTS", (3000, 3000))
    monkeypatch.setattr(screening, "MAX_ITEMS", 5)
    with pytest.warns(rsc.RscWarning, match="22 frequent items"):
        result = rsc.discover(table)
    assert 200 < result.summary.held_out_sequences < 260
    assert result.rules["support"].to_pylist() == [table["item"].to_pylist().count("b")]


def test_the_command_writes_a_result_that_the_other_calls_take(tmp_path, capsys):
    table, out = with_noise((0.3, "ab"), (0.1, "a")), str(tmp_path / "out")
    pq.write_table(table, data := str(tmp_path / "data.parquet"))
    (tmp_path / "options.toml").write_text("fdr = 0.01\nseed = 3")
    main(["discover", data, "-o", out, "--config", str(tmp_path / "options.toml"), "--baseline", "order", "--json"])
    assert json.loads(capsys.readouterr().out)["tested_rules"] >= 1
    result = rsc.load(out)
    assert result.rules.to_pylist() == rsc.discover(table, fdr=0.01, seed=3, baseline="order").rules.to_pylist()
    assert set(rsc.recommend(result, table)["item"].to_pylist()) == {"b"}
    main(["evaluate", out, data, "--baseline", "peers", "-o", str(tmp_path / "tested")])
    assert pq.read_table(tmp_path / "tested").column_names[-4:] == EVIDENCE
