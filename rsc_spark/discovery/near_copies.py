"""Drops the confirmed rules that say much the same as another."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from rsc_spark.data.rules import Sets
from rsc_spark.discovery.patterns import contains, items_of
from rsc_spark.discovery.significance import Evidence

# A longer rule replaces one inside it if it has this share of that rule's support beyond what was expected. Less will
# do if the shorter rule is in its antecedent, since only its confidence then stands between their supports.
_SHARE_OF_EXCESS, _SHARE_IN_ANTECEDENT = 1 / 2, 1 / 3


def without_near_copies(rules: Mapping[Sets, Evidence]) -> set[Sets]:
    """Keep the most significant arrangement of the same items, unless a longer rule that is kept accounts for it."""
    best: dict[tuple[int, ...], Sets] = {}
    for rule in sorted(rules, key=lambda rule: (rules[rule].log_p, rule)):
        best.setdefault(tuple(sorted(items_of(rule))), rule)
    kept: set[Sets] = set()
    kept_by_item: dict[int, list[Sets]] = defaultdict(list)
    for items, rule in sorted(best.items(), key=lambda pair: -len(pair[0])):
        if not any(_accounts_for(other, rule, rules) for other in kept_by_item[items[0]]):
            kept.add(rule)
            for item in set(items):
                kept_by_item[item].append(rule)
    return kept


def _accounts_for(longer: Sets, shorter: Sets, rules: Mapping[Sets, Evidence]) -> bool:
    share = _SHARE_IN_ANTECEDENT if contains(longer[:-1], shorter) else _SHARE_OF_EXCESS
    return contains(longer, shorter) and rules[longer].excess >= share * rules[shorter].excess
