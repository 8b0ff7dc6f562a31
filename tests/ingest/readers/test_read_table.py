"""Files as people save them, read in process."""

import json
import os
import threading
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rsc_spark import InputError, RscWarning
from rsc_spark.ingest.readers.column_names import match_column, normalized_name
from rsc_spark.ingest.readers.read_table import item_names, read_and_describe, read_table
from rsc_spark.ingest.readers.text_lines import MAX_LINE_BYTES
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.file_forms import in_any_order, save

pytestmark = may_warn("Read as Windows-1252", "Skipped as a title")


@pytest.fixture
def read(tmp_path):
    def saved_and_read(name, content, format=None):
        save(tmp_path, {name: content})
        return read_table([str(tmp_path / name)], format)

    return saved_and_read


@pytest.mark.parametrize("piece_bytes", [7, 1 << 20])
@pytest.mark.parametrize("name", forms.DELIMITED | forms.JSON_LINES)
def test_every_form_gives_the_clean_rows(read, monkeypatch, name, piece_bytes):
    monkeypatch.setattr("rsc_spark.ingest.readers.text_lines.PIECE_BYTES", piece_bytes)
    table = read(name, (forms.DELIMITED | forms.JSON_LINES)[name])
    header_names = {normalized_name(column): column for column in forms.HEADER}
    table = table.rename_columns([header_names[normalized_name(column)] for column in table.column_names])
    assert in_any_order(table.to_pylist()) == in_any_order(forms.RECORDS)


def test_files_of_one_folder_may_each_have_their_own_form(tmp_path):
    folder = save(tmp_path, {"0.csv": forms.CLEAN, **forms.DELIMITED})
    with pytest.warns(RscWarning, match="Windows-1252.*windows.csv"):
        table = read_table([folder])
    assert in_any_order(table.to_pylist()) == in_any_order(forms.RECORDS * (len(forms.DELIMITED) + 1))


@pytest.mark.parametrize("name", forms.FOLDERS)
def test_a_folder_is_one_table(tmp_path, name):
    files, expected = forms.FOLDERS[name]
    assert read_table([save(tmp_path, files)]).to_pylist() == expected


@pytest.mark.parametrize("name", forms.REFUSED)
def test_a_bad_file_is_refused_with_its_cause(read, name):
    content, message = forms.REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(name, content)


def test_rows_that_do_not_fit_the_header_are_kept_and_marked(read):
    table = read("a.csv", 'a,b\n1,"x\ny"\n\n2,2,50\n3,z\n4\n5,z\n4\n')
    assert table["a"].to_pylist() == ["1", None, "3", None, "5", None]
    assert [note.partition("a.csv, ")[2] for note in table["_malformed_row"].drop_null().to_pylist()] == [
        "line 5 has 3 fields where the header has 2: '2,2,50'",
        "line 7 has 1 field where the header has 2: '4'",
        "line 9 has 1 field where the header has 2: '4'",
    ]


