"""Spark cleans a table to exactly what the in-process engine does, however it is partitioned."""

import random
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from rsc_spark.engines.spark.blocks import from_block

from rsc_spark import InputError, mine, read
from rsc_spark.data.ult import OPEN_ENDED
from rsc_spark.ingest.columns.chunking import CHUNK_EVENTS
from rsc_spark.ingest.columns.size_limits import MAX_SEQUENCE_EVENTS
from rsc_spark.kinds import TOTAL_ORDER
from rsc_spark.options.definitions import InputOptions
from tests.support.cases import RETAIL_COLUMNS, events_table, random_rows
from tests.support.prepared import as_lists, prepare, prepared
from tests.support.value_forms import DIRTY_COUNTS, DIRTY_ROWS, ORDERS, UTILITIES, table_of


def frame_of(session, table):
    from rsc_spark.engines.spark import jobs

    return jobs.to_frame(session, table, rows_per_chunk=max(len(table) // 4, 1))


def ingested(frame, orders=False, **options):
    from rsc_spark.engines.spark.ingest import ingest

    result = ingest(frame, InputOptions(**options), orders=orders)
    databases = [from_block(row.block) for row in result.blocks.collect()]
    result.release()
    assert result.events == sum(database.ult.events for database in databases)
    assert result.total_utility == sum(database.ult.utilities.sum() for database in databases)
    assert result.heaviest_long_sequence == max(
        [-1, *(TOTAL_ORDER.heaviest_long_sequence(each.ult) for each in databases)]
    )
    assert all(database.keys.type == result.key_type for database in databases)
    return databases, result


def assert_agrees(frame, table, **options):
    databases, result = ingested(frame, **options)
    database, facts = prepared(table, **options)
    found = [pair for each in databases for pair in as_lists(each, result.facts).items()]
    assert (sorted(found), result.facts) == (list(as_lists(database, facts).items()), facts)
    return databases, facts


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


def test_every_form_is_read_as_in_process_whatever_the_sessions_zone(spark):
    table, orders, utilities = every_form()
    table = table.take(random.Random(0).sample(range(len(table)), len(table)))
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        assert_agrees(frame_of(spark, table), table, order_col=orders, utility_col=utilities)
    finally:
        spark.conf.unset("spark.sql.session.timeZone")


def test_one_partition_decides_the_formats_of_all(spark):
    rows = [(key, f"0{day}/0{4 - day}/2024", day, "1,250") for key in range(8) for day in (1, 2, 3)]
    table = events_table([*rows, (9, "13/01/2024", 1, "0,5")])
    assert_agrees(frame_of(spark, table), table, max_gap="30d")
    with pytest.raises(InputError, match=r"ambiguous.*--decimal-mark"):
        ingested(frame_of(spark, table[:-1]))


def test_invalid_rows_are_counted_over_all_partitions(spark):
    frame = frame_of(spark, events_table(DIRTY_ROWS))
    assert assert_agrees(frame, events_table(DIRTY_ROWS), on_invalid="drop")[1].dropped_rows == DIRTY_COUNTS
    with pytest.raises(InputError, match="15 of 17 rows are invalid"):
        ingested(frame)


def test_options_shape_events_alike_over_connect(connect):
    rows = [(f"{seed}/{row[0]}", *row[1:]) for seed in range(30) for row in random_rows(random.Random(seed))]
    table, prices = events_table(rows), pa.table({"item": range(7), "price": [1, 0.5, 2, 3, 0.125, 1, 1]})
    options = {"exclude": [1], "repeats": "max", "max_gap": 4, "max_step_gap": 2}
    databases, result = ingested(frame_of(connect, table), True, external_utility=frame_of(connect, prices), **options)
    database, facts = prepare(table, InputOptions(external_utility=prices, **options), orders=True)
    assert [as_lists(each, result.facts) for each in databases] == [as_lists(database, facts)]
    assert (databases[0].orders, databases[0].orders.type) == (database.orders, result.order_type)


@pytest.mark.parametrize("keys", [[0, 1, 2, 3], [3, 0, 2, 1], [5, 6, 7, 5]])
def test_lists_are_shuffled_only_when_ids_repeat_and_share_one_scale(spark, keys):
    items = [[[1, 2], [3]], [[2]], [[3], [], [1]], [[2], [4]]]
    table = pa.table(
        {"sequence": keys, "item": items, "utility": [[[1, 2], [3]], [[4]], [[5], [], [6]], [[0.25], [7]]]}
    )
    databases, _ = assert_agrees(frame_of(spark, table), table)
    assert (len(databases) == 1) == (len(set(keys)) < 4)


def test_baskets_in_cells_with_compound_ids_are_cut_into_sessions(spark):
    cells = ["caf\u00e9, tea", "jam", "tea", "jam, x", "tea", "jam", "tea, jam", "cafe\u0301"]
    days = [20240131, 20240201, 20240301, 20240302] * 2
    table = pa.table({"user": list("uuuuvvvv"), "shop": [1] * 8, "order": days, "item": cells})
    options = {"sequence_col": ["user", "shop"], "item_separator": ",", "session_gap": "7d", "utility_col": None}
    (database,), facts = assert_agrees(frame_of(spark, table), table, max_gap=1, exclude=["x"], **options)
    assert (facts.shape, database.vocabulary.to_pylist()) == ("baskets", ["caf\u00e9", "jam", "tea"])
    assert database.keys.to_pylist() == ["u / 1 / 1", "u / 1 / 2", "v / 1 / 1", "v / 1 / 2"]
    with pytest.raises(InputError, match="rows of a Spark DataFrame have none"):
        ingested(frame_of(spark, table_of()), order_col=None)


def test_accents_and_compound_items_are_judged_over_all_blocks(spark):
    table = pa.table({"item": [["caf\u00e9"], ["a / b"], ["a"], ["cafe\u0301"]], "kind": ["k", "c", "b / c", "k"]})
    databases, _ = ingested(frame_of(spark, table), utility_col=None)
    assert len(databases) > 1
    assert {item for each in databases for item in each.vocabulary.to_pylist()} == {"a", "a / b", "caf\u00e9"}
    with pytest.raises(InputError, match="would both read 'a / b / c'"):
        ingested(frame_of(spark, table), item_col=["item", "kind"], utility_col=None)


def test_blocks_keep_positions(spark):
    from rsc_spark.engines.spark.ingest import ingested

    frame = frame_of(spark, table_of([1700000000000, 1700000000500, 1700000060000]))
    with ingested(frame, InputOptions(max_gap="1s"), "test", positions=True) as data:
        (database,) = (from_block(row.block) for row in data.blocks.collect())
    assert (data.facts.position_unit, database.positions.tolist()) == ("seconds", [0, 0.5, 60])
    assert database.ult.reach.tolist() == [1, 1, OPEN_ENDED]


def test_transform_gives_each_row_the_prediction_of_its_session(spark):
    from rsc_spark.ml import RSCModel

    columns = {"user": ["u"] * 3, "shop": [1] * 3, "order": [0, 1, 50], "line": [1] * 3, "item": list("aba")}
    options = {"sequence_col": ["user", "shop"], "order_col": ["order", "line"], "session_gap": 9, "utility_col": None}
    model = RSCModel(mine(pa.table(columns), top_k=1, min_confidence=0, **options))
    found = model.transform(frame_of(spark, pa.table(columns)))
    assert found.columns == [*columns, "prediction"]
    assert sorted((row.order, row.prediction) for row in found.collect()) == [(0, []), (1, []), (50, ["b"])]
    lists = pa.table({"order": [[0, 1, 50]], "line": [[1] * 3], "item": [list("aba")]})
    assert [row.prediction for row in model.transform(frame_of(spark, lists)).collect()] == [["b"]]


def test_lists_without_ids_and_empty_frames(spark):
    frame = frame_of(spark, pa.table({"sequence": [["a", "b"], ["a"], ["b"], ["b"]]}))
    databases, _ = ingested(frame, item_col="sequence", utility_col=None)
    assert len({key for database in databases for key in database.keys.to_pylist()}) == 4
    assert ingested(spark.createDataFrame([], "sequence int, order string, item string, utility int"))[0] == []


def test_a_large_input_comes_in_bounded_blocks_of_whole_sequences(spark, tmp_path):
    rng, rows = np.random.default_rng(0), 3 * CHUNK_EVENTS
    sizes = {"sequence": 20_000, "order": 30, "item": 50, "utility": 9}
    table = pa.table({name: rng.integers(size, size=rows) for name, size in sizes.items()})
    pq.write_table(table, tmp_path / "events.parquet")
    databases, result = ingested(spark.read.parquet(str(tmp_path / "events.parquet")))
    in_process = prepared(table)[0]
    assert len(databases) > 2 and max(database.ult.events for database in databases) <= CHUNK_EVENTS
    assert (result.sequences, result.events) == (in_process.ult.sequences, in_process.ult.events)
    assert (
        sum(database.ult.utilities @ database.ult.steps for database in databases)
        == in_process.ult.utilities @ in_process.ult.steps
    )


def test_totals_are_at_the_final_scale_and_omit_removed_repeats(spark):
    items, utilities = [[*range(10), 0], [1], [2], [3]], [[2.0] * 11, [0.25], [1.0], [1.0]]
    _, result = ingested(frame_of(spark, pa.table({"item": items, "utility": utilities})), repeats="max")
    assert (result.total_utility, result.heaviest_long_sequence) == (2225, 2000)


@pytest.mark.parametrize("merged_by_spark", [False, True])
def test_files_decoded_by_arrow_give_the_same_rows(spark, tmp_path, monkeypatch, merged_by_spark):
    from rsc_spark.engines.spark.input import arrow_scan, parquet_files

    monkeypatch.setattr(parquet_files, "SMALL_BYTES", 0 if merged_by_spark else 2**30)
    table = pa.table(
        {
            "sequence": pa.array(["a", "b", None, "a", "b", "a"]).dictionary_encode(),
            "order": pa.array([3000, 1000, 2000, 1000, 5000, 2000], pa.timestamp("ms", "Asia/Tokyo")),
            "item": pa.array([1, 2, 3, 4, 5, 6], pa.uint16()),
            "utility": [Decimal(text) for text in ("0.5", "1", "2", "3", "4", "5")],
        }
    )
    pq.write_table(table[:3], tmp_path / "1.parquet")
    pq.write_table(table[3:], tmp_path / "2.parquet")
    frame = read(str(tmp_path), spark)
    assert arrow_scan.scan_files(frame, {"item": pa.int32()})
    (direct,), result = ingested(frame, True, on_invalid="drop")
    (through_spark,), expected = ingested(frame.select("*"), True, on_invalid="drop")
    assert (result.facts, direct.orders) == (expected.facts, through_spark.orders)
    assert as_lists(direct, result.facts) == as_lists(through_spark, result.facts)
    assert (result.events, ingested(frame.where("item > 4"))[1].events) == (5, 2)


def test_a_file_is_decoded_over_connect(connect, tmp_path):
    table = events_table([(1, 1, "a", 2), (2, 1, "b", 3), (1, 2, "b", 4)])
    pq.write_table(table, tmp_path / "events.parquet")
    assert_agrees(read(str(tmp_path), connect), table)


def test_routes_reach_every_partition(spark):
    from rsc_spark.engines.spark.partitioning import partition_routes

    routes = spark.createDataFrame([(route,) for route in partition_routes(7)], "route int").repartition(7, "route")
    assert dict(routes.selectExpr("spark_partition_id()", "route").collect()) == dict(enumerate(partition_routes(7)))


@pytest.mark.parametrize(
    ("events", "cores", "partitions"), [(0, 2, 1), (600_000, 64, 64), (6_500_000, 3, 6), (41_000_000, 2, 21)]
)
def test_partitions_are_bounded_and_keep_the_cores_busy(spark, events, cores, partitions):
    from rsc_spark.engines.spark.grouping import partition_count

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
def test_equal_ids_share_a_bucket_and_rows_without_one_are_spread(spark, ids):
    from rsc_spark.engines.spark.grouping import _split_by_bucket

    from rsc_spark.ingest.columns.column_roles import ColumnRoles

    picks = [0, 1, 2] + [3] * 50
    table = pa.table({"id": ids.take(picks), "row": picks})
    split = _split_by_bucket(table, ColumnRoles("id", (), "row", (), 0, {}), 50)
    buckets = [rows["row"].to_pylist() for _, rows in split]
    assert [rows.count(3) for rows in buckets] == [1] * 50
    assert sum(0 in rows and 1 in rows for rows in buckets) == 1


def test_a_long_sequence_gets_its_own_block_and_a_longer_one_is_refused(spark):
    def frame(length):
        ids = f"if(id < {length}, 7, id) as sequence"
        return spark.range(length + 1000).selectExpr(ids, "id as order", "1 as item")

    databases, _ = ingested(frame(CHUNK_EVENTS + 1), utility_col=None)
    assert [each.ult.events for each in databases if 7 in each.keys.to_pylist()] == [CHUNK_EVENTS + 1]
    with pytest.raises(InputError, match="Sequence 7 has more than 2,000,000 events"):
        ingested(frame(MAX_SEQUENCE_EVENTS + 1), utility_col=None)


def test_a_missing_column_is_refused_before_any_job(spark):
    with pytest.raises(InputError, match="Did you mean 'item'"):
        ingested(frame_of(spark, table_of()), item_col="items")


def test_online_retail_explains_its_missing_customers_and_returns(spark, data_dir):
    frame = read(data_dir / "online-retail", spark)
    with pytest.raises(InputError, match=r"(?s)135,080 rows have no CustomerID.*8,905 rows have a negative"):
        ingested(frame, **RETAIL_COLUMNS | {"on_invalid": "error"})
