"""Adds up figures by item, over blocks that each have a vocabulary of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import pyarrow as pa

from rsc_spark.engines.protocol import Dataset, T
from rsc_spark.pipeline.grouping import split_by_hash


def sum_by_item(tables: Dataset[pa.Table], finish: Callable[[pa.Table], T]) -> list[T]:
    """Add up tables whose first column is `item`. Return what `finish` makes of each reducer's share of the items.

    The driver thus never holds all items, unless `finish` keeps them.
    """
    partitions = tables.partitions
    if partitions > 1:
        routed = tables.flat_map(lambda table: split_by_hash(table, table["item"], partitions))
        tables = routed.exchange(partitions).map(lambda pair: pair[1])
    return tables.map_partitions(partial(_finish_partition, finish)).collect()


def added_up(tables: Sequence[pa.Table]) -> pa.Table:
    if len(tables) == 1:
        return tables[0]
    figures = tables[0].column_names[1:]
    sums = pa.concat_tables(tables).group_by("item", use_threads=False).aggregate([(name, "sum") for name in figures])
    return sums.select(["item", *(f"{name}_sum" for name in figures)]).rename_columns(tables[0].column_names)


def _finish_partition(finish: Callable[[pa.Table], T], tables: Iterator[pa.Table]) -> Iterable[T]:
    parts = list(tables)
    return [finish(added_up(parts))] if parts else []
