"""Text that is not valid Unicode is harmless where it is not used, and gets a clear error where it is."""

import os
import sys

import pandas as pd
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark import InputError
from rsc_spark.ingest.readers.dataframes import to_arrow

BAD = "caf\udce9"
CELLS = {
    "text": pd.Series(["a", BAD], dtype=object),
    "mixed": pd.Series([1, BAD], dtype=object),
    "category": pd.Series(pd.Categorical.from_codes([0, 1], pd.Index(["a", BAD], dtype=object))),
    "list": pd.Series([["a"], [BAD]]),
    "nested list": pd.Series([None, [["a", BAD]]]),
    "set": pd.Series([{"a"}, {BAD}]),
}
needs_any_file_name = pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such file names")


def frame(**columns):
    return pd.DataFrame({"sequence": [1, 1], "order": [1, 2], "item": ["a", "b"], "utility": [1, 2]} | columns)


def utilities(table):
    return to_arrow(rsc.mine(table, min_utility=1).rules)["utility"].to_pylist()


@pytest.mark.parametrize("cells", [*CELLS.values(), pd.Series([{BAD: 1}, {"a": BAD}])], ids=[*CELLS, "dict"])
def test_an_unused_column_may_hold_them(cells):
    assert utilities(frame(note=cells)) == [3]


def test_an_unused_column_may_be_named_with_them():
    table = frame(note=1)
    table.columns = pd.Index([*table.columns[:-1], BAD], dtype=object)
    assert utilities(table) == [3]
    assert rsc.inspect(table).events == 2


@pytest.mark.parametrize("cells", CELLS.values(), ids=CELLS)
@pytest.mark.parametrize("name", ["sequence", "order", "item", "utility"])
def test_a_used_column_is_refused(name, cells):
    with pytest.raises(InputError, match=rf"Column '{name}' has a surrogate .*'caf\\udce9'.*encoding"):
        utilities(frame(**{name: cells}))


@pytest.mark.parametrize(
    "options",
    [
        *({name: BAD} for name in ("sequence_col", "utility_col", "item_separator", "exclude", "targets", "starts")),
        {"time_format": f"%Y{BAD}"},
        {"external_utility": {BAD: 1}},
        {"external_utility": pd.DataFrame({"item": CELLS["text"], "price": 1})},
    ],
)
def test_options_are_refused(options):
    with pytest.raises(InputError, match="has a surrogate"):
        rsc.mine(frame(), min_utility=1, **options)


def test_an_escaped_one_in_a_list_in_text_is_refused():
    with pytest.raises(InputError, match="has a surrogate"):
        rsc.mine(frame(item=['["\\ud800"]', "b"]), item_separator=",", utility_col=None, min_utility=1)


def test_rules_names_and_output_paths_are_refused(tmp_path):
    result = rsc.mine(frame(), min_utility=1)
    for call in (
        lambda: rsc.explain(result, frame(), [BAD], ["b"]),
        lambda: rsc.report(result, tmp_path / "a.html", names={"a": BAD}),
        lambda: rsc.report(result, tmp_path / f"{BAD}.html"),
        lambda: result.write(tmp_path / BAD),
        lambda: rsc.load(tmp_path / BAD),
    ):
        with pytest.raises(InputError, match="has a surrogate"):
            call()
    for path in (tmp_path / "\ud800.csv", tmp_path / "\ud800" / "*.csv"):
        with pytest.raises(InputError, match=r"Cannot read|does not exist|No file matches"):
            rsc.read(path)


@needs_any_file_name
def test_files_may_be_named_with_them(tmp_path):
    with (tmp_path / f"{BAD}.parquet").open("wb") as stream:
        pq.write_table(to_arrow(frame()), stream)
    assert utilities(rsc.read(tmp_path / f"{BAD}.parquet")) == [3]
    (tmp_path / f"{BAD}.csv").write_text("sequence,order,item,utility\n1,1,a,1\n1,2,b,2\n1,3\n")
    with pytest.raises(InputError, match=r"caf\\udce9.csv, line 4"):
        utilities(rsc.read(tmp_path / f"{BAD}.csv"))


@needs_any_file_name
def test_a_partition_folder_is_refused(tmp_path):
    (folder := tmp_path / os.fsdecode(b"shop=caf\xe9")).mkdir()
    (folder / "a.csv").write_text("id,item\n1,a\n")
    with pytest.raises(InputError, match="folder's name has a surrogate"):
        rsc.read(tmp_path)


@needs_any_file_name
def test_a_report_may_show_such_a_file_name(tmp_path):
    (prices := tmp_path / f"{BAD}.csv").write_text("item,price\na,1\nb,2\n")
    rsc.report(rsc.mine(frame(), min_utility=1, external_utility=prices), tmp_path / "a.html")
    assert "caf\\udce9.csv" in (tmp_path / "a.html").read_text()
