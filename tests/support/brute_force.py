"""The definitions, written as slowly and plainly as possible. It shares no code with the product.

A row is (sequence, order, item, utility). A sequence is a list of events (step, order, item, utility).
"""

from collections import defaultdict
from fractions import Fraction


def exact(number):
    return Fraction(str(number))


def sequences_of(rows, exclude=None, repeats="keep"):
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


def occurrences(events, max_gap=None, max_step_gap=None, chosen=()):
    """Every way to pick distinct items in later and later steps."""
    for event in events:
        step, order, item, _ = event
        if chosen and (
            step <= chosen[-1][0]
            or item in [e[2] for e in chosen]
            or (max_gap is not None and exact(order) - exact(chosen[-1][1]) > exact(max_gap))
            or (max_step_gap is not None and step - chosen[-1][0] > max_step_gap)
        ):
            continue
        yield (*chosen, event)
        yield from occurrences(events, max_gap, max_step_gap, (*chosen, event))


def patterns_of(sequences, max_gap=None, max_step_gap=None):
    """pattern -> {sequence: utility of its best occurrence there}"""
    found = defaultdict(dict)
    for sequence, events in sequences.items():
        for occurrence in occurrences(events, max_gap, max_step_gap):
            best = found[tuple(e[2] for e in occurrence)]
            best[sequence] = max(best.get(sequence, 0), sum(e[3] for e in occurrence))
    return dict(found)


def is_subsequence(short, long):
    rest = iter(long)
    return all(item in rest for item in short)


def thin(rules):
    def covers(big, small):
        return (
            big != small
            and big[3] == small[3]
            and big[2] >= small[2]
            and Fraction(big[3], big[4]) >= Fraction(small[3], small[4])
            and is_subsequence(small[0], big[0])
            and is_subsequence(small[1], big[1])
        )

    return [rule for rule in rules if not any(covers(other, rule) for other in rules)]


def best_first(rules):
    return sorted(rules, key=lambda r: (-r[2], -Fraction(r[3], r[4]), -r[3], r[0], r[1]))


def mine(rows, **options):
    """Every rule as (antecedent, consequent, utility, support, antecedent_support), best first."""
    get = {name: value for name, value in options.items() if value is not None}.get
    sequences = sequences_of(rows, get("exclude"), get("repeats", "keep"))
    total = sum(event[3] for events in sequences.values() for event in events)
    least = max(exact(get("min_utility", 0)), exact(get("min_utility_ratio", 0)) * total)
    patterns = patterns_of(sequences, get("max_gap"), get("max_step_gap"))
    rules = []
    for pattern, best in patterns.items():
        for cut in range(1, len(pattern)):
            x, y = pattern[:cut], pattern[cut:]
            if (
                sum(best.values()) >= least
                and len(best) >= get("min_support", 1)
                and Fraction(len(best), len(patterns[x])) >= exact(get("min_confidence", 0.6))
                and len(pattern) <= get("max_length", len(pattern))
                and len(x) <= get("max_antecedent", len(x))
                and len(y) <= get("max_consequent", len(y))
                and x[0] in get("starts", x)
                and all(item in get("targets", y) for item in y)
            ):
                rules.append((x, y, sum(best.values()), len(best), len(patterns[x])))
    rules = best_first(rules)[: get("top_k")]
    return [(x, y, float(u), s, sx) for x, y, u, s, sx in (thin(rules) if get("closed") else rules)]
