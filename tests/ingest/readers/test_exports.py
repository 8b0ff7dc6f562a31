"""Exports are read as they are, and what cannot be read with confidence is refused."""

import gzip
import json
import random
import re
from pathlib import Path

import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from rsc_spark.ingest.columns.lookups import load_names
from rsc_spark.ingest.readers.column_names import match_column
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.read_table import read_lookup, read_table
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.file_forms import save
from tests.support.seeds import seeds


@pytest.fixture
def read(tmp_path):
    return lambda name, content, **options: rsc.read(f"{save(tmp_path, {name: content})}/{name}", **options).to_pylist()


def test_stray_quotes_lose_no_row_or_are_refused_at_their_line(read):
    for rng in map(random.Random, seeds(300, quick=60)):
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
    for header in ("item,id", "Item,ID"):
        with pytest.raises(InputError, match="line 3: the header comes again in another order"):
            read("a.csv", f"id,item\n1,x\n{header}\ny,2\n")


@pytest.mark.parametrize("field", ["b\n1,3,c\n1,4,12", "b\nshort\n1,4,12", "b\n1,3,c\nshort"])
def test_a_valid_field_that_looks_like_rows_is_read_as_rfc4180(read, field):
    text = f'id,time,item\n1,1,a\n1,2,"{field}"\n1,5,f\n'
    with pytest.raises(InputError, match=r"line 3: .*--format rfc4180"):
        read("a.csv", text)
    assert [row["item"] for row in read("a.csv", text, format="rfc4180")] == ["a", field, "f"]
    with pytest.raises(InputError, match=r"line 3: .*not closed properly"):
        read("a.csv", text.replace('"\n', '" pizza\n'), format="rfc4180")


@pytest.mark.parametrize("field", ["Ann Lee\n12 High St, Leeds, UK\nGate 2", "Flat 2\nHigh St, Leeds, UK", "1,2,3\n4"])
def test_addresses_and_notes_may_span_lines(read, field):
    assert read("a.csv", f'id,time,note\n1,1,a\n1,2,"{field}"\n')[1]["note"] == field


def test_cells_are_trimmed_whichever_whitespace_their_column_has(read):
    rows = read("a.csv", "a,b,c,d\nx\t,\u00a0y,z, \n")
    assert rows == [{"a": "x", "b": "y", "c": "z", "d": None}]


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


@may_warn("Skipped as a title")
@pytest.mark.parametrize(
    "text", ["1,tent\n2,mat\n", "sku,name,\n1,tent,\n2,mat,\n", "Names\n1;tent\n2;mat\n", ",name\n1,tent\n2,mat\n"]
)
def test_names_are_loaded_from_any_form_of_file(tmp_path, text):
    assert load_names(f"{save(tmp_path, {'a.csv': text})}/a.csv") == {"1": "tent", "2": "mat"}


@may_warn("Skipped as a title")
@pytest.mark.parametrize("price", ["5", "", "n/a", "#REF!", "about 5.50"])
def test_the_first_price_is_not_taken_for_a_header(tmp_path, price):
    save(tmp_path, {"a.csv": f"Prices\ntent,{price}\nmat,2\ngas,3\n"})
    assert read_lookup(f"{tmp_path}/a.csv")[0].to_pylist() == ["tent", "mat", "gas"]


def test_a_lookup_whose_columns_seem_swapped_is_warned_of(tmp_path):
    with pytest.warns(RscWarning, match="swap the columns"):
        read_lookup(save(tmp_path, {"a.csv": "name,sku\ntent,1\n"}))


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


def test_old_workbooks_are_read_and_so_is_text_that_is_named_like_one(read):
    pytest.importorskip("python_calamine")
    assert rsc.read(Path(__file__).with_name("sales.xls")).to_pylist() == [  # This file was written with xlwt.
        {"id": "7", "time": "2024-03-01 09:30:00", "item": "café", "price": "2.5"},
        {"id": "8", "time": "2024-03-02 18:00:00", "item": "007", "price": "1200"},
    ]
    assert read("a.xls", "id\titem\n7\ttent\n".encode("utf-16")) == [{"id": "7", "item": "tent"}]


def test_the_cells_of_a_sheet_keep_their_meaning(read):
    note = "b\n1,3,c\n1,4,12"
    rows = read("a.xlsx", forms.workbook([["id", "price", "note"], [1, 1.234, note], [1, "2,5", "a"]]))
    assert [(row["price"], row["note"]) for row in rows] == [("1.2340", note), ("2,5", "a")]


@pytest.mark.parametrize("indent", [None, 1])
def test_rows_inside_one_object_get_advice(read, indent):
    with pytest.raises(InputError, match=r"line 1: .*save that list alone"):
        read("a.json", json.dumps({"data": forms.RECORDS}, indent=indent))


