"""The `closed` option for rules that stay on the workers."""

import random
from unittest import mock

import numpy as np
import pytest

from rsc_spark import tuning
from rsc_spark.kinds import TOTAL_ORDER
from rsc_spark.matching.closed import ClosedCandidates
from rsc_spark.pipeline import closed
from tests.matching.test_closed import arbitrary_rules, flat
from tests.support import brute_force
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table, rule_list
from tests.support.engines import on, on_clusters


def listed(rules):
    def sides(offsets, items):
        return [tuple(side.tolist()) for side in np.split(items, offsets[1:])[:-1]]

    return zip(sides(*rules[:2]), sides(*rules[2:4]), *(column.tolist() for column in rules[4:7]), strict=True)


def closed_on(engine, rules, task_memory, parts=3):
    with engine.workers() as workers:
        spread = workers.spread([flat(rules[first::parts]) for first in range(parts)], 2)
        return sorted(
            rule for batch in closed.keep_closed(TOTAL_ORDER, spread, task_memory).collect() for rule in listed(batch)
        )


@on("simulated", slow="spark connect")
@pytest.mark.parametrize(("supports", "task_memory"), [(3, 10**6), (1, 12_000), (3, 3000)])
def test_rules_are_thinned_as_the_definition_says_whatever_a_task_may_hold(engine, supports, task_memory):
    rules = arbitrary_rules(random.Random(supports), 600, 8, supports)
    expected = brute_force.thin(rules)
    assert 150 < len(expected) < len(rules) - 100
    assert closed_on(engine, rules, task_memory) == sorted(expected)


@on("simulated")
def test_any_set_of_rules_is_thinned_as_the_definition_says(engine):
    for rng in map(random.Random, engine.seeds(200, quick=20)):
        rules = arbitrary_rules(rng, rng.choice([1, 5, 30, 100]), rng.randint(2, 8), rng.randint(1, 3))
        found = closed_on(engine, rules, rng.choice([100, 1000, 10**6]), rng.randint(1, 4))
        assert found == sorted(brute_force.thin(rules))


@on_clusters
def test_a_chain_of_rules_leaves_its_last_and_no_rules_leave_none(engine):
    chain = [((0,), tuple(range(1, end)), end, 1, 1) for end in range(2, 30)]
    assert closed_on(engine, chain, 4000) == chain[-1:]
    assert closed_on(engine, [], 4000) == []


@on("simulated")
def test_rules_that_share_their_first_item_still_spread_over_shards(engine):
    rules = [((0,), (item,), 1, 1, 1) for item in range(1, 5000)]
    with mock.patch.object(ClosedCandidates, "__init__", autospec=True, side_effect=ClosedCandidates.__init__) as made:
        assert closed_on(engine, rules, 50_000, parts=10) == rules
    fullest = max(call.args[1].size for call in made.call_args_list)
    assert fullest * (tuning.BYTES_PER_RULE + 2 * tuning.BYTES_PER_RULE_ITEM) <= 50_000


@on_clusters
def test_a_large_result_is_cut_to_the_best_and_then_thinned(engine, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", 0)
    monkeypatch.setattr(tuning, "MAX_RULES_ON_DRIVER", 0)
    result = engine.mine(events_table(PAPER_ROWS), **PAPER_OPTIONS, top_k=3, closed=True, partitions=2)
    assert (rule_list(result), result.summary.rules, result.summary.min_utility) == (PAPER_RULES[:2], 2, 14)
