"""Exports are read as they are, and what cannot be read with confidence is refused."""

import gzip
import json
import random
import re

import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from rsc_spark.readers.read_table import read_lookup
from tests.support import file_forms as forms
from tests.support.file_forms import save


@pytest.fixture
def read(tmp_path):
    return lambda name, content, **options: rsc.read(f"{save(tmp_path, {name: content})}/{name}", **options).to_pylist()


@pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")
def test_stray_quotes_lose_no_row_or_are_refused_at_their_line(read):
    for rng in map(random.Random, range(300)):
        rows = [[f"c{n}", str(n), rng.choice(["tent", "gas can"]), "2"] for n in range(rng.randint(3, 150))]
        first, second = sorted(rng.sample(range(len(rows)), 2))
        rows[first][2] = '"' + rows[first][2]
        rows[second][2] = rng.choice(['12" pizza', 'pizza 12"', "pizza", '"pizza"'])
        text = "\n".join(map(rng.choice(",;\t|").join, [forms.HEADER, *rows]))
        try:
            assert len(read("a.csv", text.encode(rng.choice(["utf-8", "utf-16"])))) == len(rows)
        except InputError as error:
            assert re.search(rf"line {first + 2}: ", str(error))


def test_joined_exports_keep_every_row(read):
    rows = read("a.csv", "id,time,item\n" + "c,1,x\n" * 40 + "id,time,item,shop\n" + "c,2,y,s\n" * 50)
    assert [row["item"] for row in rows] == ["x"] * 40 + [None] * 51
    with pytest.raises(InputError, match="line 3: the header comes again in another order"):
        read("a.csv", "id,item\n1,x\nitem,id\ny,2\n")


def test_delimiters_inside_quotes_do_not_hide_the_header(read):
    rows = read("a.csv", forms.delimited([forms.HEADER, ["", "", ";\n1", ";"], ["", "", ";\n;", "a"]]))
    assert [row["item"] for row in rows] == [";\n1", ";\n;"]


def test_titles_missing_headers_and_unused_options_are_reported(read):
    with pytest.warns(RscWarning, match="title.*'Sales'"):
        assert read("a.csv", "Sales\na,b\n1,2\n") == [{"a": "1", "b": "2"}]
    with pytest.warns(RscWarning, match="no header"):
        assert read("a.tsv", "1\t50\n2\t60\n") == [{"1": "1", "2": "50"}, {"1": "2", "2": "60"}]
    with pytest.warns(RscWarning, match="sheet .* is not used"):
        assert read("a.csv", "a,b\n", header=False, sheet=1) == [{"1": "a", "2": "b"}]


@pytest.mark.parametrize("header", ["", "sku,name\n"])
def test_a_lookup_keeps_every_row(tmp_path, header):
    save(tmp_path, {"a.csv": header + "1,tent\n2,mat\nPOST,postage\n"})
    assert read_lookup(f"{tmp_path}/a.csv")[1].to_pylist() == ["tent", "mat", "postage"]


def test_links_and_unfinished_output_add_no_rows(tmp_path):
    save(tmp_path, {"a.csv": "n\n1\n", "_temporary/0/a.csv": "n\n2\n"})
    (tmp_path / "b.csv").symlink_to(tmp_path / "a.csv")
    with pytest.warns(RscWarning, match="_temporary"):
        assert rsc.read(f"{tmp_path}/*").to_pylist() == [{"n": "1"}]


@pytest.mark.parametrize(("encoding", "item"), [("cp1251", "палатка"), ("gbk", "帐篷"), ("cp949", "텐트")])
def test_other_scripts_need_their_encoding(read, encoding, item):
    content = f"id,item\n1,{item}\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read("a.csv", content)
    assert read("a.csv", content, encoding=encoding) == [{"id": "1", "item": item}]


def test_arrays_archives_logs_and_times_are_read(read):
    assert read("a.json", json.dumps(forms.RECORDS, indent=1)) == forms.RECORDS
    assert read("a.zip", forms.zipped({"a.csv": forms.CLEAN, "__MACOSX/a": "x"})) == forms.RECORDS
    assert read("a.xes.gz", gzip.compress(forms.XES.encode())) == [{"case:concept:name": "c1", "concept:name": "tent"}]
    assert read("a.txt", "<0> 1 2 -1 <5> 3 -1 -2\n") == [{"sequence": 0, "item": [[1, 2], [3]], "order": [0, 5]}]


def test_a_sheet_is_chosen_by_name(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = book.create_sheet("Sales")
    for row in (["id", "price"], [7, 2.5]):
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert rsc.read(path).to_pylist() == rsc.read(path, sheet="sales").to_pylist() == [{"id": "7", "price": "2.5"}]


def test_entities_and_oversized_archives_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match="line 1: a DOCTYPE"):
        read("a.xes", '<!DOCTYPE log [<!ENTITY a "b">]>' + forms.XES)
    monkeypatch.setattr("rsc_spark.readers.archives.MAX_UNPACKED_BYTES", 10)
    with pytest.raises(InputError, match="the limit for an archive"):
        read("a.zip", forms.zipped({"a.csv": forms.CLEAN}))


def test_rare_nested_keys_are_no_columns(read):
    text = forms.json_lines({"user": {"id": n}, "cart": {f"sku{n}": 1}} for n in range(1000))
    with pytest.warns(RscWarning, match="1,000 rare keys"):
        assert read("a.jsonl", text) == [{"user.id": n} for n in range(1000)]
