"""The Spark reader gives the rows that the in-process one gives."""

import gzip
import random
import re
from datetime import datetime, timezone

import pytest

from rsc_spark import InputError, RscError, RscWarning, read
from rsc_spark.ingest.readers.read_options import applied_to_lookups, lookup_options
from rsc_spark.ingest.readers.read_table import item_names, read_table
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.file_forms import in_any_order, save
from tests.support.seeds import slow_except
from tests.support.spark_fixtures import setting


def read_frame(spark, *inputs, format=None):
    return read(inputs, spark, format)


def rows_of(frame):
    from rsc_spark.engines.spark import jobs

    with jobs.job_description(frame.sparkSession, "test"):
        return in_any_order(jobs.collect(frame).to_pylist())


def split_size(spark, size):
    return setting(spark, "spark.sql.files.maxPartitionBytes", str(size))


@may_warn("Skipped as a title")
def test_every_form_of_delimited_text_gives_the_clean_rows(spark, tmp_path):
    folder = save(tmp_path, {"0.csv": forms.CLEAN, **forms.DELIMITED})
    with pytest.warns(RscWarning, match="Windows-1252"):
        frame = read_frame(spark, folder)
    assert rows_of(frame) == in_any_order(forms.RECORDS * (len(forms.DELIMITED) + 1))


def test_every_form_of_json_lines_gives_the_clean_rows_over_connect(connect, tmp_path):
    frame = read_frame(connect, save(tmp_path, forms.JSON_LINES))
    assert rows_of(frame) == in_any_order(forms.RECORDS * len(forms.JSON_LINES))


@pytest.mark.parametrize("name", slow_except(forms.FOLDERS, "spmf", "partitioned csv", "parquet files that differ"))
def test_folders_give_the_rows_and_columns_that_they_give_in_process(spark, tmp_path, name):
    files, expected = forms.FOLDERS[name]
    folder = save(tmp_path, files)
    with setting(spark, "spark.sql.session.timeZone", "Europe/Berlin"):
        frame, table = read_frame(spark, folder), read_table([folder])
        assert rows_of(frame) == in_any_order(table.to_pylist()) == in_any_order(expected)
    assert (frame.columns, item_names(frame)) == (table.column_names, item_names(table))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spmf", "parquet files that differ"])
def test_folders_are_read_over_connect(connect, tmp_path, name):
    files, expected = forms.FOLDERS[name]
    frame = read_frame(connect, save(tmp_path, files))
    assert rows_of(frame) == in_any_order(expected)
    assert item_names(frame) == ({"1": "tea"} if name == "spmf" else {})


