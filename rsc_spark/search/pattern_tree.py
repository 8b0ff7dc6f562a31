"""Turns found patterns into rules.

The kernel records patterns as a prefix tree of FOUND records. A pattern costs 32 bytes there, however long it is and
however many rules it has.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array, Records, offsets_of, record_type
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import JOINS_SET, Rules
from rsc_spark.jit.decorators import kernel

# A pattern that has rules, or a prefix of one. `parent` is the index of the pattern without its last item. It has a
# rule for each of the last `cuts` places between two sets that have at most `last_cut` items before them. A mere prefix
# has no cuts.
FOUND = record_type(parent="i4", item="i4", support="i4", length="i4", cuts="i4", last_cut="i4", utility="i8")
# What a task yields: a tree of patterns, or rules if they have been through a filter.
Found = Records | Rules


def count_rules(found: Found) -> int:
    return found.size if isinstance(found, Rules) else int(found["cuts"].sum())


def as_rules(found: Found) -> Iterator[Rules]:
    return iter([found]) if isinstance(found, Rules) else rule_batches(found)


def rule_counts(found: Records) -> Int64Array:
    """Return the number of rules of each pattern."""
    return found["cuts"].astype(np.int64)


def concat_trees(trees: Sequence[Records]) -> Records:
    """Join several trees into one. The parent of a first item is never followed, so it may point anywhere."""
    found = np.empty(sum(map(len, trees)), FOUND)
    start = 0
    for tree in trees:
        # NumPy would copy the records field by field.
        found[start : start + len(tree)].view(np.uint8)[:] = np.ascontiguousarray(tree).view(np.uint8)
        found["parent"][start : start + len(tree)] += start
        start += len(tree)
    return found


def rules_of(found: Records, patterns: Int64Array) -> Rules:
    """Return every rule of the patterns at the given indices."""
    chosen = found[patterns]
    counts = rule_counts(chosen)
    cuts = np.empty(counts.sum(), np.int64)
    _fill_cuts(found, patterns, cuts)
    antecedents, consequents = offsets_of(cuts), offsets_of(np.repeat(chosen["length"], counts) - cuts)
    rules = Rules(
        antecedents,
        np.empty(antecedents[-1], np.int32),
        consequents,
        np.empty(consequents[-1], np.int32),
        np.repeat(chosen["utility"], counts),
        np.repeat(chosen["support"].astype(np.int64), counts),
        np.empty(len(cuts), np.int64),
    )
    _fill_items(found, np.repeat(patterns, counts), rules)
    return rules


def rule_batches(found: Records, min_utility: int = 0) -> Iterator[Rules]:
    """Yield the rules that reach `min_utility`, in batches of bounded size."""
    patterns = np.flatnonzero((rule_counts(found) > 0) & (found["utility"] >= min_utility))
    for piece in np.split(patterns, _batch_starts(found, patterns)):
        if len(piece):
            yield rules_of(found, piece)


def rule_batches_best_first(found: Records) -> Iterator[Rules]:
    """Yield the rules best first. A batch exceeds the usual size only to keep equal utilities together."""
    patterns = np.flatnonzero(rule_counts(found) > 0)
    patterns = patterns[np.argsort(-found["utility"][patterns], kind="stable")]
    rising = -found["utility"][patterns]
    for piece in np.split(patterns, np.searchsorted(rising, rising[_batch_starts(found, patterns)])):
        if len(piece):
            rules = rules_of(found, piece)
            yield rules.take(best_first_order(rules))


def _batch_starts(found: Records, patterns: Int64Array) -> Int64Array:
    items = np.cumsum((rule_counts(found) * found["length"])[patterns])
    return np.searchsorted(items, np.arange(tuning.BATCH_ITEMS, items[-1] if len(items) else 0, tuning.BATCH_ITEMS))


@kernel
def _fill_cuts(found: Records, patterns: Int64Array, cuts: Int64Array) -> None:
    """List the antecedent length of each rule of the patterns. A cut never falls inside a set."""
    written = 0
    for pattern in patterns:
        index, end = pattern, written + found[pattern].cuts
        while written < end:
            cut = found[index].length - 1
            if cut <= found[pattern].last_cut and found[index].item < JOINS_SET:
                cuts[written] = cut
                written += 1
            index = found[index].parent


@kernel
def _fill_items(found: Records, patterns: Int64Array, rules: Rules) -> None:
    """Fill in each rule's items and antecedent support, by walking from its pattern up to the root."""
    for rule in range(len(patterns)):
        index = patterns[rule]
        for position in range(rules.consequent_offsets[rule + 1] - 1, rules.consequent_offsets[rule] - 1, -1):
            rules.consequent_items[position] = found[index].item
            index = found[index].parent
        rules.antecedent_support[rule] = found[index].support
        for position in range(rules.antecedent_offsets[rule + 1] - 1, rules.antecedent_offsets[rule] - 1, -1):
            rules.antecedent_items[position] = found[index].item
            index = found[index].parent
