"""The `engine` fixture, with which a test is written once and runs on every engine.

By default it runs in process and on the simulated cluster, and under `--all` on classic Spark too. `on` chooses others.
"""

import math
from unittest import mock

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.engines import choice
from tests.support.seeds import seeds

_ON_JVM = ("spark", "connect")


def _params(quick, slow):
    marks = {kind: [pytest.mark.spark] * (kind in _ON_JVM) for kind in (*quick, *slow)}
    return [pytest.param(kind, marks=own + [pytest.mark.slow] * (kind in slow)) for kind, own in marks.items()]


def on(quick="", slow=""):
    """A mark that names a test's engines, among local, simulated, spark and connect. The `slow` ones need `--all`."""
    return pytest.mark.parametrize("engine", _params(quick.split(), slow.split()), indirect=True)


without_jvm = on("local simulated")
on_every_engine = on("local simulated spark", slow="connect")
on_clusters = on("simulated", slow="spark")


@pytest.fixture(params=_params(["local", "simulated"], ["spark"]))
def engine(request, monkeypatch):
    # A cluster has two cores here, and divides even a tiny input between them.
    monkeypatch.setattr(tuning, "MIN_PARTITION_EVENTS", 1)
    monkeypatch.setattr(tuning, "CORES_IF_UNKNOWN", 2)
    return EngineUnderTest(request.param, request.getfixturevalue(request.param) if request.param in _ON_JVM else None)


class EngineUnderTest:
    """Makes the public calls on one engine. They take Arrow tables, and all but a `Result` come back as those.

    `threads` is left out on Spark and sets the cores of the simulated cluster. `task_memory` is left out in process.
    """

    def __init__(self, kind, session=None):
        self.kind, self.session, self.is_local = kind, session, kind == "local"
        self._calls = 0

    def seeds(self, count, *, quick, first=0):
        """The seeds of a test. Real Spark gets only the first few."""
        return seeds(3, quick=1, first=first) if self.session else seeds(count, quick=quick, first=first)

    def table(self, table):
        """The engine's own form of an Arrow table. On Spark it has several partitions."""
        if not self.session or not isinstance(table, pa.Table):
            return table
        from rsc_spark.engines.spark import jobs

        return jobs.to_frame(self.session, table, rows_per_chunk=max(math.ceil(len(table) / 2), 1))

    def workers(self):
        return (self._simulated(2) if self.kind == "simulated" else choice.engine_for_session(self.session)).workers(2)

    def mine(self, table, **options):
        return self._call(rsc.mine, self.table(table), **options)

    def discover(self, table, **options):
        return self._call(rsc.discover, self.table(table), **options)

    def inspect(self, table, **options):
        return self._call(rsc.inspect, self.table(table), **options)

    def evaluate(self, result, table, **options):
        return self._fetched(self._call(rsc.evaluate, result, self.table(table), **options))

    def explain(self, result, table, *sides, **options):
        return self._fetched(self._call(rsc.explain, result, self.table(table), *sides, **options))

    def recommend(self, result, table, **options):
        """A cluster promises no order of these rows, so they are sorted there."""
        rows = self._fetched(self._call(rsc.recommend, result, self.table(table), **options))
        return rows if self.is_local else rows.sort_by([("sequence", "ascending"), ("rank", "ascending")])

    def _call(self, function, *arguments, **options):
        unused = options.pop("task_memory" if self.is_local else "threads", None)
        if self.kind != "simulated":
            return function(*arguments, **options)
        with mock.patch.object(choice, "LocalEngine", lambda as_pandas=False: self._simulated(unused or 2, as_pandas)):
            return function(*arguments, **options)

    def _simulated(self, cores, as_pandas=False):
        from tests.support.simulated_cluster import SimulatedCluster

        self._calls += 1
        return SimulatedCluster(as_pandas, cores=cores, seed=self._calls)

    def _fetched(self, rows):
        if not self.session:
            return rows
        from rsc_spark.engines.spark import jobs

        table = jobs.collect(rows)
        rows.unpersist()
        return table
