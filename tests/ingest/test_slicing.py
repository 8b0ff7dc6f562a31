"""Reading and cleaning work in pieces. That bounds their memory and lets time limits stop them, and changes nothing."""

import random
import warnings
import weakref

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark import InputError, LimitError
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.ingest.values import slicing
from rsc_spark.ingest.values.encoded_columns import encode
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline import cleaning
from rsc_spark.pipeline.monitor import Monitor
from tests.support.cases import events_table
from tests.support.prepared import prepare
from tests.support.seeds import seeds
from tests.support.value_forms import ARROW_ORDERS, DIRTY_ROWS, ORDERS, UTILITIES, table_of


def outcome(table, options):
    """Everything that preparing a table gives, raises and warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            database, facts = prepare(table, InputOptions(**options), orders=True, positions=True)
            arrays = [(array.dtype, array.tolist()) for array in (*database.ult, database.positions)]
            found = (arrays, database.vocabulary, database.keys, database.orders, facts)
        except InputError as error:
            found = str(error)
    return found, [str(each.message) for each in caught]


def assert_same_in_pieces(monkeypatch, rows_per_piece, table, **options):
    whole = outcome(table, options)
    with monkeypatch.context() as patch:
        patch.setattr(slicing, "SLICE_ROWS", rows_per_piece)
        assert outcome(pa.Table.from_batches(table.to_batches(7), table.schema), options) == whole
    return whole[0]


def random_table(rng, shape):
    def column(*choices):
        usual, odd = rng.choice(choices)
        return lambda: rng.choice(odd if rng.random() < 0.04 else usual)

    key = column((range(9), [None]), ([f"c{n}" for n in range(12)], ["NULL", " "]))
    order = column(
        (range(12), [None]), (["1", "2", "2.0", "5", "7", "11"], ["2.25", "x"]), ([0.0, 1, 4, 9], [-0.0, 0.5])
    )
    item = column((range(6), [None]), (["a", "b", "c", "1", "caf\u00e9"], ["cafe\u0301", ""]))
    utility = column(
        (range(9), [-1, None]),
        ([1.0, 2.5, 0.0], [1e-9, 0.125, -0.0]),
        (["1", "2,5"], ["0,125", "x", "9" * 17, "9" * 30]),
    )
    rows = []
    for _ in range(rng.randint(1, 60 if shape == "events" else 20)):
        row, length = {"sequence": key(), "order": order(), "tie": rng.randint(0, 1)}, rng.randint(0, 4)
        if shape == "events":
            row |= {"item": item(), "utility": utility()}
        else:
            row |= {"item": [item() for _ in range(length)], "utility": [utility() for _ in range(length)]}
        if shape == "sequences":
            row["order"] = [order() for _ in range(length)]
        rows.append(row)
    table = pa.Table.from_pylist(rows)
    return table.sort_by("sequence") if rng.random() < 0.3 else table


OPTIONS = {
    "order_col": [None, ["order", "tie"]],
    "sequence_col": [["sequence", "tie"]],
    "utility_col": [None, ["utility", "utility"]],
    "external_utility": [{"a": 0.5, "b": 2, "1": 0.01, "2": 3, "3": 1}],
    "exclude": [["1"]],
    "repeats": ["max", "first"],
    "on_invalid": ["error"],
    "on_missing_utility": ["zero"],
    "on_negative_utility": ["zero"],
    "utility_decimals": [0, 18],
    "session_gap": [1, 3],
    "max_gap": [2, 5],
    "max_step_gap": [1, 2],
    "min_gap": [1, 2],
    "max_span": [3, 6],
}


@pytest.mark.parametrize("shape", ["events", "baskets", "sequences"])
def test_seeded_tables_are_cleaned_alike_in_pieces(monkeypatch, shape):
    cleaned, cases = 0, seeds(80, quick=20)
    for rng in map(random.Random, cases):
        options = {name: rng.choice(choices) for name, choices in OPTIONS.items() if rng.random() < 0.25}
        options = {"shape": shape, "on_invalid": "drop"} | options
        found = assert_same_in_pieces(monkeypatch, rng.choice([2, 5, 9]), random_table(rng, shape), **options)
        cleaned += not isinstance(found, str)
    assert len(cases) / 2 < cleaned < len(cases)


def test_every_form_of_value_is_read_alike_in_pieces(monkeypatch):
    for cells, gap in (ORDERS | ARROW_ORDERS).values():
        assert not isinstance(assert_same_in_pieces(monkeypatch, 1, table_of(cells), max_gap=gap), str)
    for cells, _ in UTILITIES.values():
        assert not isinstance(assert_same_in_pieces(monkeypatch, 1, table_of(utility=cells)), str)
    assert "15 of 17 rows are invalid" in assert_same_in_pieces(monkeypatch, 1, events_table(DIRTY_ROWS))


def test_times_of_different_forms_are_read_alike_in_pieces(monkeypatch):
    times = [f"2024-01-0{day} 09:00" for day in range(1, 6)] + ["13/01/2024", "9999-01-01", "1/2/2024 9:00Z", None]
    table = pa.table({"sequence": [1] * 9, "order": times, "item": range(9), "utility": [1] * 9})
    assert assert_same_in_pieces(monkeypatch, 1, table, on_invalid="drop")[-1].valid_rows == 8


@pytest.mark.parametrize("cells", [[1.5, None, -0.0, 0.0, float("nan")], ["b", None, "a", ""], range(50)])
def test_a_column_is_encoded_alike_in_pieces(monkeypatch, cells):
    column = pa.array(sorted(random.Random(0).choices(cells, k=70), key=str) * 2)
    whole = encode(column)
    monkeypatch.setattr(slicing, "SLICE_ROWS", 2)
    values, codes = encode(column)
    assert (str(values.to_pylist()), codes.tolist()) == (str(whole.values.to_pylist()), whole.codes.tolist())


def test_utilities_that_overflow_only_together_are_refused(monkeypatch):
    table = table_of(utility=["0.000001", "1" + "0" * 14, "1"])
    assert "could overflow" in assert_same_in_pieces(monkeypatch, 1, table)


def test_the_table_is_gone_before_the_events_are_sorted(monkeypatch):
    sources, build = [], cleaning.build_database

    def load():
        ids = np.array([1, 1, 2])
        sources.append(weakref.ref(ids))
        return table_of().set_column(0, "sequence", pa.array(ids))

    def checked_build(valid):
        assert sources[0]() is None
        return build(valid)

    monkeypatch.setattr(cleaning, "build_database", checked_build)
    assert cleaning.clean_input(ThreadWorkers(1), load, InputOptions()).events == 3


@pytest.mark.parametrize(("limit", "message"), [("timeout", "timeout"), ("time_budget", "Not even the shortest")])
def test_a_time_limit_stops_cleaning_between_two_pieces(monkeypatch, limit, message):
    from rsc_spark.ingest.encode import ult_builder

    groups, build, check = [], ult_builder._build_group, Monitor.check_time

    def check_late_after_one_group(monitor):
        if groups:
            monitor._started -= 7200
            monitor._deadline -= 7200
        check(monitor)

    monkeypatch.setattr(slicing, "SLICE_ROWS", 2)
    monkeypatch.setattr(ult_builder, "_build_group", lambda *given: groups.append(1) or build(*given))
    monkeypatch.setattr(Monitor, "check_time", check_late_after_one_group)
    with pytest.raises(LimitError, match=rf"{message}.*\(reading\)"):
        rsc.mine(events_table([(key, 1, 1, 1) for key in range(20)]), top_k=1, **{limit: 3600})
    assert groups == [1]


def test_row_groups_are_read_a_few_at_a_time(tmp_path, monkeypatch):
    table = pa.table({"n": range(23), "item": pa.array(list("ab" * 12)[:23]).dictionary_encode(), "list": [[1]] * 23})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=2)
    monkeypatch.setattr("rsc_spark.ingest.readers.parquet._ROWS_PER_READ", 10)
    assert rsc.read(tmp_path / "a.parquet").to_pylist() == table.to_pylist()
