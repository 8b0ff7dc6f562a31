"""The plans of a cluster, fuzzed against brute force on a simulated one."""

import random
from collections import Counter

import pytest

from rsc_spark import tuning
from rsc_spark.api.mine import mine_on
from rsc_spark.options.definitions import Options
from tests.support import brute_force
from tests.support.cases import events_table, random_options, random_rows, rule_list
from tests.support.expected_warnings import seeded_mining_warnings
from tests.support.seeds import seeds, slow_except
from tests.support.simulated_cluster import SimulatedCluster

pytestmark = seeded_mining_warnings

# No value of these constants may change a result, and the small ones take tiny inputs down every path.
TUNINGS = {
    "MIN_PARTITION_EVENTS": [1, 60_000],
    "PARTITION_EVENTS": [10, 2_000_000],
    "CHUNK_EVENTS": [7, 1_000_000],
    "MAX_DIRECT_PARTITIONS": [1, 1024],
    "MIN_RELAYS": [2, 3],
    "MAX_BYTES_REDUCED_ON_DRIVER": [0, 2**27],
    "CELLS_PER_SUM": [2**14, 2**18],
    "MAX_PREVIEWED_ITEMS": [0, 2**21],
    "MAX_SMALL_RESULT": [0, 3, 50_000],
    "MAX_RULES_ON_DRIVER": [0, 5, 2_000_000],
    "SHARE_OF_PARTNER": [0, 0.5, 2],
    "MAX_ENTRIES_IN_PLACE": [0, 2**21],
    "MAX_EVENTS_BEFORE_PAIRS": [0, 2**20],
    "MAX_PAIR_CELLS": [12, 2**22],
    "LEVEL_COST": [0, 0, 20, 2**20],
    "CHILD_COST": [0, 5],
    "VOTE_RESOLUTION": [1, 8, 10**6],
    "COLUMN_RESOLUTION": [1, 48, 10**6],
    "EAGER_VOTE_CELLS_PER_EVENT": [0, 16],
    "MEASURES_PER_CHUNK": [3, 2**16],
    "VOTES_PER_CHUNK": [5, 2**16],
    "MAX_NODES_PER_ROUND": [4, 2**15],
    "MAX_VOTE_CELLS": [20, 2**25],
    "FIRST_SPAN_ENDS": [1, 2**16],
    "SPARE_MATCHES_PER_EVENT": [0, 15],
    "MAX_WAITING": [10, 2**20],
    "UNFILTERED_RULES": [4, 2**20],
    "MIN_PASS_WORK": [1, 2**16],
    "PASS_WORK_PER_EVENT": [0, 16],
    "SAMPLE_WORK": [30, 2**30],
    "FIRST_BUDGET_PER_EVENT": [0, 0, 64],
    "ON_CLUSTER": [
        tuning.ON_CLUSTER,
        tuning.Costs(2, 0, 20, 0, round_work=0, share_worth_pruning=0),
        tuning.Costs(2, 0, 50, 0, round_work=100, share_worth_pruning=0.3),
    ],
}


def mine_on_cluster(rows, options, **cluster):
    return mine_on(SimulatedCluster(**cluster), lambda: events_table(rows), Options(**options))


@pytest.mark.parametrize("first_seed", slow_except([0, 1000], 0))
def test_every_plan_agrees_with_brute_force(monkeypatch, first_seed):
    plans = Counter()
    for seed in seeds(1000, quick=100, first=first_seed):
        rng = random.Random(seed)
        rows = random_rows(rng)
        options = random_options(rng, rows)
        for name, values in TUNINGS.items():
            monkeypatch.setattr(tuning, name, rng.choice(values))
        running = {
            "task_memory": 16 * rng.choice([4, 12, 25, 1000]),
            "partitions": rng.choice([None, None, 1, 3]),
            "variant": rng.choice(["tuned", "tuned", "tuned", "rsc", "rscn", "rscp"]),
        }
        result = mine_on_cluster(rows, options | running, cores=rng.randint(1, 3), seed=seed)
        assert rule_list(result) == brute_force.mine(rows, **options), (seed, options)
        assert result.summary.rules == len(result.rules)
        plans[result.summary.plan, "top_k" in options] += 1
        plans["filtered"] += result.summary.plan != "broadcast" and (
            "min_lift" in options or "min_improvement" in options
        )
    assert len(+plans) == 7, plans


@pytest.mark.parametrize("seed", seeds(12, quick=4))
def test_rounded_and_saturated_votes_lose_no_rule(monkeypatch, seed):
    """Supports of several hundred are rounded, or with a fine resolution they pass what one byte can hold."""
    rng, originals = random.Random(seed), []
    while len(originals) < 40:
        originals = random_rows(rng)
    rows = [(100 * copy + sequence, *rest) for copy in range(300) for sequence, *rest in originals]
    for name in ("VOTE_RESOLUTION", "COLUMN_RESOLUTION"):
        monkeypatch.setattr(tuning, name, [getattr(tuning, name), 10**6][seed % 2])
    monkeypatch.setattr(tuning, "LEVEL_COST", 0)
    options = {"min_utility_ratio": 0.05, "min_confidence": 0.3, "max_length": [4, None][seed // 2 % 2]}
    result = mine_on_cluster(rows, options | {"min_support": 600, "task_memory": "32k"})
    expected = brute_force.mine(originals, **options, min_support=2)
    assert expected
    assert result.summary.plan != "broadcast"
    assert rule_list(result) == [(x, y, pytest.approx(300 * u), 300 * s, 300 * sx) for x, y, u, s, sx in expected]
