import itertools
import random

import numpy as np

from rsc_spark.data.arrays import offsets_of
from rsc_spark.data.rules import Rules
from rsc_spark.matching.closed import ClosedCandidates
from tests.support import brute_force, cases
from tests.support.seeds import seeds


def flat(rules):
    columns = []
    for part in (0, 1):
        columns.append(offsets_of(np.array([len(rule[part]) for rule in rules], np.int64)))
        columns.append(np.array([item for rule in rules for item in rule[part]], np.int32))
    return Rules(*columns, *(np.array([rule[measure] for rule in rules], np.int64) for measure in (2, 3, 4)))


def closed_rules(rules):
    return [rules[index] for index in ClosedCandidates(flat(rules)).closed()]


def arbitrary_rules(rng, count, items=6, supports=2):
    """Return distinct rules with random measures, which need not be possible in any database."""
    rules = {}
    for _ in range(count):
        pattern = rng.sample(range(items), rng.randint(2, min(items, 6)))
        pattern = tuple(sorted(pattern) if rng.random() < 0.7 else pattern)
        cut = rng.randint(1, len(pattern) - 1)
        rules[pattern[:cut], pattern[cut:]] = (rng.randint(0, 3), rng.randint(1, supports), rng.randint(3, 5))
    return [(*parts, *measures) for parts, measures in rules.items()]


def test_any_set_of_rules_is_filtered_as_the_definition_says():
    rng = random.Random(1)
    for _ in seeds(150, quick=40):
        rules = arbitrary_rules(rng, rng.choice([0, 1, 5, 30, 100]), rng.randint(2, 8), rng.randint(1, 3))
        assert closed_rules(rules) == brute_force.thin(rules)


def test_mined_rules_with_holes_are_filtered_as_the_definition_says():
    rng = random.Random(2)
    for _ in seeds(80, quick=20):
        rows = [(*row[:3], int(row[3] * 20)) for row in cases.random_rows(rng)]
        rules = brute_force.mine(rows, min_confidence=0.3, max_step_gap=rng.choice([None, 2]))
        rules = rng.sample(rules, min(len(rules), 100))
        assert closed_rules(rules) == brute_force.thin(rules)


def test_a_cover_may_be_many_items_longer():
    long, short = (tuple(range(40)), tuple(range(40, 80)), 9, 2, 2), ((7,), (50,), 9, 2, 2)
    assert closed_rules([short, long]) == [long]


def test_an_item_on_the_other_side_of_the_arrow_does_not_cover():
    rules = [((1,), (2,), 1, 1, 1), ((1, 2), (3,), 5, 1, 1)]
    assert closed_rules(rules) == rules


def test_many_rules_of_one_support_that_cover_nothing_all_stay():
    """The longer rules have lower utilities here. Comparing every pair would take 10 ** 10 steps."""
    patterns = [pattern for length in (8, 9) for pattern in itertools.combinations(range(18), length)]
    rules = [(pattern[:1], pattern[1:], 20 - len(pattern), 1, 1) for pattern in patterns]
    assert len(ClosedCandidates(flat(rules)).closed()) == len(rules) == 92_378


def test_covers_may_come_from_outside_the_candidates():
    rng = random.Random(3)
    for _ in range(40):
        rules = arbitrary_rules(rng, 80, supports=4)
        own, closed = rules[: rng.randint(0, 20)], brute_force.thin(rules)
        candidates = ClosedCandidates(flat(own))
        candidates.mark_covered_by(flat(rules[:30]))
        candidates.mark_covered_by(flat(rules[30:]))
        assert candidates.uncovered().tolist() == [index for index, rule in enumerate(own) if rule in closed]
