"""A cluster cleans a table to exactly what the in-process engine does, however it is partitioned."""

import random
from contextlib import nullcontext
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from rsc_spark import InputError, read, tuning
from rsc_spark.data.sequence_database import merged
from rsc_spark.data.ult import OPEN_ENDED
from rsc_spark.ingest.columns.size_limits import MAX_SEQUENCE_EVENTS
from rsc_spark.kinds import TOTAL_ORDER
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.grouping import partition_count, split_by_hash
from tests.ingest.test_slicing import OPTIONS, random_table
from tests.support.cases import RETAIL_COLUMNS, events_table, random_rows
from tests.support.cleaned import assert_agrees, by_sequence, cleaned, orders_by_sequence
from tests.support.engines import on, on_clusters
from tests.support.expected_warnings import may_warn
from tests.support.prepared import as_lists, prepare, prepared
from tests.support.spark_fixtures import setting
from tests.support.value_forms import DIRTY_COUNTS, DIRTY_ROWS, ORDERS, UTILITIES, table_of


def every_form():
    """Build a table with one column and one sequence for each form. In each sequence, only its own column varies."""
    forms = {f"order.{name}": cells for name, (cells, _) in ORDERS.items()}
    forms |= {f"utility `{name}`": cells for name, (cells, _) in UTILITIES.items()}
    columns = {"sequence": np.repeat(range(len(forms)), 3), "item": list("abc") * len(forms)}
    for own, (name, cells) in enumerate(forms.items()):
        cells = pa.array(cells)
        others = cells[:1] if name.startswith("order") else pa.array(["1"]).cast(cells.type)
        picks = [at if sequence == own else 3 for sequence in range(len(forms)) for at in range(3)]
        columns[name] = pa.concat_arrays([cells, others]).take(picks)
    return pa.table(columns), list(forms)[: len(ORDERS)], list(forms)[len(ORDERS) :]


@on("simulated spark")
def test_every_form_is_read_as_in_process_whatever_the_sessions_zone(engine):
    table, orders, utilities = every_form()
    table = table.take(random.Random(0).sample(range(len(table)), len(table)))
    with setting(engine.session, "spark.sql.session.timeZone", "America/New_York") if engine.session else nullcontext():
        assert_agrees(engine, table, order_col=orders, utility_col=utilities)


@may_warn(
    "exclude names items",
    ".*the id of an earlier row",
    "on_.* is unused",
    ".* rounds to zero",
    ".* the id 'NULL",
    "Every row was dropped",
)
@on("simulated")
@pytest.mark.parametrize("shape", ["events", "baskets", "sequences"])
def test_seeded_tables_are_cleaned_or_refused_alike(engine, monkeypatch, shape):
    outcomes = set()
    for rng in map(random.Random, engine.seeds(300, quick=20)):
        options = {name: rng.choice(choices) for name, choices in OPTIONS.items() if rng.random() < 0.25}
        options, table = {"shape": shape, "on_invalid": "drop"} | options, random_table(rng, shape)
        if options.get("order_col", "order") is None and shape != "sequences":
            continue  # The rows of a cluster have no order.
        monkeypatch.setattr(tuning, "CHUNK_EVENTS", rng.choice([3, 1000]))
        monkeypatch.setattr(tuning, "PARTITION_EVENTS", rng.choice([10, 1000]))
        try:
            prepared(table, **options)
        except InputError:
            outcomes.add("refused")
            with pytest.raises(InputError):
                cleaned(engine, table, **options)
        else:
            outcomes.add("cleaned")
            assert_agrees(engine, table, **options)
    assert outcomes == {"refused", "cleaned"}


@on("simulated spark")
def test_one_partition_decides_the_formats_of_all(engine):
    rows = [(key, f"0{day}/0{4 - day}/2024", day, "1,250") for key in range(8) for day in (1, 2, 3)]
    table = events_table([*rows, (9, "13/01/2024", 1, "0,5")])
    assert_agrees(engine, table, max_gap="30d")
    with pytest.raises(InputError, match=r"ambiguous.*--decimal-mark"):
        cleaned(engine, table[:-1])


