"""The definitions of docs/meaning.md, written as plainly as possible. This shares no code with the product.

A row is (sequence, order, item, utility). A sequence is a list of events (step, order, item, utility).
A pattern is a tuple of items, or with `itemsets` a tuple of ascending tuples of items.
"""

import itertools
from collections import defaultdict
from fractions import Fraction


def exact(number):
    return Fraction(str(number))


def sequences_of(rows, exclude=None, repeats="keep"):
    """Return each sequence's events, after merging duplicate rows and applying `exclude` and `repeats`."""
    merged = defaultdict(lambda: defaultdict(Fraction))
    for sequence, order, item, utility in rows:
        if item not in (exclude or ()):
            merged[sequence][order, item] += exact(utility)
    sequences = {}
    for sequence, utilities in merged.items():
        orders = sorted({order for order, _ in utilities})
        events = sorted((orders.index(order), order, item, u) for (order, item), u in utilities.items())
        if repeats != "keep":
            preference = (lambda e: e[0]) if repeats == "first" else (lambda e: (-e[3], e[0]))
            events = [e for e in events if e == min((f for f in events if f[2] == e[2]), key=preference)]
        sequences[sequence] = events
    return sequences


def occurrences(events, options, chosen=()):
    """Yield every way to choose groups of events, each in one step and the steps rising, within all limits."""
    get = options.get
    used = {event[2] for group in chosen for event in group} if get("distinct_items", True) else ()
    for (step, order), in_step in itertools.groupby(events, lambda event: event[:2]):
        if chosen:
            steps, gap = step - chosen[-1][0][0], exact(order) - exact(chosen[-1][0][1])
            if (
                steps <= 0
                or (get("max_step_gap") is not None and steps > get("max_step_gap"))
                or (get("max_gap") is not None and gap > exact(get("max_gap")))
                or (get("min_gap") is not None and gap < exact(get("min_gap")))
                or (get("max_span") is not None and exact(order) - exact(chosen[0][0][1]) > exact(get("max_span")))
            ):
                continue
        free = [event for event in in_step if event[2] not in used]
        for size in range(1, len(free) + 1 if get("itemsets") else 2):
            for group in itertools.combinations(free, size):
                yield (*chosen, group)
                yield from occurrences(events, options, (*chosen, group))


def pattern_of(occurrence, options):
    sets = tuple(tuple(event[2] for event in group) for group in occurrence)
    return sets if options.get("itemsets") else tuple(item for (item,) in sets)


def utility_of(occurrence):
    return sum(event[3] for group in occurrence for event in group)


def as_sets(pattern):
    return tuple(each if isinstance(each, tuple) else (each,) for each in pattern)


def items_of(pattern):
    return [item for items in as_sets(pattern) for item in items]


def patterns_of(sequences, options):
    """Return {pattern: {sequence: the utility of the pattern's best occurrence there}}."""
    found = defaultdict(dict)
    for sequence, events in sequences.items():
        for occurrence in occurrences(events, options):
            best = found[pattern_of(occurrence, options)]
            best[sequence] = max(best.get(sequence, 0), utility_of(occurrence))
    return dict(found)


def is_subsequence(short, long):
    rest = iter(as_sets(long))
    return all(any(set(items) <= set(others) for others in rest) for items in as_sets(short))


def with_one_item_fewer(pattern):
    for place, element in enumerate(pattern):
        is_larger = isinstance(element, tuple) and len(element) > 1
        for rest in [(each,) for each in itertools.combinations(element, len(element) - 1)] if is_larger else [()]:
            yield (*pattern[:place], *rest, *pattern[place + 1 :])


def measures_of(x, y, patterns, sequences):
    """Return the consequent support, lift and improvement of a rule that occurs."""

    def confidence(antecedent):
        holders = patterns.get(antecedent, ()) if antecedent else sequences
        return Fraction(len(patterns.get(antecedent + y, ())), len(holders)) if holders else 0

    return (
        len(patterns[y]),
        confidence(x) / confidence(()),
        confidence(x) - max(map(confidence, with_one_item_fewer(x))),
    )


def thin(rules):
    """Return the closed rules, which are those that no other rule covers."""

    def covers(longer, shorter):
        return (
            longer != shorter
            and longer[3] == shorter[3]
            and longer[2] >= shorter[2]
            and Fraction(longer[3], longer[4]) >= Fraction(shorter[3], shorter[4])
            and is_subsequence(shorter[0], longer[0])
            and is_subsequence(shorter[1], longer[1])
        )

    return [rule for rule in rules if not any(covers(other, rule) for other in rules)]


def best_first(rules):
    return sorted(rules, key=lambda r: (-r[2], -Fraction(r[3], r[4]), -r[3], r[0], r[1]))


def mine(rows, **options):
    """Return every rule as (antecedent, consequent, utility, support, antecedent_support), best first.

    With `measures` or a filter on them, the consequent support, lift and improvement follow.
    """
    options = {name: value for name, value in options.items() if value is not None}
    get = options.get
    sequences = sequences_of(rows, get("exclude"), get("repeats", "keep"))
    total = sum(event[3] for events in sequences.values() for event in events)
    min_utility = max(exact(get("min_utility", 0)), exact(get("min_utility_ratio", 0)) * total)
    patterns = patterns_of(sequences, options)
    rules = []
    for pattern, best in patterns.items():
        if sum(best.values()) < min_utility or len(best) < get("min_support", 1):
            continue
        for cut in range(1, len(pattern)):
            x, y = pattern[:cut], pattern[cut:]
            before, after = items_of(x), items_of(y)
            if (
                Fraction(len(best), len(patterns[x])) >= exact(get("min_confidence", 0.6))
                and get("min_length", 2) <= len(before + after) <= get("max_length", len(before + after))
                and len(before) <= get("max_antecedent", len(before))
                and len(after) <= get("max_consequent", len(after))
                and any(item in get("starts", before) for item in as_sets(x)[0])
                and all(item in get("targets", after) for item in after)
            ):
                rules.append((x, y, sum(best.values()), len(best), len(patterns[x])))
    if get("measures") or "min_lift" in options or "min_improvement" in options:
        rules = [(*rule, *measures_of(*rule[:2], patterns, sequences)) for rule in rules]
        rules = [r for r in rules if r[6] >= exact(get("min_lift", 0)) and r[7] >= exact(get("min_improvement", -1))]
    rules = best_first(rules)[: get("top_k")]
    rules = thin(rules) if get("closed") else rules
    return [(x, y, float(u), *rest[:3], *map(float, rest[3:])) for x, y, u, *rest in rules]
