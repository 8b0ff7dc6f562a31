"""A small file cannot take a lot of memory, and the right sheet and cells of a workbook are read."""

import gzip
import io
import re
import zipfile
from datetime import time, timedelta

import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from rsc_spark.ingest.readers import archives
from tests.support.file_forms import save, workbook, zipped

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")
TABLE = [["id", "item"], ["u", "lamp"], ["v", "bulb"]]
RECORDS = [{"id": "u", "item": "lamp"}, {"id": "v", "item": "bulb"}]


@pytest.fixture
def read(tmp_path):
    return lambda name, content, **options: rsc.read(f"{save(tmp_path, {name: content})}/{name}", **options).to_pylist()


def saved(book):
    book.save(sink := io.BytesIO())
    return sink.getvalue()


def with_rows(xml, shared_text="x"):
    """A workbook whose sheet has this XML after TABLE, and one shared text."""
    with zipfile.ZipFile(io.BytesIO(workbook([]))) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    cell = '<c r="{}{}" t="inlineStr"><is><t>{}</t></is></c>'
    table = "".join(
        f'<row r="{at}">{cell.format("A", at, one)}{cell.format("B", at, other)}</row>'
        for at, (one, other) in enumerate(TABLE, 1)
    )
    files["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{table}{xml}</sheetData></worksheet>"
    return zipped(files | {"xl/sharedStrings.xml": f"<sst><si><t>{shared_text}</t></si></sst>"})


def test_a_value_in_the_far_corner_is_one_more_row(read):
    rows = read("a.xlsx", with_rows('<row r="1048576"><c r="XFD1048576"><v>9</v></c></row>'))
    assert [list(row.values()) for row in rows] == [["u", "lamp", None], ["v", "bulb", None], [None, None, "9"]]


def test_values_that_are_scattered_over_a_sheet_are_refused(read):
    letters = openpyxl.utils.get_column_letter
    diagonal = "".join(f'<row r="{n}"><c r="{letters(n)}{n}"><v>1</v></c></row>' for n in range(4, 2000))
    for xml in (diagonal, f'<row r="900000">{"<c/>" * 500}<c><v>1</v></c></row>'):
        with pytest.raises(InputError, match=r"spans .* Delete the cells outside the table"):
            read("a.xlsx", with_rows(xml))


def test_a_shared_text_counts_for_each_cell_that_has_it(read):
    xml = "".join(f'<row r="{n}"><c r="A{n}"><v>1</v></c><c r="B{n}" t="s"><v>0</v></c></row>' for n in range(4, 4000))
    assert read("a.xlsx", with_rows(xml, "y" * 300))[-1] == {"id": "1", "item": "y" * 300}
    with pytest.raises(InputError, match="holds more than 64 MiB"):
        read("a.xlsx", with_rows(xml, "y" * 30_000))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_it_is_named(read, state):
    book = openpyxl.Workbook()
    book.active.title, book.active.sheet_state = "old", state
    book.active = book.create_sheet("new")
    for name, rows in {"old": TABLE + TABLE[1:], "new": TABLE}.items():
        for row in rows:
            book[name].append(row)
    with pytest.warns(RscWarning, match=r"only the sheet 'new' is read, not 'old' \(hidden\)"):
        assert read("a.xlsx", saved(book)) == RECORDS
    assert read("a.xlsx", saved(book), sheet="old") == RECORDS * 2


@pytest.mark.parametrize("number_format", ["[h]:mm:ss", "h:mm"])
def test_durations_beyond_a_day_are_no_dates(read, number_format):
    book = openpyxl.Workbook()
    book.active.append(["elapsed", "clock"])
    for at, hours in enumerate([1.5, 24, 26, 240], 2):
        book.active.append([timedelta(hours=hours), time(9, at)])
        book.active.cell(at, 1).number_format = number_format
    rows = read("a.xlsx", saved(book))
    assert [row["elapsed"] for row in rows] == ["1:30:00", "1 day, 0:00:00", "1 day, 2:00:00", "10 days, 0:00:00"]
    assert rows[0]["clock"] == "09:02:00"


@pytest.mark.parametrize(
    ("name", "line"), [("a.csv", "u,{}\n"), ("a.jsonl", '{{"a": {}}}\n'), ("a.spmf", "{} -1 -2\n")]
)
def test_gzipped_text_may_expand_only_as_real_data_does(read, monkeypatch, name, line):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 1000)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    header = "id,item\n" * name.endswith("csv")
    assert len(read(f"{name}.gz", gzip.compress((header + "".join(map(line.format, range(5000)))).encode()))) == 5000
    repetitive = header + line.format(1) * 50_000
    with pytest.raises(InputError, match=rf"{re.escape(name)}.gz, line 1: the text unpacks to more .* unpack it"):
        read(f"{name}.gz", gzip.compress(repetitive.encode()))
    assert len(read(name, repetitive)) == 50_000
