"""`evaluate`, `recommend` and `explain`, written straight from their definitions on top of `brute_force`."""

from fractions import Fraction

from tests.support import brute_force


def _patterns(rows, options):
    sequences = brute_force.sequences_of(rows, options.get("exclude"), options.get("repeats", "keep"))
    return sequences, brute_force.patterns_of(sequences, options.get("max_gap"), options.get("max_step_gap"))


def evaluate(rules, rows, options):
    sequences, patterns = _patterns(rows, options)
    answer = []
    for x, y, *_ in rules:
        best, with_x, with_y = (patterns.get(pattern, {}) for pattern in (x + y, x, y))
        confidence = len(best) / len(with_x) if with_x else None
        lift = confidence / (len(with_y) / len(sequences)) if with_x and with_y else None
        answer.append((x, y, float(sum(best.values())), len(best), len(with_x), confidence, len(with_y), lift))
    return answer


def recommend(rules, rows, options, k=5, include_seen=False):
    """Return rows of (sequence, rank, item, score, antecedent, consequent). `rules` must come best first."""
    sequences, patterns = _patterns(rows, options)
    answer = []
    for sequence, events in sorted(sequences.items()):
        best_rules = {}
        for x, y, utility, support, antecedent_support in rules:
            unmatched = [y[i] for i in range(len(y)) if sequence not in patterns.get(x + y[: i + 1], {})]
            if sequence in patterns.get(x, {}) and unmatched:
                score = float(Fraction(support, antecedent_support) * Fraction(utility) / support)
                if unmatched[0] not in best_rules or score > best_rules[unmatched[0]][0]:
                    best_rules[unmatched[0]] = (score, x, y)
        items = [item for item in best_rules if include_seen or item not in [event[2] for event in events]]
        items.sort(key=lambda item: (-best_rules[item][0], item))
        answer += [(sequence, rank, item, *best_rules[item]) for rank, item in enumerate(items[:k], 1)]
    return answer


def explain(pattern, rows, options):
    answer = []
    for sequence, events in _patterns(rows, options)[0].items():
        events = [event for event in events if event[2] in pattern]
        found = [
            (sum(event[3] for event in occurrence), tuple(event[1] for event in occurrence))
            for occurrence in brute_force.occurrences(events, options.get("max_gap"), options.get("max_step_gap"))
            if tuple(event[2] for event in occurrence) == pattern
        ]
        if found:
            utility, orders = min(found, key=lambda each: (-each[0], each[1][::-1]))
            answer.append((sequence, orders, float(utility)))
    return sorted(answer, key=lambda row: (-row[2], row[0]))
