"""The definitions of docs/meaning.md, written as plainly as possible. This shares no code with the product.

A row is (sequence, order, item, utility). A sequence is a list of events (step, order, item, utility).
"""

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


def occurrences(events, max_gap=None, max_step_gap=None, chosen=()):
    """Yield every way to choose distinct items in strictly increasing steps, within the gap limits."""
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
    """Return {pattern: {sequence: the utility of the pattern's best occurrence there}}."""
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
    """Return every rule as (antecedent, consequent, utility, support, antecedent_support), best first."""
    get = {name: value for name, value in options.items() if value is not None}.get
    sequences = sequences_of(rows, get("exclude"), get("repeats", "keep"))
    total = sum(event[3] for events in sequences.values() for event in events)
    min_utility = max(exact(get("min_utility", 0)), exact(get("min_utility_ratio", 0)) * total)
    patterns = patterns_of(sequences, get("max_gap"), get("max_step_gap"))
    rules = []
    for pattern, best in patterns.items():
        for cut in range(1, len(pattern)):
            x, y = pattern[:cut], pattern[cut:]
            if (
                sum(best.values()) >= min_utility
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
