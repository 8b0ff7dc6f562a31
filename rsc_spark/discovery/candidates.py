"""Chooses the rules to test, on the exploration half. It starts from all frequent pairs, and grows surprising ones."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsc_spark.data.rules import Sets
from rsc_spark.discovery.patterns import items_of
from rsc_spark.discovery.rule_tester import RuleTester
from rsc_spark.discovery.screening import Monitor, Screen, ScreenTasks, Wanted, choose
from rsc_spark.discovery.significance import Evidence

# On the exploration half, a rule must reach the first p-value against the baseline to be tested or grown. The second is
# enough for its item to be added to other rules. The third is against the shorter rules, which is the weaker test.
_STRICT_LOG_P, _LOOSE_LOG_P, _LOG_P_AGAINST_SHORTER = math.log(0.005), math.log(0.05), math.log(0.15)
# For each length, the screening keeps this many rules for each candidate that is wanted.
_PAIRS_PER_CANDIDATE, _LONGER_PER_CANDIDATE = 8, 3
# The items of the rules that are tested at one length have at most this many events, added up over the rules.
_MAX_TEST_WORK = 2**27
_MAX_ANTECEDENTS = 4000
_FREQUENT_ANTECEDENTS = 300
_PARTNERS = 6


class Candidates(NamedTuple):
    rules: list[Sets]
    # These count the rules that were measured against the baseline, and the frequent items that were not followed.
    explored: int
    skipped_items: int


def choose_candidates(
    screen: Screen, tester: RuleTester, wanted: Wanted, lengths: range, quota: int, monitor: Monitor, tasks: ScreenTasks
) -> Candidates:
    """Return at most `quota` rules whose numbers of items are in `lengths`."""
    antecedents: list[Sets] = [((item,),) for item in screen.items.tolist()]
    # For each consequent, these are the items that most clearly lead to it.
    partners: dict[int, list[int]] = defaultdict(list)
    found: dict[Sets, Evidence] = {}
    explored, skipped_items = 0, screen.skipped_items
    for length in range(2, lengths.stop):
        screened = screen.run(
            antecedents, quota * (_PAIRS_PER_CANDIDATE if length == 2 else _LONGER_PER_CANDIDATE), monitor, tasks
        )
        work = np.cumsum([screen.item_events[items_of(rule)].sum() for rule in screened.surprising])
        rules = screened.surprising[: np.searchsorted(work, _MAX_TEST_WORK) + 1]
        explored += len(rules)
        promising = _promising(rules, tester)
        if length in lengths:
            found |= {rule: evidence for rule, evidence in promising.items() if _is_candidate(rule, evidence, wanted)}
        if length == 2:
            skipped_items += screened.skipped
            for (first,), (second,) in promising:
                partners[second].append(first)
        frequent = screened.frequent[:_FREQUENT_ANTECEDENTS] if length < max(lengths.start, 3) else []
        seeds = (rule for rule, evidence in promising.items() if evidence.log_p <= _STRICT_LOG_P)
        grown = (each for rule in seeds for each in _grown(rule, partners[rule[-1][0]][:_PARTNERS], wanted))
        antecedents = _first_distinct(filter(wanted.may_start, itertools.chain(frequent, grown)), _MAX_ANTECEDENTS)
        if not antecedents:
            break
    rules = list(found)
    surprise = np.array([-found[rule].log_p for rule in rules])
    value = np.array([screen.value(rule, found[rule].support) for rule in rules])
    return Candidates([rules[index] for index in choose(surprise, value, quota)], explored, skipped_items)


def _promising(rules: list[Sets], tester: RuleTester) -> dict[Sets, Evidence]:
    """Return the rules that seem to beat the baseline and the shorter rules, the most significant first."""
    evidence = dict(zip(rules, tester.against_baseline(rules), strict=True))
    rules = [rule for rule in rules if evidence[rule].log_p <= _LOOSE_LOG_P]
    log_ps = {
        rule: max(log_p, evidence[rule].log_p) for rule, log_p in zip(rules, tester.against_shorter(rules), strict=True)
    }
    return {
        rule: evidence[rule] for rule in sorted(rules, key=log_ps.__getitem__) if log_ps[rule] <= _LOG_P_AGAINST_SHORTER
    }


def _is_candidate(rule: Sets, evidence: Evidence, wanted: Wanted) -> bool:
    return (
        evidence.log_p <= _STRICT_LOG_P
        and evidence.adjusted_lift >= wanted.min_adjusted_lift
        and evidence.support >= wanted.min_confidence * evidence.antecedent_support
        and wanted.may_start(rule)
        and wanted.targets[rule[-1][0]]
    )


def _grown(rule: Sets, partners: list[int], wanted: Wanted) -> Iterator[Sets]:
    """Yield antecedents of one more item: the whole rule, and its antecedent with another lead to its consequent."""
    yield rule
    for item in partners:
        if not wanted.distinct_items or item not in items_of(rule):
            for place in range(len(rule)):
                yield from wanted.kind.with_item(rule[:-1], place, item)


def _first_distinct(patterns: Iterator[Sets], count: int) -> list[Sets]:
    distinct: dict[Sets, None] = {}
    for pattern in patterns:
        distinct[pattern] = None
        if len(distinct) == count:
            break
    return list(distinct)
