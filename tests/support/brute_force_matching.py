"""`evaluate`, `recommend` and `explain`, written straight from their definitions on top of `brute_force`."""

import math
from collections import defaultdict

from tests.support import brute_force


def _patterns(rows, options):
    sequences = brute_force.sequences_of(rows, options.get("exclude"), options.get("repeats", "keep"))
    return sequences, brute_force.patterns_of(sequences, options)


def evaluate(rules, rows, options):
    sequences, patterns = _patterns(rows, options)
    answer = []
    for x, y, *_ in rules:
        best, with_x, with_y = (patterns.get(pattern, {}) for pattern in (x + y, x, y))
        confidence = len(best) / len(with_x) if with_x else None
        lift = len(best) * len(sequences) / (len(with_x) * len(with_y)) if with_x and with_y else None
        answer.append((x, y, float(sum(best.values())), len(best), len(with_x), confidence, len(with_y), lift))
    return answer


def _occurrences(events, options):
    found = defaultdict(list)
    for occurrence in brute_force.occurrences(events, options):
        found[brute_force.pattern_of(occurrence, options)].append(occurrence)
    return found


def delays(rules, rows, options):
    """Return the median and the 90th percentile of each rule's delays."""
    by_sequence = [_occurrences(events, options) for events in _patterns(rows, options)[0].values()]
    answer = []
    for x, y, *_ in rules:
        ends = [
            min((each[-1][0][1], -each[len(x) - 1][0][1]) for each in found[x + y])
            for found in by_sequence
            if x + y in found
        ]
        ordered = sorted(end + negated for end, negated in ends)
        ranks = [(len(ordered) - 1) * share for share in (0.5, 0.9)]
        answer.append(
            tuple(
                ordered[math.floor(rank)] * (1 - rank % 1) + ordered[math.ceil(rank)] * (rank % 1) if ordered else None
                for rank in ranks
            )
        )
    return answer


def _is_live(occurrence, orders, options):
    """`orders` are those of all steps of the sequence."""
    limits = {
        "max_gap": orders[-1] - occurrence[-1][0][1],
        "max_span": orders[-1] - occurrence[0][0][1],
        "max_step_gap": len(orders) - occurrence[-1][0][0],
    }
    return all(options.get(name) is None or needed <= options[name] for name, needed in limits.items())


def _missing_items(items, events, after_step):
    """Leave out the items of the latest step that has the most of them without having all."""
    by_step = defaultdict(set)
    for step, _, item, _ in events:
        if step > after_step and item in items:
            by_step[step].add(item)
    partial = [(len(held), step, held) for step, held in by_step.items() if len(held) < len(items)]
    return set(items) - max(partial, default=(0, 0, set()))[2]


def recommend(rules, rows, options, k=5, include_seen=False, live=False):
    """Return rows of (sequence, rank, item, score, antecedent, consequent). `rules` must come best first."""
    answer = []
    for sequence, events in sorted(_patterns(rows, options)[0].items()):
        found, best_rules = _occurrences(events, options), {}
        orders = sorted({row[1] for row in rows if row[0] == sequence and row[2] not in (options.get("exclude") or ())})
        for x, y, utility, _, antecedent_support, *_ in rules:
            matched = next((i for i in range(len(y)) if x + y[: i + 1] not in found), None)
            if x not in found or matched is None:
                continue
            so_far = found[x + y[:matched]]
            if live and not any(_is_live(occurrence, orders, options) for occurrence in so_far):
                continue
            score = brute_force.exact(utility) / antecedent_support
            first_end = min(occurrence[-1][0][0] for occurrence in so_far)
            for item in _missing_items(brute_force.as_sets(y)[matched], events, first_end):
                if item not in best_rules or score > best_rules[item][0]:
                    best_rules[item] = (score, x, y)
        items = [item for item in best_rules if include_seen or item not in [event[2] for event in events]]
        items.sort(key=lambda item: (-best_rules[item][0], item))
        for rank, item in enumerate(items[:k], 1):
            answer.append((sequence, rank, item, float(best_rules[item][0]), *best_rules[item][1:]))
    return answer


def explain(pattern, rows, options):
    answer = []
    for sequence, events in _patterns(rows, options)[0].items():
        events = [event for event in events if event[2] in brute_force.items_of(pattern)]
        found = [
            (brute_force.utility_of(occurrence), tuple(event[1] for group in occurrence for event in group))
            for occurrence in _occurrences(events, options)[pattern]
        ]
        if found:
            utility, orders = min(found, key=lambda each: (-each[0], each[1][::-1]))
            answer.append((sequence, orders, float(utility)))
    return sorted(answer, key=lambda row: (-row[2], row[0]))
