"""A cluster gives the same discoveries, and the same tests against a baseline, as the in-process engine."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.discovery import baselines, screening, splitting
from tests.support.cases import PAPER_ROWS, events_table
from tests.support.engines import on
from tests.support.shoppers import Shop, simulate


@on("simulated", slow="spark connect")
@pytest.mark.parametrize("baseline", ["peers", "order"])
def test_a_cluster_gives_the_same_rules_and_figures(engine, monkeypatch, baseline):
    table = simulate(Shop(shoppers=900, products=80, visits=6, basket=1.5, pairs=3, reach=0.2), 0).table
    table = table.set_column(2, "item", table["item"].cast(pa.string()))
    table = table.set_column(1, "order", pc.multiply(table["order"], 86_399))
    # Only the driver reads these, so every engine takes a part of each half, and makes several panels and reducers.
    monkeypatch.setattr(splitting, "MAX_EVENTS", (4000, 5000))
    monkeypatch.setattr(baselines, "panel_count", lambda *_: 3)
    monkeypatch.setattr(tuning, "DELAYS_PER_PARTITION", 50)
    monkeypatch.setattr(tuning, "MAX_BYTES_REDUCED_ON_DRIVER", 0)
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_SPREAD_DISCOVERY", 0)
    options = {"max_gap": 8_000_000, "measures": True, "seed": 4, "baseline": baseline}
    local, found = rsc.discover(table, **options), engine.discover(table, **options)
    assert found.to_arrow().to_pylist() == local.rules.to_pylist() != []
    for name in ("tested_rules", "held_out_sequences", "items", "options", "nodes"):
        assert getattr(found.summary, name) == getattr(local.summary, name)
    tested = engine.evaluate(local, table, baseline=baseline)
    assert tested.to_pylist() == rsc.evaluate(local, table, baseline=baseline).to_pylist()
    with pytest.raises(rsc.InputError, match="must fit task_memory"):
        engine.evaluate(local, table, baseline=baseline, task_memory=1)


@on("simulated")
def test_a_screening_that_runs_out_of_work_ends_at_the_same_item_however_many_tasks_share_it(engine, monkeypatch):
    table = simulate(Shop(shoppers=900, products=80, visits=6, basket=1.5, pairs=3, reach=0.2), 0).table
    monkeypatch.setattr(tuning, "MIN_EVENTS_TO_SPREAD_DISCOVERY", 0)
    monkeypatch.setattr(screening, "MAX_WORK", 120_000)
    outcomes = []
    for call, threads in ((rsc.discover, 1), (rsc.discover, 7), (engine.discover, None)):
        with pytest.warns(rsc.RscWarning, match="did not look at what follows") as caught:
            result = call(table, threads=threads)
        outcomes.append((str(caught[0].message), result.summary.nodes, result.to_arrow().to_pylist()))
    assert outcomes[0] == outcomes[1] == outcomes[2]


@on("local simulated spark")
def test_too_little_data_is_named(engine):
    with pytest.warns(rsc.RscWarning, match="too little data"):
        rules = engine.discover(events_table(PAPER_ROWS), targets="b").to_arrow()
    assert (len(rules), rules.column_names[-1]) == (0, "p90_delay")


def test_an_empty_table_has_too_little_data(engine):
    with pytest.warns(rsc.RscWarning, match="too little data to discover rules: 0 sequences"):
        assert engine.discover(events_table([])).summary.rules == 0