def test_a_column_is_found_however_its_accents_are_written():
    assert match_column("caf\u00e9", ["id", "cafe\u0301"], "item_col") == "cafe\u0301"


def test_entities_and_oversized_archives_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match="line 1: a DOCTYPE"):
        read("a.xes", '<!DOCTYPE log [<!ENTITY a "b">]>' + forms.XES)
    monkeypatch.setattr("rsc_spark.ingest.readers.archives.MAX_UNPACKED_BYTES", 10)
    with pytest.raises(InputError, match="the limit for an archive"):
        read("a.zip", forms.zipped({"a.csv": forms.CLEAN}))


ORDERS = [
    {"id": 1, "lines": [{"sku": "tent", "price": {"net": 5}}, {"sku": "gas", "price": {"net": 2}}]},
    {"id": 2, "lines": []},
    {"id": 3, "lines": [{"sku": "mat"}, None]},
    {"id": 4},
]
ORDER_ROWS = [
    {"id": 1, "lines.sku": ["tent", "gas"], "lines.price.net": [5, 2]},
    {"id": 2, "lines.sku": [], "lines.price.net": []},
    {"id": 3, "lines.sku": ["mat", None], "lines.price.net": [None, None]},
    {"id": 4, "lines.sku": None, "lines.price.net": None},
]


@pytest.mark.parametrize("parser", ["Arrow", "Python"])
def test_a_list_of_objects_is_a_list_for_each_key(read, monkeypatch, parser):
    monkeypatch.setattr("rsc_spark.ingest.readers.json_lines._is_safe_for_arrow", lambda _: parser == "Arrow")
    assert read("a.jsonl", forms.json_lines(ORDERS)) == read("a.json", json.dumps(ORDERS)) == ORDER_ROWS
    nested = [{"id": 1, "orders": [{"day": 1, "lines": [{"sku": "a"}, {"sku": "b"}]}, {"day": 2, "lines": []}]}]
    assert read("a.jsonl", forms.json_lines(nested)) == [
        {"id": 1, "orders.day": [1, 2], "orders.lines.sku": [["a", "b"], []]}
    ]


def test_a_file_whose_lists_are_all_empty_lacks_no_items(tmp_path):
    save(tmp_path, {"a.jsonl": forms.json_lines(ORDERS[:1]), "b.jsonl": forms.json_lines(ORDERS[1:2])})
    assert rsc.read(tmp_path)["lines.sku"].to_pylist() == [["tent", "gas"], []]


def test_order_lines_are_mined_as_baskets(tmp_path):
    orders = [{"sequence": 1, "order": day, "lines": [{"sku": sku, "n": 2}]} for day, sku in enumerate("ab")]
    table = rsc.read(save(tmp_path, {"a.jsonl": forms.json_lines(orders)}))
    (rule,) = rsc.mine(table, item_col="lines.sku", utility_col="lines.n", min_utility=1).rules.to_pylist()
    assert (rule["antecedent"], rule["consequent"], rule["utility"]) == (["a"], ["b"], 4)


def test_rare_nested_keys_are_no_columns(read):
    text = forms.json_lines({"user": {"id": n}, "cart": {f"sku{n}": 1}} for n in range(1000))
    with pytest.warns(RscWarning, match="1,000 rare keys"):
        assert read("a.jsonl", text) == [{"user.id": n} for n in range(1000)]


@pytest.mark.parametrize(("name", "write"), [("a.jsonl", forms.json_lines), ("a.json", json.dumps)])
def test_a_rare_key_is_read_if_it_is_named(tmp_path, name, write):
    save(tmp_path, {name: write([{"id": n, "cart": {f"sku{n}": n}} for n in range(1000)])})
    with pytest.warns(RscWarning, match="999 rare keys"):
        table = read_table([str(tmp_path / name)], options=ReadOptions(keep_keys=("Cart.SKU7",)))
    assert (len(table), table.drop_null().to_pylist()) == (1000, [{"id": 7, "cart.sku7": 7}])


def test_json_that_is_nested_too_deeply_is_called_that(read):
    with pytest.raises(InputError, match="line 2: its lists or objects are nested too deeply"):
        read("a.jsonl", '{"a": 1}\n' + '{"a": ' * 20_000 + "1" + "}" * 20_000)


def test_polars_integers_of_128_bits_are_read():
    polars = pytest.importorskip("polars")
    wide = polars.Int128
    columns = {"sequence": [2**70, 2**70], "order": [1, 2], "item": [5, 6], "unused": [[{"n": 2**70}], None]}
    types = {**dict.fromkeys(columns, wide), "unused": polars.List(polars.Struct({"n": wide}))}
    rules = rsc.mine(polars.DataFrame(columns, types), min_utility=1, max_length=2, utility_col=None).to_arrow()
    assert (rules["antecedent"].to_pylist(), rules["consequent"].to_pylist()) == ([[5]], [[6]])