def test_invalid_rows_are_counted_over_all_partitions(engine):
    table = events_table(DIRTY_ROWS)
    assert assert_agrees(engine, table, on_invalid="drop")[1].dropped_rows == DIRTY_COUNTS
    with pytest.raises(InputError, match="15 of 17 rows are invalid"):
        cleaned(engine, table)


@on("simulated connect")
def test_options_shape_events_alike(engine):
    rows = [(f"{seed}/{row[0]}", *row[1:]) for seed in range(30) for row in random_rows(random.Random(seed))]
    table, prices = events_table(rows), pa.table({"item": range(7), "price": [1, 0.5, 2, 3, 0.125, 1, 1]})
    options = {"exclude": [1], "repeats": "max", "max_gap": 4, "max_step_gap": 2}
    databases, result = cleaned(engine, table, orders=True, external_utility=engine.table(prices), **options)
    database, facts = prepare(table, InputOptions(external_utility=prices, **options), orders=True)
    assert by_sequence(databases, result.facts) == as_lists(database, facts)
    assert orders_by_sequence(databases) == orders_by_sequence([database])
    assert {each.orders.type for each in databases} == {database.orders.type, result.roles.order_type}


@may_warn(".*the id of an earlier row")
@pytest.mark.parametrize("keys", [[0, 1, 2, 3], [3, 0, 2, 1], [5, 6, 7, 5]])
def test_lists_of_one_id_are_joined_and_all_share_one_scale(engine, keys):
    items = [[[1, 2], [3]], [[2]], [[3], [], [1]], [[2], [4]]]
    table = pa.table(
        {"sequence": keys, "item": items, "utility": [[[1, 2], [3]], [[4]], [[5], [], [6]], [[0.25], [7]]]}
    )
    databases, _ = assert_agrees(engine, table)
    assert sum(each.ult.sequences for each in databases) == len(set(keys))


def test_baskets_in_cells_with_compound_ids_are_cut_into_sessions(engine):
    cells = ["caf\u00e9, tea", "jam", "tea", "jam, x", "tea", "jam", "tea, jam", "cafe\u0301"]
    days = [20240131, 20240201, 20240301, 20240302] * 2
    table = pa.table({"user": list("uuuuvvvv"), "shop": [1] * 8, "order": days, "item": cells})
    options = {"sequence_col": ["user", "shop"], "item_separator": ",", "session_gap": "7d", "utility_col": None}
    databases, facts = assert_agrees(engine, table, max_gap=1, exclude=["x"], **options)
    database = merged(databases, facts.item_type)
    assert (facts.shape, database.vocabulary.to_pylist()) == ("baskets", ["caf\u00e9", "jam", "tea"])
    assert sorted(by_sequence(databases, facts)) == ["u / 1 / 1", "u / 1 / 2", "v / 1 / 1", "v / 1 / 2"]


def test_accents_and_compound_items_are_judged_over_all_blocks(engine):
    table = pa.table({"item": [["caf\u00e9"], ["a / b"], ["a"], ["cafe\u0301"]], "kind": ["k", "c", "b / c", "k"]})
    databases, _ = cleaned(engine, table, utility_col=None)
    assert len(databases) > 1 or engine.is_local
    assert {item for each in databases for item in each.vocabulary.to_pylist()} == {"a", "a / b", "caf\u00e9"}
    with pytest.raises(InputError, match="would both read 'a / b / c'"):
        cleaned(engine, table, item_col=["item", "kind"], utility_col=None)


def test_blocks_keep_positions(engine):
    table = table_of([1700000000000, 1700000000500, 1700000060000])
    (database,), data = cleaned(engine, table, positions=True, max_gap="1s")
    assert (data.facts.position_unit, database.positions.tolist()) == ("seconds", [0, 0.5, 60])
    assert database.ult.reach.tolist() == [1, 1, OPEN_ENDED]


