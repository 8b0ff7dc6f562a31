"""An engine that behaves as a cluster does, without a JVM, so that thousands of cases of its plans are cheap.

Its workers share no memory with the driver: every function and value passes through bytes. The input's rows start out
in random partitions, and values arrive in a random order wherever Spark promises none.
"""

import pickle
import random
from contextlib import nullcontext
from dataclasses import dataclass, replace

import pyarrow as pa
from pyspark import cloudpickle

from rsc_spark.data import codec
from rsc_spark.engines.local.engine import LocalEngine
from rsc_spark.engines.local.workers import ListDataset, ThreadWorkers


def _sent(value):
    return codec.decode(codec.encode(value))


@dataclass(frozen=True)
class _Dataset(ListDataset):
    def map_partitions(self, function, *shared):
        pickled = cloudpickle.dumps(function)
        return super().map_partitions(lambda *arguments: pickle.loads(pickled)(*arguments), *shared)

    def computed(self):
        self.workers.rounds += 1
        lists = [_sent(list(self.compute(_sent(values)))) for values in self.lists if values]
        self.workers.rng.shuffle(lists)
        return lists

    def drained(self):
        return self


class _Workers(ThreadWorkers):
    shares_memory = False

    def __init__(self, engine):
        super().__init__(engine.cores, engine)
        self.rng, self.rounds = engine.rng, 0

    def source(self, load, options):
        source = super().source(load, options)
        (table,) = source.tables.lists[0]
        if source.roles.sequence is None:
            table = table.append_column("row id", pa.array(range(len(table)), pa.int64()))
            roles = replace(source.roles, sequence="row id", types={**source.roles.types, "row id": pa.int64()})
            source = source._replace(roles=roles)
        rows = self.rng.sample(range(len(table)), len(table))
        parts = [table.take(rows[first :: self.cores]) for first in range(min(self.cores, len(rows)))]
        return source._replace(tables=self.spread(parts))

    def dataset(self, lists):
        return _Dataset(self, lists)

    def share(self, value):
        return _sent(value)


class SimulatedCluster(LocalEngine):
    name = "spark"

    def __init__(self, as_pandas=False, *, cores=2, seed=0):
        super().__init__(as_pandas)
        self.cores, self.rng = cores, random.Random(seed)

    def workers(self, threads, is_over=bool):
        self.last_workers = _Workers(self)
        return nullcontext(self.last_workers)
