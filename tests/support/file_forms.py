"""The same few rows, saved in every way that the readers take. Both engines are tested on these."""

import csv
import gzip
import io
import json
import zipfile
from datetime import datetime, timezone
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HEADER = ["customer", "time", "item", "unit price"]
ROWS = [
    ["1", "2024-03-01 10:00", "NA", "2,50"],
    ["1", "2024-03-02 10:00", "007", "1"],
    ["2", "2024-03-01 11:00", 'café "noir"; 5 €, | x', "3.25"],
    ["2", "2024-03-03 09:30", "two\nlines", None],
    ["3", "2024-03-04 09:30", "null", "4"],
]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def delimited(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def json_lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def parquet(columns, **options):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink, **options)
    return sink.getvalue()


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return str(folder)


def in_any_order(records):
    return sorted(records, key=lambda record: str(sorted(record.items())))


CLEAN = delimited([HEADER, *ROWS])
BODY = delimited(ROWS)
# Each file name maps to its content. Every file holds RECORDS.
DELIMITED = {
    "clean.csv": CLEAN,
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.csv": CLEAN.encode("utf-16"),
    "utf16-be.csv": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf16-unmarked.csv": CLEAN.encode("utf-16-le"),
    "utf32.csv": CLEAN.encode("utf-32"),
    "excel-unicode.tsv": delimited([HEADER, *ROWS], delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "windows.csv": CLEAN.encode("cp1252"),
    "semicolons.csv": delimited([HEADER, *ROWS], delimiter=";"),
    "sep-line.csv": "sep=;\n" + delimited([HEADER, *ROWS], delimiter=";"),
    "tabs.tsv": delimited([HEADER, *ROWS], delimiter="\t"),
    "bars.csv": delimited([HEADER, *ROWS], delimiter="|"),
    "all-quoted.csv": delimited([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "crlf.csv": CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "no-last-newline.csv": CLEAN.rstrip("\n"),
    "dos-end.csv": CLEAN + "\x1a",
    "empty-rows.csv": "\n" + delimited([HEADER, [], ROWS[0], [""] * 4, [" "], *ROWS[1:], [""] * 2, []]),
    "title.csv": "Sales, by customer\n\n" + CLEAN,
    "padded-title.csv": "Sales,,,\nExported,2024-04-01,,\n,,,\n" + CLEAN,
    "comments.csv": "# from the shop; all of March\n" + CLEAN,
    "header-case.csv": " Customer ,TIME,Item,Unit_Price\n" + BODY,
    "reordered.csv": delimited(row[::-1] for row in [HEADER, *ROWS]),
    "padded-cells.csv": delimited([cell and f" {cell} " for cell in row] for row in [HEADER, *ROWS]),
    "trailing-delimiters.csv": delimited([HEADER, *([*row, ""] for row in ROWS)]),
    "some-trailing-delimiters.csv": delimited([HEADER, [*ROWS[0], "", ""], *ROWS[1:]]),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "packed-twice-joined.csv.gz": gzip.compress(CLEAN[:50].encode()) + gzip.compress(CLEAN[50:].encode()),
    "packed-unannounced.csv": gzip.compress(CLEAN.encode("cp1252")),
    "odd [name] {1} 50%+.CSV": CLEAN,
}
JSON_LINES = {
    "clean.jsonl": json_lines(RECORDS),
    "windows.ndjson": json_lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "utf16.json": json_lines(RECORDS).encode("utf-16"),
    "packed.jsonl.gz": gzip.compress(json_lines(RECORDS).encode()),
    "sparse.jsonl": json_lines({k: v for k, v in reversed(each.items()) if v} for each in RECORDS),
    "mixed-kinds.jsonl": json_lines([RECORDS[0] | {"customer": 1}, *RECORDS[1:]]),
}

NOON = datetime(2024, 3, 31, 2, 30)
NANOS = int(NOON.replace(tzinfo=timezone.utc).timestamp()) * 10**9
# Each case has the files of a folder, and the rows that they hold.
FOLDERS = {
    "spmf": (
        {"a.txt": "@ITEM=1=tea\r\n 1[5] -1 2[3] -1 -2  SUtility:8\r\n", "b.txt": "# c\n3[0.25] 4[1] -1 -2"},
        [
            {"sequence": 0, "item": [[1], [2]], "utility": [[5], [3]]},
            {"sequence": 1, "item": [[3, 4]], "utility": [[Decimal("0.25"), 1]]},
        ],
    ),
    "plain spmf in UTF-16": ({"a": "1 -1 2 -1 -2\r\n".encode("utf-16")}, [{"sequence": 0, "item": [1, 2]}]),
    "empty spmf": ({"a.txt": ""}, []),
    "text with commas": ({"a.txt": CLEAN}, RECORDS),
    "header only": ({"a.csv": "a,b\n", "b.csv": "", "_SUCCESS": "x", ".a.csv.crc": b"\0"}, []),
    "partitioned csv": (
        {"day=1/a.csv": "item\nx\n", "day=a%3Ab+c/a.csv": "item,n\ny,2\n"},
        [{"item": "x", "n": None, "day": "1"}, {"item": "y", "n": "2", "day": "a:b+c"}],
    ),
    "json lists and objects": (
        {"a.jsonl": json_lines([{"u": {"id": 1}, "item": ["2024-01-01"], "utility": [1], "x": [{"y": 1}]}])},
        [{"u.id": 1, "item": ["2024-01-01"], "utility": [1], "x.y": [1]}],
    ),
    "parquet without an ending": ({"a": parquet({"item": [["x"]], "n": [1]})}, [{"item": ["x"], "n": 1}]),
    "parquet from pandas": (
        {
            "a.parquet": parquet(
                {"time": pa.array([NANOS], pa.timestamp("ns")), "item": pa.array(["x"]).dictionary_encode()}
            )
        },
        [{"time": NOON, "item": "x"}],
    ),
    "parquet files that differ": (
        {
            "day=1/a.parquet": parquet({"n": pa.array([1], pa.int8()), "time": pa.array([NANOS], "timestamp[ns]")}),
            "day=2/a.parquet": parquet({"Time": pa.array([NOON], "timestamp[ms]"), "N": [0.5]}),
        },
        [{"n": 1.0, "time": NOON, "day": "1"}, {"n": 0.5, "time": NOON, "day": "2"}],
    ),
}
INT96 = parquet({"time": [NOON, datetime(9999, 12, 31)]}, use_deprecated_int96_timestamps=True)
FINE_TIMES = parquet({"time": pa.array([NANOS + 1, NANOS + 2], pa.timestamp("ns"))})

# Each file name maps to its content and a pattern that the error must match.
REFUSED = {
    "token.spmf": ("1[5] -1 -2\n\n# c\n1[5] -1 x[2] -1 -2\n", r"token.spmf, line 4: cannot read 'x\[2\]"),
    "array.json": ('{"a": 1}\n[{"a": 2}]\n', "array.json, line 2: .* not a JSON object"),
    "quote.csv": ('a,b\n1,2\n3,"x\n4,y\n', "quote.csv, line 3: a quote opens a field"),
    "quotes.csv": ('a,b\n1,"x\n2,y\n3,"z\n', "quotes.csv, line 2: a quote opens a field"),
    "binary.csv": (b"a,b\n1,2\n\0\1\2", "binary.csv, line 3: .* not text"),
    "shift-jis.csv": ("a,b\n1,。\n".encode("shift-jis"), "line 2: the text is not UTF-8 or Windows-1252"),
    "empty.csv": ("\n\n", "empty.csv is empty"),
    "book.xlsx": (b"PK\3\4", "Excel workbook. .* save it as CSV"),
    "cut.parquet": (INT96[:-20], "Cannot read .*cut.parquet as Parquet"),
    "cut.csv.gz": (gzip.compress(CLEAN.encode())[:-20], "Cannot read .*cut.csv.gz"),
}


def random_rows(rng, count):
    """Return rows of three awkward cells, which are neither empty nor padded."""
    bits = ["a", "b", "é", "€", "1", ",", ";", "|", "\t", '"', '""', "\n", " ", "\\", "'"]
    return [[f"x{''.join(rng.choices(bits, k=rng.randint(0, 4)))}y" for _ in range(3)] for _ in range(count)]


def workbook(rows):
    book, sink = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(sink)
    return sink.getvalue()


def zipped(files):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


XES = (
    '<log><trace><string key="concept:name" value="c1"/>'
    '<event><string key="concept:name" value="tent"/></event></trace></log>'
)
