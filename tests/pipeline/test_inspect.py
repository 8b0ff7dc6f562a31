"""A cluster reports of a table what the in-process engine does."""

import random
from dataclasses import replace

import rsc_spark as rsc
from rsc_spark import tuning
from tests.api.test_inspect import ROWS
from tests.support.cases import events_table, random_rows
from tests.support.engines import on


def assert_agrees(engine, rows):
    found = engine.inspect(events_table(rows))
    assert found == replace(rsc.inspect(events_table(rows)), detected=found.detected)


@on("simulated spark", slow="connect")
def test_invalid_rows_and_baskets_are_reported_alike(engine):
    assert_agrees(engine, ROWS)


@on("simulated", slow="spark")
def test_seeded_tables_are_reported_alike(engine, monkeypatch):
    monkeypatch.setattr(tuning, "PARTITION_EVENTS", 25)
    assert_agrees(engine, [])
    for seed in engine.seeds(100, quick=10):
        assert_agrees(engine, random_rows(random.Random(seed)))
