"""The reading options of a command reach the files of --names and --external-utility."""

import io

import pytest

from tests.support.file_forms import save

MINE = ("mine", "a.csv", "-o", "out", "--min-utility", 1, "--max-length", 2)
EVENTS = "sequence,order,item,utility\nu,1,чай,1\nu,2,мёд,2\n"


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_encoding_applies_to_a_lookup_that_is_not_utf8(cli, tmp_path, encoding):
    lookups = {"prices.csv": "чай,100\nмёд,7\n", "names.csv": "чай,чёрный\nмёд,липовый\n"}
    save(
        tmp_path, {"a.csv": EVENTS.encode("cp1251"), **{name: text.encode(encoding) for name, text in lookups.items()}}
    )
    code, out, _ = cli(*MINE, "--encoding", "cp1251", "--external-utility", "prices.csv", "--names", "names.csv")
    assert code == 0
    assert all(text in out for text in ("114", "чёрный", "липовый"))


def test_sheet_chooses_among_the_sheets_of_a_lookup(cli, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in {"old": [["чай", 1], ["мёд", 1], ["соль", 1]], "new": [["чай", 100], ["мёд", 7]]}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(sink := io.BytesIO())
    save(tmp_path, {"a.csv": EVENTS, "prices.xlsx": sink.getvalue()})
    code, out, _ = cli(*MINE, "--sheet", "new", "--external-utility", "prices.xlsx")
    assert (code, "114" in out) == (0, True)
