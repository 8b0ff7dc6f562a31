"""Spark gives the same discoveries and the same tests against a baseline as the in-process engine."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import rsc_spark as rsc
from rsc_spark.discovery import baselines, splitting
from tests.support.cases import PAPER_ROWS, events_frame
from tests.support.shoppers import Shop, simulate


def test_spark_gives_the_same_rules_and_figures(spark, monkeypatch):
    from rsc_spark.engines.spark import jobs

    table = simulate(Shop(shoppers=900, products=80, visits=6, basket=1.5, pairs=3, reach=0.2), 0).table
    table = table.set_column(2, "item", table["item"].cast(pa.string()))
    table = table.set_column(1, "order", pc.multiply(table["order"], 86_399))
    frame = jobs.to_frame(spark, table).repartition(2)
    # Only the driver reads these, so both engines take a part of each half, and make several panels.
    monkeypatch.setattr(splitting, "MAX_EVENTS", (4000, 5000))
    monkeypatch.setattr(baselines, "panel_count", lambda *_: 3)
    options = {"max_gap": 8_000_000, "measures": True, "seed": 4}
    local, on_spark = rsc.discover(table, **options), rsc.discover(frame, **options)
    assert on_spark.to_arrow().to_pylist() == local.rules.to_pylist() != []
    for name in ("tested_rules", "held_out_sequences", "items", "options", "nodes"):
        assert getattr(on_spark.summary, name) == getattr(local.summary, name)
    tested = jobs.collect(rsc.evaluate(local, frame, baseline="peers"))
    assert tested.to_pylist() == rsc.evaluate(local, table, baseline="peers").to_pylist()
    with pytest.raises(rsc.InputError, match="must fit task_memory"):
        rsc.evaluate(local, frame, baseline="peers", task_memory=1)


def test_spark_says_when_there_is_too_little_data(spark):
    with pytest.warns(rsc.RscWarning, match="too little data"):
        result = rsc.discover(events_frame(spark, PAPER_ROWS), targets="b")
    assert (result.rules.count(), result.rules.columns[-1]) == (0, "p90_delay")
