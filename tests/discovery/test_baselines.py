"""The columns that `evaluate` adds with a baseline, against their definitions."""

import math
import random
from fractions import Fraction

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark.discovery import baselines, significance, splitting
from rsc_spark.discovery.patterns import encoded
from rsc_spark.matching.followers import FollowerCounter
from rsc_spark.options.definitions import InputOptions
from tests.support import brute_force, cases
from tests.support import brute_force_baselines as oracle
from tests.support.expected_warnings import may_warn
from tests.support.matching_cases import random_case, result_of
from tests.support.prepared import prepare
from tests.support.seeds import seeds


@pytest.mark.parametrize("baseline", ["peers", "order"])
@pytest.mark.parametrize("seed", seeds(40, quick=8))
def test_a_baseline_agrees_with_its_definition(monkeypatch, baseline, seed):
    rng = random.Random(seed)
    rows, options, rules, _ = random_case(rng)
    rules = rng.sample(rules, min(len(rules), 6))
    for copy in (1, 2):
        rows += [(sequence + 100 * copy, *rest) for sequence, *rest in cases.random_rows(rng)]
    size, panels = rng.choice([2, 3, 33]), rng.choice([1, 1, 2])
    monkeypatch.setattr(baselines, "GROUP_SIZE", size)
    monkeypatch.setattr(baselines, "panel_count", lambda *_: panels)
    monkeypatch.setattr(baselines, "_EVENTS_PER_CHUNK", rng.choice([1, 20, 1000]))
    found = rsc.evaluate(result_of(rules, options), cases.events_table(rows), baseline=baseline).to_pydict()

    sequences = brute_force.sequences_of(rows, options.get("exclude"), options.get("repeats", "keep"))
    outcomes = (
        oracle.peer_outcomes(x, y, sequences, options, size, panels)
        if baseline == "peers"
        else oracle.order_outcomes(x, y, sequences, options)
        for x, y, *_ in rules
    )
    wanted = list(map(oracle.figures, outcomes))
    for column, name in enumerate(["expected_support", "adjusted_lift", "p_value"]):
        assert found[name] == pytest.approx([each[column] for each in wanted], 1e-6), name
    assert found["q_value"] == pytest.approx(oracle.q_values([each[2] for each in wanted]), 1e-6)


@may_warn("exclude names items that are not in the data")
@pytest.mark.parametrize("seed", seeds(40, quick=8))
def test_the_screening_counts_supports_exactly(seed):
    rng = random.Random(seed)
    rows, options, rules, _ = random_case(rng)
    reading = {name: value for name, value in options.items() if name in InputOptions.__dataclass_fields__}
    database, _ = prepare(cases.events_table(rows), InputOptions(**reading))
    items = database.vocabulary.to_pylist()
    sequences = brute_force.sequences_of(rows, options.get("exclude"), options.get("repeats", "keep"))
    patterns = brute_force.patterns_of(sequences, options | {"distinct_items": False})
    counter = FollowerCounter(database.ult, len(items), 9)
    for x, *_ in rules[:10]:
        found = counter.count(encoded([[items.index(item) for item in each] for each in brute_force.as_sets(x)]))
        wanted = [len(patterns.get((*x, (item,) if options.get("itemsets") else item), ())) for item in items]
        assert (found.supports.tolist(), len(found.variety)) == (wanted, len(patterns[x]))


def test_the_tails_are_exact_even_where_they_are_tiny():
    for hits, trials, mean in [(3, 10, 0.1), (10, 10, 9), (60, 100, 50), (200, 300, 3)]:
        wanted = oracle.binomial_tail(hits, trials, Fraction(mean) / trials)
        log_wanted = math.log(wanted.numerator) - math.log(wanted.denominator)
        assert significance.log_binomial_tail(hits, trials, mean) == pytest.approx(log_wanted)
    for hits, draws, marked, total in [(4, 4, 4, 8), (25, 27, 60, 85), (9, 12, 10, 14)]:
        ways = sum(math.comb(marked, n) * math.comb(total - marked, draws - n) for n in range(hits, draws + 1))
        found = significance.log_hypergeometric_tail(hits, draws, marked, total)
        assert math.exp(found) == pytest.approx(ways / math.comb(total, draws))


def test_an_id_is_hashed_as_its_text():
    ids = ["", "7", "70", "é / 2"]
    assert splitting.hash_ids(pa.array(["x", *ids])[1:], 5).tolist() == [oracle.hash_of(each, 5) for each in ids]
    assert splitting.hash_ids(pa.array([7, 70]), 5).tolist() == [oracle.hash_of(each, 5) for each in ids[1:3]]


def test_an_unknown_baseline_is_refused():
    result = result_of(cases.PAPER_RULES, cases.PAPER_OPTIONS)
    with pytest.raises(rsc.InputError, match="baseline must be one of 'peers', 'order'"):
        rsc.evaluate(result, cases.events_table(cases.PAPER_ROWS), baseline="shuffle")
