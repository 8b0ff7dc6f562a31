"""Compares the vertical form of dense nodes, and the table of very long suffixes, with brute force."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.search.branches import Branch
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from rsc_spark.search.ordered.layout import EXACT_MASK, MAX_KEY
from rsc_spark.search.pattern_tree import count_rules
from rsc_spark.search.planning.tasks import Budget, TaskRun
from tests.support import brute_force
from tests.support.cases import events_table, rule_list
from tests.support.expected_warnings import may_warn, seeded_mining_warnings
from tests.support.prepared import root_of
from tests.support.seeds import seeds


def dense_rows(rng, utilities):
    """Plain sequences that mostly follow one order. There may be several vectors of them."""
    items, rows = rng.randint(4, 9), []
    for sequence in range(rng.choice([3, 15, 16, 17, 40, 70])):
        chosen = rng.sample(range(items), rng.randint(1, min(items, 7)))
        chosen.sort(key=lambda item: item + rng.gauss(0, 1.5))
        rows += [(sequence, step, item, rng.choice(utilities)) for step, item in enumerate(chosen)]
    return rows


def dense_options(rng, rows):
    total = sum(row[3] for row in rows)
    options = rng.choice([{"min_utility": int(rng.random() ** 2 * total / 5)}, {"top_k": rng.choice([1, 10, 100])}])
    limits = {
        "min_support": rng.randint(2, 5),
        "max_length": rng.randint(5, 7),
        "max_antecedent": rng.randint(1, 4),
        "min_length": rng.randint(3, 4),
        "targets": rng.sample(range(9), 7),
    }
    options["min_confidence"] = rng.choice([0, 0.3, 0.6])
    return options | {name: value for name, value in limits.items() if rng.random() < 0.3}


def first_node(rows, **options):
    """The SRT's row for the prefix of the first item."""
    search = DepthFirstSearch(root_of(events_table(rows), min_utility=0, **options))
    search.children_of((0,), (1,))
    return search._srt[1]


@seeded_mining_warnings
@pytest.mark.parametrize("utilities", [[1], [0, 0, 1, 30], range(10), [0, 1, EXACT_MASK // 7], [1, EXACT_MASK // 3]])
def test_dense_data_agrees_with_brute_force(monkeypatch, utilities):
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    for seed in seeds(60, quick=10):
        rng = random.Random(seed)
        rows = dense_rows(rng, utilities)
        options = dense_options(rng, rows)
        monkeypatch.setattr(tuning, "CELL_PAIRS_PER_EVENT", rng.choice([60, 200, 10**6]))
        monkeypatch.setattr(tuning, "TABLE_CELLS", rng.choice([2**11, 2**16, 2**16]))
        monkeypatch.setattr(tuning, "OVERWRITE_PARENT_ABOVE", rng.choice([0, 2**18]))
        monkeypatch.setattr(tuning, "DEPTH_ALWAYS_KEPT", rng.choice([1, 8]))
        monkeypatch.setattr(tuning, "EVENTS_KEPT_OPEN", 0)
        monkeypatch.setattr(tuning, "ON_THREADS", tuning.ON_THREADS._replace(first_budget=rng.choice([300, 2**20])))
        found = rsc.mine(events_table(rows), threads=1, partitions=rng.choice([1, 20]), **options)
        assert rule_list(found) == brute_force.mine(rows, **options), (seed, options)


def test_the_form_is_taken_only_where_its_sums_are_exact():
    def rows(sequences, total):
        utilities = (0, 0, 0, total)
        return [(sequence, item, item, utilities[item]) for sequence in range(sequences) for item in range(4)]

    assert first_node(rows(256, EXACT_MASK))["height"] == 256
    assert first_node(rows(257, EXACT_MASK))["height"] == 0
    assert first_node(rows(16, EXACT_MASK + 1))["height"] == 0
    assert first_node(rows(16, 1), max_step_gap=1)["height"] == 0
    assert [first_node(rows(16, 1), max_length=length)["height"] for length in (3, 4)] == [0, 16]
    for case in (rows(256, EXACT_MASK), rows(257, EXACT_MASK), rows(16, EXACT_MASK + 1)):
        assert rule_list(rsc.mine(events_table(case), min_utility=1)) == brute_force.mine(case, min_utility=1)


def test_a_prefix_may_have_more_support_than_this_part_of_the_data_has_sequences():
    rows = [(sequence, item, item, 1) for sequence in range(16) for item in range(6)]
    search = DepthFirstSearch(root_of(events_table(rows), min_utility=0, min_confidence=0))
    children = search.children_of((0, 1), (1000, 1000))
    assert (search._srt["height"][2], children["support"].tolist()) == (16, [16] * 4)
    found = sum(map(count_rules, TaskRun(search, [Branch((0, 1), (1000, 1000), children)], Budget())))
    longer = [rule for rule in brute_force.mine(rows, min_utility=0) if (*rule[0], *rule[1])[:2] == (0, 1)]
    assert found == len(longer) - 1


@may_warn("A single sequence is worth up to")
def test_items_beyond_the_last_key_of_a_table_still_follow_each_other():
    items = [0, *[1] * (MAX_KEY + 10), 2, 3, 4, 5]
    rows = [(0, step, item, 1) for step, item in enumerate(items)]
    assert first_node(rows)["columns"] == 5
    short = [(0, item, item, 1) for item in range(6)]
    assert rule_list(rsc.mine(events_table(rows), min_utility=3)) == brute_force.mine(short, min_utility=3)


@may_warn("A single sequence is worth up to")
def test_patterns_that_cannot_reach_min_length_are_not_searched():
    rows = [(copy, step, step, 1) for copy in range(20) for step in range(20)]
    result = rsc.mine(events_table(rows), min_utility=1, min_length=19, threads=1)
    assert result.summary.rules == 19 + 20 * 18
    assert result.summary.nodes < 5000
