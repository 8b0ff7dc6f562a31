"""Discovering rules in process."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.discovery import splitting
from rsc_spark.discovery.splitting import Sample
from rsc_spark.engines.local.matching import map_chunks, map_on_threads
from rsc_spark.ingest.encode.prepare import load_and_prepare
from rsc_spark.matching.encoded_rules import EncodedRules, renumbered, with_delays
from rsc_spark.matching.measuring import PatternMeasurer
from rsc_spark.options.definitions import DiscoverOptions, Item
from rsc_spark.pipeline import discover as procedure
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Sizes
from rsc_spark.time_checks import checked


def discover(load: Callable[[], pa.Table], options: DiscoverOptions, monitor: Monitor) -> procedure.Discovery:
    with monitor.phase("read"):
        data = _InMemory(load, options)
    return procedure.discover(data, options, monitor, "local")


class _InMemory:
    """A `WholeInput`, which describes the methods."""

    def __init__(self, load: Callable[[], pa.Table], options: DiscoverOptions) -> None:
        self._database, self.facts = load_and_prepare(load, options, positions=True)
        ult, self._threads = self._database.ult, options.threads
        self.sizes = Sizes(ult.sequences, ult.events, int(ult.utilities.sum()), -1)

    def map_samples(self, function: Callable[[Sample], Int64Array], chunks: Iterable[Sample]) -> Iterable[Int64Array]:
        return checked(map_on_threads(function, chunks, self._threads))

    def count_items(self, named: list[Item]) -> tuple[int, pa.Array]:
        return len(self._database.vocabulary), self._database.vocabulary

    def bin_sizes(self, seed: int) -> Int64Array:
        return splitting.bin_sizes(self._database, seed)

    def in_bins(self, chosen: BoolArray, seed: int) -> list[SequenceDatabase]:
        return [splitting.in_bins(self._database, chosen, seed)]

    def totals(self, vocabulary: pa.Array, measurer: PatternMeasurer) -> Int64Array:
        database = SequenceDatabase(renumbered(self._database, vocabulary), vocabulary, self._database.keys)
        parts = map_chunks(lambda chunk: measurer.measure(chunk.ult), database, self._threads)
        return sum(checked(parts), measurer.empty_totals())

    def delays(self, rules: pa.Table) -> pa.Table:
        encoded = EncodedRules(rules)
        measurer = encoded.measurer()
        delays = map_chunks(lambda chunk: list(encoded.delays(measurer, chunk)), self._database, self._threads)
        return with_delays(rules, itertools.chain.from_iterable(checked(delays)))