@pytest.mark.parametrize("count", [12, 150_000])
@pytest.mark.parametrize("odd_row", ["{}, a,", '{}, "a, b"', "\n \n,\n{}, a, ,", '{},"a\n\nb",'])
def test_repaired_rows_keep_their_place(read, odd_row, count):
    lines = [(odd_row if n % (count // 3) == 1 else "{}, a").format(n) for n in range(count)]
    table = read("a.csv", "\n".join(["step, item", *lines]).encode())
    assert table.column_names == ["step", "item"]
    assert table["step"].to_pylist() == list(map(str, range(count)))


def test_unquoted_decimal_commas_in_every_row_are_not_cut_off(read):
    table = read("a.csv", "item,price\nx,2,50\ny,3,25\n")
    assert (table["price"].null_count, table["_malformed_row"].null_count) == (2, 0)


def test_a_quote_inside_an_unquoted_field_is_text(read):
    assert read("a.csv", 'a,b\n12" pizza,1\n7" single,2\n')["a"].to_pylist() == ['12" pizza', '7" single']


def test_a_space_may_come_before_a_quoted_field(read):
    table = read("a.csv", 'a, b\n1, "x ""y"""\n2, "x, y"\n3, ""\n')
    assert dict(zip(*table.to_pydict().values(), strict=True)) == {"1": 'x "y"', "2": "x, y", "3": None}


@pytest.mark.parametrize("cell", ["x\n", "\tx"])
def test_quoted_cells_are_trimmed_even_in_a_file_without_spaces(read, cell):
    assert read("a.tsv", f'a\tb\n1\t"{cell}"\n')["b"].to_pylist() == ["x"]


def test_a_null_list_stays_null_when_another_file_has_baskets(tmp_path):
    folder = save(tmp_path, {"a.jsonl": '{"item": null}\n{"item": [1]}\n', "b.jsonl": '{"item": [[2, 3]]}\n'})
    assert read_table([folder])["item"].to_pylist() == [None, [[1]], [[2, 3]]]


def test_unnamed_and_repeated_columns_are_told_apart(read):
    assert read("a.csv", ",a,b,b\n0,x,1,2\n").column_names == ["column (1)", "a", "b (3)", "b (4)"]


@pytest.mark.parametrize(
    ("header", "names"),
    [("a  b,a b,c", ["a b (1)", "a b (2)", "c"]), ("a,a,a (2)", ["a (1)", "a (2) (2)", "a (2) (3)"])],
)
def test_no_column_is_lost_to_a_name_that_becomes_the_same(read, header, names):
    assert read("a.csv", f"{header}\n1,2,3\n".encode()).to_pylist() == [dict(zip(names, "123", strict=True))]


def test_repeated_columns_of_parquet_are_told_apart(tmp_path):
    pq.write_table(pa.table([[1], [2], [3]], ["a", "a", "b"]), tmp_path / "a.parquet")
    assert read_table([str(tmp_path)]).to_pylist() == [{"a (1)": 1, "a (2)": 2, "b": 3}]


def test_a_file_may_already_have_the_column_of_malformed_rows(read):
    notes = read("a.csv", b"a,b,_malformed_row\n1,2,\n1,2,\n1,2\n")["_malformed_row"].to_pylist()
    assert [note is None for note in notes] == [True, True, False]


def test_format_overrides_the_name_and_the_delimiter(read):
    assert read("a.json", "a,b\tc\n1,2\t3\n", "tsv").column_names == ["a,b", "c"]
    with pytest.raises(InputError, match=r"--format.* got 'xml'"):
        read("a.csv", "a\n", "xml")


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.spmf"])
def test_a_line_past_the_limit_is_refused(read, name):
    with pytest.raises(InputError, match="line 3: the line is longer than the limit of 16 MiB"):
        read(name, b"\n\n" + b"1" * (MAX_LINE_BYTES + 1))


def test_a_long_line_within_the_limit_is_read(read):
    assert len(read("a.csv", "a,b\n1," + "x" * 5_000_000 + "\n2,y\n")["b"][0].as_py()) == 5_000_000


def test_long_integers_in_json_are_not_rounded(read):
    ids = [2**64 + 1, 2**64 + 2]
    assert read("a.jsonl", forms.json_lines({"id": n} for n in ids))["id"].to_pylist() == list(map(str, ids))


@pytest.mark.parametrize("line", ["null", "1", '{"a": ' + "[" * 100_000 + "}", json.dumps({"a": "\ud800"})], ids=len)
def test_json_that_is_no_row_is_refused(read, line):
    with pytest.raises(InputError, match="line 1"):
        read("a.jsonl", line)


def test_wrapped_tables_that_were_joined_on_one_line_are_refused(read):
    with pytest.raises(InputError, match="line 1: a row has nothing but a list of objects"):
        read("pages.json", b'{"data": [{"a": 1}]}' * 2)


def test_parquet_keeps_nanoseconds_and_distant_int96_dates(read):
    assert read("a.parquet", forms.FINE_TIMES)["time"].cast(pa.int64())[1].as_py() == forms.NANOS + 2
    assert read("a.parquet", forms.INT96)["time"].to_pylist() == [forms.NOON, datetime(9999, 12, 31)]


def test_spmf_decimals_are_exact(read):
    table = read("a.txt", "1[0.1] -1 2[1.0E-4] -1 3[ 123456789012.000001 ] -1 4[-2] -2 SUtility: 3,5\n")
    assert table["utility"][0].as_py() == list(map(Decimal, ["0.1", "0.0001", "123456789012.000001", "-2"]))


def test_spmf_item_names_come_with_the_table(read):
    table = read("a.txt", "@CONVERTED_FROM_TEXT\n@ITEM=1=tea = good\n@ITEM=-1=|\n1 -1 2 -1 -2\n")
    assert (item_names(table), table.column_names) == ({"1": "tea = good"}, ["sequence", "item"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1[5] -1", "the sequence does not end with -2"),
        ("1[5] -1 2 -1 -2", "cannot read '2 -1 -2'"),
        ("1[5] -1 -2 3[1] -1 -2", "cannot read '-2 3"),
        ("1[5,5] -1 -2", "cannot read '1"),
        ("9223372036854775808[1] -2", "'9223372036854775808' is too large"),
    ],
)
def test_a_malformed_spmf_line_is_named(read, line, message):
    with pytest.raises(InputError, match=rf"a\.txt, line 3: {message}"):
        read("a.txt", f"% comment\n1[1] -1 -2\n{line}\n")


def test_globs_match_and_a_file_named_twice_is_read_once(tmp_path):
    save(tmp_path, {"a.csv": "n\n1\n", "x/y/b.csv": "n\n2\n"})
    assert read_table([f"{tmp_path}/**/*.csv", f"file://{tmp_path}/a.csv"])["n"].to_pylist() == ["1", "2"]


def test_other_files_in_a_folder_are_passed_over_with_a_warning(tmp_path):
    folder = save(tmp_path, {"a.csv": "n\n1\n", "README.md": "Hello"})
    with pytest.warns(RscWarning, match="README.md"):
        assert read_table([folder]).to_pylist() == [{"n": "1"}]


@pytest.mark.parametrize(
    ("files", "source", "message"),
    [
        ({}, "absent.csv", "does not exist"),
        ({}, "*.csv", "No file matches"),
        ({"_SUCCESS": ""}, "", "holds no data files"),
        ({"a.csv": "n\n", "b.jsonl": "{}"}, "", "mixes formats"),
        ({"a.csv": "n\n1\n", "b.csv": "2\n3\n"}, "", "b.csv has the columns '2'"),
        ({"a.txt": "1[1] -2\n", "b.txt": "1 -2\n"}, "", "b.txt have none"),
        ({"a.jsonl": '{"n": 1}', "b.jsonl": '{"n": [1]}'}, "", "one type throughout"),
        ({"a.parquet": forms.INT96, "_delta_log/0.json": "{}"}, "", "Delta table"),
    ],
)
def test_inputs_that_make_no_table_are_refused(tmp_path, files, source, message):
    with pytest.raises(InputError, match=message):
        read_table([f"{save(tmp_path, files)}/{source}"])


@pytest.mark.parametrize("name", ["?#1.csv", "a#1.csv", "a%231.csv"])
def test_all_of_a_file_uri_is_its_path(tmp_path, name):
    save(tmp_path, {"a#1.csv": b"x,y\n1,2\n", "other.csv": b"x,y\n3,4\n"})
    assert read_table([f"{tmp_path.as_uri()}/{name}"])["x"].to_pylist() == ["1"]


def test_a_uri_points_to_spark():
    with pytest.raises(InputError, match="--engine spark"):
        read_table(["s3a://bucket/events"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[forms.DELIMITED["windows.csv"]], daemon=True).start()
    assert read_table([str(pipe)]).to_pylist() == forms.RECORDS


def test_what_was_detected_is_described(tmp_path):
    content = "Title\n\na;b\n1;2\n".encode("utf-16")
    assert read_and_describe([save(tmp_path, {"a.txt": content})])[1] == {
        "format": "csv",
        "files": 1,
        "bytes": len(content),
        "encoding": "utf-16",
        "delimiter": ";",
        "header_line": 3,
        "skipped_title_lines": ["Title"],
    }


def test_a_column_is_found_whatever_its_case_and_spaces():
    assert match_column("unit_price", ["Unit Price", "id"], "utility_col") == "Unit Price"
    assert match_column("id", ["ID", "id"], "item_col") == "id"
    with pytest.raises(InputError, match="could be any of 'ID', 'id'"):
        match_column("Id", ["ID", "id"], "item_col")
    with pytest.raises(InputError, match=r"Did you mean 'Product'\?.*'Product', 'id'.*--item-col"):
        match_column("prodcut", ["Product", "id"], "item_col")