@pytest.mark.slow
def test_int96_times_and_times_finer_than_a_microsecond_are_kept(spark, tmp_path):
    save(tmp_path, {"old.parquet": forms.INT96, "fine.parquet": forms.FINE_TIMES})
    assert [row["time"] for row in rows_of(read_frame(spark, tmp_path / "old.parquet"))] == [
        moment.replace(tzinfo=timezone.utc) for moment in (forms.NOON, datetime(9999, 12, 31))
    ]
    assert [row["time"] for row in rows_of(read_frame(spark, tmp_path / "fine.parquet"))] == [
        "2024-03-31 02:30:00.000000001",
        "2024-03-31 02:30:00.000000002",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parquet without an ending", "parquet from pandas"])
def test_large_parquet_goes_to_sparks_reader_where_that_can_take_it(spark, tmp_path, monkeypatch, name):
    monkeypatch.setattr("rsc_spark.engines.spark.input.parquet_files.SMALL_BYTES", 0)
    files, expected = forms.FOLDERS[name]
    assert rows_of(read_frame(spark, save(tmp_path, files), format="parquet")) == in_any_order(expected)


@may_warn("Read as Windows-1252", "Skipped as a title")
def test_files_cut_inside_quoted_fields_lose_nothing(spark, tmp_path):
    rows = forms.random_rows(random.Random(1), 600)
    rows[400][1] = "long\n" * 1500 + "end"
    text = "A title\n" + forms.delimited([["a", "b", "c"], *rows], delimiter=";") + "short;row\n"
    folder = save(tmp_path, {"a.csv": text.encode("cp1252"), "b.csv": text.encode("utf-16")})
    with split_size(spark, 2500):
        frame = read_frame(spark, folder)
        found = rows_of(frame)
    assert sorted(list(row.values())[:3] for row in found if row["a"]) == sorted(rows * 2)
    lines = [re.search(r"line (\d+)", row["_malformed_row"])[1] for row in found if not row["a"]]
    assert lines == [str(text.count("\n"))] * 2


@pytest.mark.slow
def test_sequences_and_bad_lines_are_numbered_through_the_splits_of_a_file(spark, tmp_path):
    text = "".join(f"# note\n{number}[1] -1 -2\n" for number in range(100))
    save(tmp_path, {"good.spmf": text, "bad.spmf": text + "oops\n"})
    with split_size(spark, 700):
        frame = read_frame(spark, tmp_path / "good.spmf")
        assert sorted((row["sequence"], *row["item"]) for row in rows_of(frame)) == [(n, n) for n in range(100)]
        with pytest.raises(InputError, match=r"bad\.spmf, line 201: cannot read 'oops'"):
            read_frame(spark, tmp_path / "bad.spmf")
    with pytest.raises(RscError, match="cut the input files in other places"):
        rows_of(frame.select("item"))


@pytest.mark.slow
def test_splits_that_move_between_the_passes_change_nothing(spark, tmp_path, monkeypatch):
    plain = "a,b\n" + "".join(f"{number},x\n" for number in range(300))
    save(tmp_path, {"plain.csv": plain, "broken.csv": plain.replace("x", '"x\n\n\ny"')})
    monkeypatch.setattr("rsc_spark.engines.spark.input.file_splits._MIN_SPLIT_BYTES", 0)
    for name in ("plain.csv", "broken.csv"):
        frame = read_frame(spark, tmp_path / name)
        with split_size(spark, 800):
            assert rows_of(frame) == in_any_order(read_table([str(tmp_path / name)]).to_pylist())
    spark.catalog.clearCache()


def test_globs_and_uris_find_their_files(spark, tmp_path):
    save(tmp_path, {"k=1/a.csv": "n\n1\n", "k=1/b.csv": "n\n2\n", "x/y/c.csv": "n\n3\n", "x/d.csv": "n\n4\n"})
    frame = read_frame(spark, f"file://{tmp_path}/k=1/a.csv", f"{tmp_path}/k*/[ab].csv", f"{tmp_path}/x/**/*.csv")
    assert rows_of(frame) == [{"n": str(number)} for number in (1, 2, 3, 4)]
    with pytest.raises(InputError, match="does not exist"):
        read_frame(spark, tmp_path / "absent.csv")


def test_a_delta_table_is_not_read_as_plain_parquet(spark, tmp_path):
    with pytest.raises(InputError, match="Delta table"):
        read_frame(spark, save(tmp_path, {"a.parquet": forms.INT96, "_delta_log/0.json": "{}"}))


@pytest.mark.parametrize("name", slow_except(forms.REFUSED, "quote.csv", "cut.parquet"))
def test_bad_files_get_the_message_that_they_get_in_process(spark, tmp_path, name):
    content, message = forms.REFUSED[name]
    save(tmp_path, {name: content})
    with pytest.raises(InputError, match=message):
        read_frame(spark, tmp_path / name)


@pytest.mark.slow
def test_whole_files_and_read_options_give_the_rows_that_they_give_in_process(spark, tmp_path):
    files = {
        "a.zip": (forms.zipped({"a.csv": forms.CLEAN}), {}),
        "a.json": ('[{"a": 1},\n{"a": 2}]', {}),
        "a.xes": (forms.XES, {}),
        "a.xlsx": (forms.workbook([["id", "time"], [7, forms.NOON]]), {"sheet": 1}),
        "a.spmf": ("<0> 1 2 -1 <5> 3 -1 -2\n", {}),
        "b.csv": ('id,time,item\n1,2,"b\n1,3,c\n1,4,12"\n', {"format": "rfc4180"}),
        "a.csv": ("1,палатка\n".encode("cp1251"), {"header": False, "encoding": "cp1251"}),
    }
    for name, (content, options) in files.items():
        path = f"{save(tmp_path, {name: content})}/{name}"
        assert rows_of(read(path, spark, **options)) == in_any_order(read(path, **options).to_pylist())


@pytest.mark.slow
@may_warn("Each line is read as one sequence")
def test_logs_and_lists_are_numbered_through_the_splits_of_a_file(spark, tmp_path):
    visits = [f'10.0.0.{n} - - [03/Feb/2023:10:00:00 +0000] "GET /{n} HTTP/1.1" 200 7\n' for n in range(200)]
    paths = "map,tent,pay\ntent\nmat,map\n" * 500
    files = {
        "a.log.1": "".join([*visits, "restarting\n"]),
        "a.csv": paths,
        "a.zip": forms.zipped({"a.csv": paths}),
    }
    for name, content in files.items():
        path = f"{save(tmp_path, {name: content})}/{name}"
        with split_size(spark, 4000):
            found = [str(row).replace("file://", "").replace("file:", "") for row in rows_of(read(path, spark))]
        assert found == list(map(str, in_any_order(read(path).to_pylist())))


@pytest.mark.slow
def test_a_lookup_takes_the_commands_encoding_and_gzip_has_its_limit(spark, tmp_path):
    from rsc_spark.engines.spark.input.read_frame import read_and_describe

    repetitive = gzip.compress(b"id,item\n" + (b"u," + b"x" * 70_000 + b"\n") * 1000)
    save(tmp_path, {"names.csv": "1,палатка\n".encode("cp1251"), "a.csv.gz": repetitive})
    with applied_to_lookups("cp1251", None, ()):
        frame, _ = read_and_describe(spark, [f"{tmp_path}/names.csv"], None, lookup_options())
    assert rows_of(frame) == [{"1": "1", "2": "палатка"}]
    with pytest.raises(InputError, match="the text unpacks to more than 64 MiB"):
        read_frame(spark, tmp_path / "a.csv.gz")


def test_links_and_unfinished_output_add_no_rows(spark, tmp_path):
    save(tmp_path, {"a.csv": "n\n1\n", "_temporary/0/a.csv": "n\n2\n"})
    (tmp_path / "b.csv").symlink_to(tmp_path / "a.csv")
    with pytest.warns(RscWarning, match="_temporary"):
        frame = read_frame(spark, f"{tmp_path}/*", f"file://{tmp_path}/./a.csv")
    assert rows_of(frame) == [{"n": "1"}]
