"""max_span on sequences that repeat a few items, where many occurrences with different starts compete."""

import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from tests.support import brute_force, brute_force_matching
from tests.support import brute_force_baselines as oracle
from tests.support.cases import events_table, rule_list
from tests.support.engines import without_jvm
from tests.support.expected_warnings import seeded_mining_warnings
from tests.support.matching_cases import result_of, tuples
from tests.support.seeds import seeds

pytestmark = seeded_mining_warnings


def span_case(seed, monkeypatch):
    """Falling utilities make every start worth keeping, and the buffers are at times too small for that."""
    rng, rows = random.Random(seed), []
    items, basket_odds = rng.randint(2, 4), rng.choice([0, 0.3])
    for sequence in range(rng.randint(1, 4)):
        order, (slope, noise) = 0, rng.choice([(0, 0), (0, 1), (0, 9), (1, 0), (2, 3), (-1, 1)])
        for place in range(rng.randint(5, 15)):
            order += 0 if rng.random() < basket_odds else rng.choice([1, 1, 2, 3])
            rows.append((sequence, order, rng.randrange(items), 40 - slope * place + rng.randint(0, noise)))
    span = rng.randint(2, 14)
    options = {"max_span": span, "max_length": rng.randint(2, 4), "min_utility": rng.choice([0, 150, 300])}
    choices = {"max_gap": rng.randint(2, 6), "max_step_gap": 3, "min_gap": 2, "itemsets": True, "distinct_items": False}
    options |= {"min_confidence": 0} | {name: value for name, value in choices.items() if rng.random() < 0.3}
    monkeypatch.setattr(tuning, "FIRST_SPAN_ENDS", rng.choice([1, 2**16]))
    monkeypatch.setattr(tuning, "SPARE_MATCHES_PER_EVENT", rng.choice([0, 15]))
    return rng, rows, options, brute_force.mine(rows, **options)


@without_jvm
def test_mining_agrees_with_brute_force(engine, monkeypatch):
    for seed in seeds(300, quick=30):
        rng, rows, options, rules = span_case(seed, monkeypatch)
        monkeypatch.setattr(tuning, "LEVEL_COST", rng.choice([0, 2**20]))
        assert rule_list(engine.mine(events_table(rows), **options, task_memory=300)) == rules, (seed, options)


@pytest.mark.parametrize("seed", seeds(250, quick=25))
def test_every_use_of_the_rules_agrees_with_its_definition(monkeypatch, seed):
    rng, rows, options, rules = span_case(seed, monkeypatch)
    rules = [rule for rule in rules if rng.random() < 10 / len(rules)]
    result, table = result_of(rules, options), events_table(rows)
    measured = tuples(rsc.evaluate(result, table, timing=True))
    assert [row[:8] for row in measured] == brute_force_matching.evaluate(rules, rows, options)
    assert [row[8:] for row in measured] == list(map(pytest.approx, brute_force_matching.delays(rules, rows, options)))
    asked = {"include_seen": True, "live": rng.random() < 0.5}
    advised = sorted(tuples(rsc.recommend(result, table, **asked)))
    assert advised == brute_force_matching.recommend(rules, rows, options, **asked)
    for x, y, *_ in rules[:3]:
        assert tuples(rsc.explain(result, table, x, y)) == brute_force_matching.explain(x + y, rows, options)
    sequences = brute_force.sequences_of(rows)
    wanted = [oracle.figures(oracle.peer_outcomes(x, y, sequences, options, 33, 1))[0] for x, y, *_ in rules[:3]]
    tested = rsc.evaluate(result, table, baseline="peers")
    assert tested["expected_support"].to_pylist()[:3] == pytest.approx(wanted, 1e-6)
