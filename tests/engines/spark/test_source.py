"""How the rows of a DataFrame reach the tasks that clean them."""

from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rsc_spark import InputError, mine, read
from tests.support.cases import events_table, rule_list
from tests.support.cleaned import by_sequence, cleaned, orders_by_sequence
from tests.support.engines import on
from tests.support.prepared import as_lists, prepared
from tests.support.seeds import slow_except
from tests.support.value_forms import table_of


@on("spark")
@pytest.mark.parametrize("merged_by_spark", slow_except([False, True], False))
def test_files_decoded_by_arrow_give_the_same_rows(engine, tmp_path, monkeypatch, merged_by_spark):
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
    frame = read(str(tmp_path), engine.session)
    assert arrow_scan.scan_files(frame, {"item": pa.int32()})
    direct, result = cleaned(engine, frame, orders=True, on_invalid="drop")
    through_spark, expected = cleaned(engine, frame.select("*"), orders=True, on_invalid="drop")
    assert (result.facts, orders_by_sequence(direct)) == (expected.facts, orders_by_sequence(through_spark))
    assert by_sequence(direct, result.facts) == by_sequence(through_spark, result.facts)
    assert (result.events, cleaned(engine, frame.where("item > 4"))[1].events) == (5, 2)


@on(slow="connect")
def test_a_file_is_decoded_over_connect(engine, tmp_path):
    table = events_table([(1, 1, "a", 2), (2, 1, "b", 3), (1, 2, "b", 4)])
    pq.write_table(table, tmp_path / "events.parquet")
    blocks, data = cleaned(engine, read(str(tmp_path), engine.session))
    database, facts = prepared(table)
    assert (by_sequence(blocks, data.facts), data.facts) == (as_lists(database, facts), facts)


@on("spark")
def test_the_order_of_the_rows_cannot_be_asked_for(engine):
    with pytest.raises(InputError, match="rows of a Spark DataFrame have none"):
        cleaned(engine, table_of(), order_col=None)


def test_a_large_local_file_is_read_by_row_groups_and_never_fetched_whole(spark, tmp_path, monkeypatch):
    from rsc_spark.engines.spark.input import arrow_scan, parquet_files

    monkeypatch.setattr(arrow_scan, "_SPLIT_BYTES", 20_000)
    monkeypatch.setattr(parquet_files, "_USUAL_FOOTER_BYTES", 100)
    rows = [(sequence, order, (sequence * order) % 7, 1) for sequence in range(300) for order in range(10)]
    pq.write_table(events_table(rows), path := tmp_path / "a 100% [large] file.parquet", row_group_size=35)
    frame = read(path, spark)
    scan = arrow_scan.scan_files(frame, {"item": pa.int64()})
    assert (scan.rows, scan.frame.columns) == (len(rows), ["id"])
    assert scan.frame.count() > 1
    assert rule_list(mine(frame, top_k=20)) == rule_list(mine(events_table(rows), top_k=20))
