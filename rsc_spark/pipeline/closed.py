"""The `closed` option, for rules that stay on the workers. `matching/closed.py` defines when one rule covers another.

A covering rule has the same support, and its antecedent has the covered rule's first item. So rules are divided into
shards by those two, and each shard is sent the rules that could cover one of its own. No task holds many more rules
than `task_memory` allows, and the driver holds none.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Int32Array, Int64Array, concat_ranges, mix, offsets_of
from rsc_spark.data.rules import ITEM_MASK, Rules
from rsc_spark.engines.protocol import Dataset
from rsc_spark.kinds import RuleKind

# A support and an item are hashed into one of this many slots, and a shard is a run of slots or a part of one.
_SLOTS = 2**16


def keep_closed(kind: RuleKind, rules: Dataset[Rules], task_memory: int) -> Dataset[Rules]:
    offsets = offsets_of(rules.map(_bytes_by_slot).sum((_SLOTS,)))
    # A shard may take in the whole of a slot that it only overlaps, so it is planned at half its size.
    shard_bytes = max(task_memory // 2, 1)
    firsts, ends = offsets[:-1] // shard_bytes, -(-offsets[1:] // shard_bytes)
    counts = np.where(np.diff(offsets) > shard_bytes, ends - firsts, np.diff(offsets) > 0)
    partitions = int(min(max(ends[-1], 1), tuning.ON_CLUSTER.tasks_per_core * rules.workers.cores))
    routed = rules.flat_map(partial(_route, kind, firsts, counts, partitions))
    return routed.exchange(partitions).map_partitions(partial(_drop_covered, kind))


def _slots(supports: Int64Array, items: Int32Array) -> Int64Array:
    return (mix((supports << 32 | (items & ITEM_MASK)).astype(np.uint64)) % np.uint64(_SLOTS)).astype(np.int64)


def _own_slots(rules: Rules) -> Int64Array:
    return _slots(rules.support, rules.antecedent_items[rules.antecedent_offsets[:-1]])


def _bytes_by_slot(rules: Rules) -> Int64Array:
    sizes = tuning.BYTES_PER_RULE + tuning.BYTES_PER_RULE_ITEM * np.diff(
        rules.antecedent_offsets + rules.consequent_offsets
    )
    return np.bincount(_own_slots(rules), sizes, _SLOTS).astype(np.int64)


def _route(
    kind: RuleKind, firsts: Int64Array, counts: Int64Array, partitions: int, rules: Rules
) -> Iterator[tuple[int, int, Rules]]:
    """Slot s has counts[s] shards from firsts[s] on. A shard's own rules get an even key, and its covers the next."""
    # Covering is transitive, so a rule that is covered within this batch is not needed to cover others either.
    rules = rules.take(kind.closed_filter(rules).closed())
    own = _own_slots(rules)
    items = np.add.reduceat(mix(rules.consequent_items.astype(np.uint64)), rules.consequent_offsets[:-1])
    pieces = (mix(items + rules.utility.astype(np.uint64)) % counts[own].astype(np.uint64)).astype(np.int64)
    holders = np.repeat(np.arange(rules.size), np.diff(rules.antecedent_offsets))
    covered = _slots(rules.support[holders], rules.antecedent_items)
    keys = np.concatenate([2 * (firsts[own] + pieces), 2 * concat_ranges(firsts[covered], counts[covered]) + 1])
    rows = np.concatenate([np.arange(rules.size), np.repeat(holders, counts[covered])])
    keys, rows = np.divmod(np.unique(keys * rules.size + rows), rules.size)
    distinct, starts = np.unique(keys, return_index=True)
    for key, chosen in zip(distinct.tolist(), np.split(rows, starts)[1:], strict=True):
        yield key // 2 % partitions, key, rules.take(chosen)


def _drop_covered(kind: RuleKind, pairs: Iterator[tuple[int, Rules]]) -> Iterator[Rules]:
    for _, shard in itertools.groupby(pairs, lambda pair: pair[0] // 2):
        own, candidates = Rules.concat([]), None
        for key, parts in itertools.groupby(shard, itemgetter(0)):
            if key % 2 == 0:
                own = Rules.concat([rules for _, rules in parts])
                candidates = kind.closed_filter(own)
            elif candidates:
                for _, covers in parts:
                    candidates.mark_covered_by(covers)
        if candidates:
            yield own.take(candidates.uncovered())