def test_lists_without_ids_and_empty_tables(engine):
    table = pa.table({"sequence": [["a", "b"], ["a"], ["b"], ["b"]]})
    databases, _ = cleaned(engine, table, item_col="sequence", utility_col=None)
    assert len({key for database in databases for key in database.keys.to_pylist()}) == 4
    databases, data = cleaned(engine, events_table([(1, "2024-01-01", "a", 1)])[:0])
    assert (data.events, by_sequence(databases, data.facts)) == (0, {})


@on_clusters
def test_a_large_input_comes_in_bounded_blocks_of_whole_sequences(engine, monkeypatch):
    monkeypatch.setattr(tuning, "PARTITION_EVENTS", 10_000)
    monkeypatch.setattr(tuning, "CHUNK_EVENTS", 7000)
    rng, sizes = np.random.default_rng(0), {"sequence": 2000, "order": 30, "item": 50, "utility": 9}
    table = pa.table({name: rng.integers(size, size=30_000) for name, size in sizes.items()})
    databases, _ = assert_agrees(engine, table)
    assert len(databases) > 2 and max(database.ult.events for database in databases) <= 10_000


def test_totals_are_at_the_final_scale_and_omit_removed_repeats(engine):
    items, utilities = [[*range(10), 0], [1], [2], [3]], [[2.0] * 11, [0.25], [1.0], [1.0]]
    databases, result = cleaned(engine, pa.table({"item": items, "utility": utilities}), repeats="max")
    assert (result.total_utility, max(TOTAL_ORDER.heaviest_long_sequence(each.ult) for each in databases)) == (
        2225,
        2000,
    )


@pytest.mark.parametrize(
    ("events", "cores", "partitions"),
    [(0, 2, 1), (600_000, 64, 10), (6_000_000, 64, 64), (6_500_000, 3, 6), (41_000_000, 2, 21)],
)
def test_partitions_are_bounded_and_keep_the_cores_busy(events, cores, partitions):
    assert partition_count(events, cores) == partitions


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([0.0, -0.0, 1.5, float("nan")]),
        pa.array(["a", "a", "b", " "]),
        pa.array([b"\xff", b"\xff", b"b", None]),
        pa.array([-1, -1, 2, None], pa.int8()),
        pa.array([1, 1, 2, None], pa.date32()),
        pa.array([True, True, False, None]),
        pa.array([Decimal(1), Decimal(1), Decimal(2), None]),
    ],
    ids=lambda ids: str(ids.type),
)
def test_equal_ids_share_a_bucket_and_rows_without_one_are_spread(ids):
    picks = [0, 1, 2] + [3] * 50
    table = pa.table({"id": ids.take(picks), "row": picks})
    split = split_by_hash(table, table["id"], 50)
    buckets = [rows["row"].to_pylist() for *_, rows in split]
    assert [rows.count(3) for rows in buckets] == [1] * 50
    assert sum(0 in rows and 1 in rows for rows in buckets) == 1


@on(slow="simulated spark")
def test_a_long_sequence_stays_whole_and_a_longer_one_is_refused(engine):
    def table(length):
        rows = np.arange(length + 1000)
        return pa.table({"sequence": np.where(rows < length, 7, rows), "order": rows, "item": np.ones_like(rows)})

    databases, _ = cleaned(engine, table(tuning.CHUNK_EVENTS + 1), utility_col=None)
    assert max(np.diff(each.ult.offsets).max() for each in databases) == tuning.CHUNK_EVENTS + 1
    with pytest.raises(InputError, match="Sequence 7 has more than 2,000,000 events"):
        cleaned(engine, table(MAX_SEQUENCE_EVENTS + 1), utility_col=None)


def test_a_missing_column_is_refused_before_any_job(engine):
    with pytest.raises(InputError, match="Did you mean 'item'"):
        cleaned(engine, table_of(), item_col="items")


@on(slow="simulated spark")
def test_online_retail_explains_its_missing_customers_and_returns(engine, data_dir):
    frame = read(data_dir / "online-retail", engine.session)
    with pytest.raises(InputError, match=r"(?s)135,080 rows have no CustomerID.*8,905 rows have a negative"):
        cleaned(engine, frame, **RETAIL_COLUMNS | {"on_invalid": "error"})
