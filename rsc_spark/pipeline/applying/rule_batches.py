"""Cuts a result's rules into batches that each fit a task. Each batch is then matched against all of the blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.arrays import Int64Array, offsets_of
from rsc_spark.engines.protocol import OutputTable
from rsc_spark.kinds import RuleKind
from rsc_spark.output import rule_table


def rule_batches(kind: RuleKind, rules: OutputTable, max_bytes: float) -> Iterator[tuple[pa.Table, bool]]:
    """Yield at least one batch, each with whether it is the last. The rules are best first, from batch to batch too."""
    reader = rules.batches()
    pending, size = [reader.schema.empty_table().select(rule_table.COLUMNS)], 0
    for batch in reader:
        pending.append(pa.Table.from_batches([batch]).select(rule_table.COLUMNS))
        size += int(bytes_by_rule(kind, pending[-1]).sum()) if max_bytes < math.inf else 0
        while size > max_bytes and sum(map(len, pending)) > 1:
            table = pa.concat_tables(pending)
            offsets = offsets_of(bytes_by_rule(kind, table))
            count = max(int(np.searchsorted(offsets, max_bytes, "right")) - 1, 1)
            yield table.slice(0, count), False
            pending, size = [table.slice(count)], size - int(offsets[count])
    yield pa.concat_tables(pending), True


def items_and_batches(
    kind: RuleKind, rules: OutputTable, max_bytes: float
) -> tuple[pa.Array, Iterator[tuple[pa.Table, bool]]]:
    """Return the distinct items of all rules, and their `rule_batches`. Rules that fit one batch are read only once."""
    batches = rule_batches(kind, rules, max_bytes)
    first, is_last = next(batches)
    items = rule_table.distinct_items(first, kind)
    for batch, _ in batches:
        items = pa.concat_arrays([items, rule_table.distinct_items(batch, kind)]).unique().sort()
    return items, iter([(first, True)]) if is_last else rule_batches(kind, rules, max_bytes)


def bytes_by_rule(kind: RuleKind, rules: pa.Table) -> Int64Array:
    items = np.diff(kind.item_offsets(rules["antecedent"]) + kind.item_offsets(rules["consequent"]))
    return tuning.BYTES_PER_RULE + tuning.BYTES_PER_RULE_ITEM * items
