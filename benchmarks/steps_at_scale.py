"""The cost of a million rows in two steps of a run on Spark, as partitions and items become many. It needs no JVM.

python -m benchmarks.steps_at_scale
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks import purchases
from benchmarks.measuring import heading, row
from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.data.arrays import mix
from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.data.ult import Ult
from rsc_spark.data.vocabulary import Vocabulary
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline import grouping
from rsc_spark.pipeline.cleaning import clean_input
from rsc_spark.pipeline.numbering import numbered_block

_RNG = np.random.default_rng(0)


def cpu_seconds(run: Callable[[], Any]) -> float:
    """The least of five runs."""
    times = []
    for _ in range(5):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def packing(*, keeps_baskets: bool) -> None:
    """Each basket of groceries gets a random customer. If each row does, the packs compress worse."""
    rows = purchases.groceries().slice(0, tuning.CHUNK_EVENTS)
    keys = (
        np.asarray(rows["order"]).view(np.int64) + np.asarray(rows["sequence"])
        if keeps_baskets
        else np.arange(len(rows))
    )
    rows = rows.set_column(0, "sequence", pa.array((mix(keys.astype(np.uint64)) % 10**8).astype(np.int64)))
    roles = ThreadWorkers(1).source(lambda: rows, InputOptions()).roles

    def shuffled(routed: Iterable[tuple[int, int, pa.Table]]) -> tuple[list[pa.Table], int]:
        packs = [codec.encode(pack) for _, _, pack in routed]
        return list(map(codec.decode, packs)), sum(map(len, packs))

    def through_relays(partitions: int) -> tuple[list[pa.Table], int]:
        relays, each = grouping.relays_for(partitions)
        packs, size = shuffled(grouping.packs_of(roles, relays, rows))
        # One relay gets as many packs, of the same size, from that many chunks.
        packs, more = shuffled(grouping.passed_on(roles, relays, each, ((0, pack) for pack in packs)))
        return packs, size + more

    def direct(partitions: int) -> tuple[list[pa.Table], int]:
        return shuffled(grouping.packs_of(roles, partitions, rows))

    heading(
        "partitions, in baskets" if keeps_baskets else "partitions, in single rows",
        "CPU seconds to pack and unpack a million rows",
        "shuffled bytes a row",
    )
    for partitions in (20, 500, tuning.MAX_DIRECT_PARTITIONS, 5000, 50_000):
        run = partial(direct if partitions <= tuning.MAX_DIRECT_PARTITIONS else through_relays, partitions)
        row(partitions, cpu_seconds(run), run()[1] / len(rows))


def renumbering() -> None:
    """A partition of groceries is given the numbers of a vocabulary in which its own items are spread evenly."""
    (block,) = clean_input(ThreadWorkers(1), purchases.groceries, InputOptions()).blocks.collect()
    heading("items", "of them in the block", "CPU seconds for a million rows: integers", "texts")
    for items, own in ((len(block.vocabulary), None), (10**7, None), (10**7, 10**6)):
        ult = (
            block.ult
            if own is None
            else block.ult._replace(items=_RNG.integers(own, size=block.ult.events, dtype="i4"))
        )
        places = np.sort(_RNG.choice(items, own or len(block.vocabulary), replace=False))
        integers = pa.array(10**9 + 7 * np.arange(items))
        times = [_time_to_renumber(ult, known, known.take(places)) for known in (integers, integers.cast(pa.string()))]
        row(items, len(places), *times)


def _time_to_renumber(ult: Ult, known: pa.Array, own: pa.Array) -> float:
    vocabulary, block = Vocabulary(known), SequenceDatabase(ult, own, pa.nulls(0))
    return cpu_seconds(lambda: numbered_block(vocabulary, block).ult()) * 1e6 / ult.events


if __name__ == "__main__":
    packing(keeps_baskets=True)
    packing(keeps_baskets=False)
    renumbering()
