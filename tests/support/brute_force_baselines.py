"""The two baselines of docs/discover.md, in plain Python and exact fractions. This shares no code with the product."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction

from tests.support import brute_force

WORD = 2**64


def mix(value):
    value = (value + 0x9E3779B97F4A7C15) % WORD
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % WORD
    value = (value ^ value >> 27) * 0x94D049BB133111EB % WORD
    return value ^ value >> 31


def hash_of(sequence, seed=0):
    total = sum(mix((place * 256 + byte) ^ mix(seed)) for place, byte in enumerate(str(sequence).encode()))
    return mix(total % WORD ^ mix(seed))


def peer_groups(sequences, size, panels):
    classes = defaultdict(list)
    for key in sorted(sequences, key=lambda key: (len(sequences[key]), hash_of(key))):
        classes[mix(hash_of(key)) % panels, len(sequences[key]).bit_length()].append(key)
    for keys in classes.values():
        while len(keys) >= 2 * size:
            yield keys[:size]
            keys = keys[size:]
        yield keys


def _occurrences(events, pattern, options):
    events = [event for event in events if event[2] in brute_force.items_of(pattern)]
    return [
        each for each in brute_force.occurrences(events, options) if brute_force.pattern_of(each, options) == pattern
    ]


def _place(key, events, step):
    """The index of the event of a sequence that stands for one of its steps, plus a fraction, as a share of all."""
    before, inside = sum(event[0] < step for event in events), sum(event[0] == step for event in events)
    return (before + inside * Fraction(2 * (hash_of(key) % 2**16) + 1, 2**17)) / len(events)


def _completes(events, antecedent, start, end, options):
    """Could a consequent that is at these two shares of the events follow this occurrence of the antecedent?"""
    first, last = events[math.floor(start * len(events))], events[math.floor(end * len(events))]
    gap = first[1] - antecedent[-1][0][1]
    limits = {
        "max_gap": gap,
        "max_step_gap": first[0] - antecedent[-1][0][0],
        "max_span": last[1] - antecedent[0][0][1],
    }
    is_within = all(options.get(name) is None or distance <= options[name] for name, distance in limits.items())
    return gap > 0 and gap >= (options.get("min_gap") or 0) and is_within


def peer_outcomes(x, y, sequences, options, size=33, panels=1):
    """For each sequence that holds x, yield whether the rule holds, and whether it would with each peer's y."""
    for group in peer_groups(sequences, size, panels):
        places = {
            key: [
                (_place(key, sequences[key], each[0][0][0]), _place(key, sequences[key], each[-1][0][0]))
                for each in _occurrences(sequences[key], y, options)
            ]
            for key in group
        }
        for key in group:
            events = sequences[key]
            if found := _occurrences(events, x, options):
                others = [
                    any(_completes(events, each, *place, options) for each in found for place in places[peer])
                    for peer in group
                    if peer != key
                ]
                yield bool(_occurrences(events, x + y, options)), others


def _shuffled(key, events, number):
    steps = [list(group) for _, group in itertools.groupby(events, lambda event: event[0])]
    order = sorted(range(len(steps)), key=lambda place: mix(hash_of(key) ^ mix(number * 2**32 + place)) >> 33)
    return [(*step[0][:2], *event[2:]) for step, source in zip(steps, order, strict=True) for event in steps[source]]


def order_outcomes(x, y, sequences, options):
    for key, events in sequences.items():
        others = [bool(_occurrences(_shuffled(key, events, number), x + y, options)) for number in range(1, 17)]
        yield bool(_occurrences(events, x + y, options)), others


def binomial_tail(hits, trials, chance):
    return sum(math.comb(trials, n) * chance**n * (1 - chance) ** (trials - n) for n in range(hits, trials + 1))


def figures(outcomes):
    """Return the expected support, the adjusted lift and the p-value."""
    outcomes = list(outcomes)
    support = sum(holds for holds, _ in outcomes)
    expected = sum(Fraction(sum(others), len(others)) if others else holds for holds, others in outcomes)
    expected = max(expected, Fraction(1, 32)) if support else expected
    chances = [(holds, Fraction(holds + sum(others), 1 + len(others))) for holds, others in outcomes]
    trials = [(holds, chance) for holds, chance in chances if 0 < chance < 1]
    hits, mean = sum(holds for holds, _ in trials), sum(chance for _, chance in trials)
    p_value = binomial_tail(hits, len(trials), mean / len(trials)) if hits > mean else 1
    return float(expected), float(support / expected) if expected else None, float(p_value)


def q_values(p_values):
    ranked = sorted(p_values)
    return [min(q * len(ranked) / rank for rank, q in enumerate(ranked, 1) if q >= p) for p in p_values]
