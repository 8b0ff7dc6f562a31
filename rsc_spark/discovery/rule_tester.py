"""Tests rules on one half of the sequences: against the baseline, and against the shorter rules inside them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rsc_spark.data.rules import Sets
from rsc_spark.discovery.baselines import ChanceCounter, ChunkMap
from rsc_spark.discovery.patterns import items_of, sides_of, with_one_item_fewer
from rsc_spark.discovery.significance import Evidence, evidence_of, log_binomial_tail, log_hypergeometric_tail, q_values
from rsc_spark.discovery.splitting import Sample

# A prediction is only a model, so a longer rule must do this many times as well as the rest of the shorter rule.
MIN_GAIN = 1.5


class RuleTester:
    def __init__(self, sample: Sample, baseline: str, item_count: int, map_chunks: ChunkMap) -> None:
        self._sample, self._baseline, self._item_count, self._map_chunks = sample, baseline, item_count, map_chunks
        self._known: dict[Sets, Evidence] = {}

    def against_baseline(self, rules: Sequence[Sets]) -> list[Evidence]:
        if new := list(dict.fromkeys(rule for rule in rules if rule not in self._known)):
            counter = ChanceCounter(self._baseline, *sides_of(new), self._item_count)
            self._known.update(zip(new, evidence_of(counter.count(self._sample, self._map_chunks)), strict=True))
        return [self._known[rule] for rule in rules]

    def against_shorter(self, rules: Sequence[Sets]) -> list[float]:
        """Return the log of each rule's largest p-value against a shorter rule. For two items it is minus infinity."""
        shorter = [self._shorter_rules(rule) for rule in rules]
        self.against_baseline([*rules, *(each for inside in shorter for each in inside)])
        return [
            max((self._log_p_against(rule, each) for each in inside), default=-math.inf)
            for rule, inside in zip(rules, shorter, strict=True)
        ]

    def confirm(self, rules: Sequence[Sets], fdr: float, min_adjusted_lift: float) -> dict[Sets, Evidence]:
        """Return the rules that pass. The false discovery rate is controlled for each of the two tests."""
        evidence = self.against_baseline(rules)
        passing = {
            rule: each
            for rule, each, q_value in zip(rules, evidence, q_values([each.log_p for each in evidence]), strict=True)
            if q_value <= fdr and each.adjusted_lift >= min_adjusted_lift
        }
        longer = [rule for rule in passing if len(items_of(rule)) > 2]
        failing = {
            rule for rule, q_value in zip(longer, q_values(self.against_shorter(longer)), strict=True) if q_value > fdr
        }
        return {rule: each for rule, each in passing.items() if rule not in failing}

    def _shorter_rules(self, rule: Sets) -> list[Sets]:
        """The shorter rules lack one item of the antecedent, or all but one."""
        antecedent, items = rule[:-1], items_of(rule[:-1])
        if len(items) == 1:
            return []
        shorter = [(*each, rule[-1]) for each in (*with_one_item_fewer(antecedent), *(((item,),) for item in items))]
        # Shuffling also breaks up the antecedent, so a rule would get the credit for the order within it.
        return [*shorter, antecedent] if self._baseline == "order" and len(antecedent) > 1 else shorter

    def _log_p_against(self, longer: Sets, inside: Sets) -> float:
        """Test whether a rule has more than its share of the sequences that hold a shorter one.

        Its share is the most that it would get from having the shorter rule's adjusted lift, or its chance of bringing
        on a consequent that would not have come anyway. Shuffles do not show how common the consequent is, so with them
        the shorter rule's confidence counts too.
        """
        rule, shorter, has_same_consequent = self._known[longer], self._known[inside], inside[-1] == longer[-1]
        predictions = [rule.expected]
        if shorter.excess > 0:
            predictions.append(rule.expected * shorter.adjusted_lift)
        if shorter.excess > 0 and has_same_consequent:
            effect = shorter.excess / (shorter.antecedent_support - shorter.expected)
            predictions.append(rule.expected + effect * (rule.antecedent_support - rule.expected))
        if shorter.support and has_same_consequent and self._baseline == "order":
            predictions.append(rule.antecedent_support * shorter.support / shorter.antecedent_support)
        return _log_p_of_share(rule, shorter, max(predictions), has_same_consequent)


def _log_p_of_share(rule: Evidence, shorter: Evidence, predicted: float, has_same_consequent: bool) -> float:
    if rule.support <= predicted:
        return 0.0
    rest, other_antecedents = shorter.support - rule.support, shorter.antecedent_support - rule.antecedent_support
    if rest < 0 or (has_same_consequent and other_antecedents < 0):
        # Under a gap limit, a sequence can hold a rule without holding one that lacks an item in the middle.
        is_large = rule.support >= MIN_GAIN * predicted
        return log_binomial_tail(rule.support, rule.antecedent_support, predicted) if is_large else 0.0
    if rule.support * (shorter.support - predicted) < MIN_GAIN * predicted * rest:
        return 0.0
    if not has_same_consequent:
        return log_binomial_tail(rule.support, shorter.support, predicted)
    # Fisher's test, after enlarging one of its two sides until the rule's side has the predicted share.
    share = predicted / shorter.support
    total = math.ceil(max(rule.antecedent_support / share, other_antecedents / (1 - share)) - 1e-9)
    return log_hypergeometric_tail(rule.support, shorter.support, math.ceil(share * total - 1e-9), total)
