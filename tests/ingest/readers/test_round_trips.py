"""Generated tables come back as they were written, in any dialect and encoding and at any piece size."""

import csv
import gzip
import json
from decimal import Decimal
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsc_spark.ingest.readers import text_lines
from rsc_spark.ingest.readers.csv_layout import HEAD_LINES
from rsc_spark.ingest.readers.read_table import read_table
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.seeds import seeds

pytestmark = may_warn("Read as Windows-1252")

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]
NAMES = st.lists(st.sampled_from(["customer", "time", "item", "unit price"]), min_size=2, unique=True)
# All these characters exist in Windows-1252, where the accented one can never be mistaken for UTF-8.
CELLS = st.text("ab1é ,;|\t\"'\\\n", max_size=6)
INTEGERS = st.integers(-(2**63), 2**63 - 1)
JSON_TEXT = st.text(max_size=5) | st.sampled_from(["2024-03-01", "2024-03-01 10:00:00", "007", "null", "[null"])
JSON_COLUMNS = [
    INTEGERS,
    st.floats(allow_nan=False, allow_infinity=False),
    st.booleans(),
    JSON_TEXT,
    st.lists(st.none() | INTEGERS, max_size=3),
    st.lists(st.lists(JSON_TEXT, max_size=2), max_size=2),
]
SPMF_ITEMS = st.integers(0, 2**63 - 1)
SPMF_UTILITIES = st.integers(0, 10**12) | st.decimals(-(10**6), 10**6, places=6)


def storage(encodings=ENCODINGS):
    """Generate the ways to store and read a text that must not change its rows."""
    return st.fixed_dictionaries(
        {
            "encoding": st.sampled_from(encodings),
            "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
            "final_line_end": st.booleans(),
            "gzipped": st.booleans(),
            # The first piece must hold the four bytes from which the encoding is detected.
            "piece_bytes": st.just(1 << 20) | st.integers(4, 200),
        }
    )


@pytest.fixture(scope="module")
def write_and_read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("round_trips")

    def round_trip(name, text, encoding, line_end, final_line_end, gzipped, piece_bytes):
        content = (text if final_line_end else text.removesuffix("\n")).replace("\n", line_end).encode(encoding)
        (folder / name).write_bytes(gzip.compress(content) if gzipped else content)
        with mock.patch.object(text_lines, "PIECE_BYTES", piece_bytes):
            return read_table([str(folder / name)]).to_pylist()

    return round_trip


@st.composite
def text_tables(draw):
    names = draw(NAMES)
    # The delimiter is detected by majority, so plain rows must outnumber the awkward ones.
    # Only the rows after the first HEAD_LINES lines are parsed piece by piece.
    filler = [["x"] * len(names)] * draw(st.sampled_from([30, HEAD_LINES]))
    return names, filler + draw(st.lists(st.lists(CELLS, min_size=len(names), max_size=len(names)), max_size=6))


@st.composite
def json_records(draw):
    columns = {name: st.none() | draw(st.sampled_from(JSON_COLUMNS)) for name in draw(NAMES)}
    return draw(st.lists(st.fixed_dictionaries(columns), min_size=1, max_size=6))


@settings(max_examples=len(seeds(150, quick=30)))
@given(
    table=text_tables(),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    stored=storage([*ENCODINGS, "cp1252"]),
)
def test_delimited_text_comes_back_trimmed_and_without_blank_rows(write_and_read, table, delimiter, quoting, stored):
    names, rows = table
    text = forms.delimited([names, *rows], delimiter=delimiter, quoting=quoting)
    trimmed = [[cell.strip() or None for cell in row] for row in rows]
    assert write_and_read("a.csv", text, **stored) == [
        dict(zip(names, row, strict=True)) for row in trimmed if any(row)
    ]


@settings(max_examples=len(seeds(100, quick=20)))
@given(records=json_records(), escape=st.booleans(), name=st.sampled_from(["a.jsonl", "no-ending"]), stored=storage())
def test_json_lines_come_back_as_written(write_and_read, records, escape, name, stored):
    text = "".join(json.dumps(record, ensure_ascii=escape) + "\n" for record in records)
    assert write_and_read(name, text, **stored) == records


@settings(max_examples=len(seeds(100, quick=20)))
@given(
    sequences=st.lists(
        st.lists(st.lists(st.tuples(SPMF_ITEMS, SPMF_UTILITIES), min_size=1, max_size=3), max_size=3), max_size=5
    ),
    has_utilities=st.booleans(),
    space=st.sampled_from([" ", "  ", "\t"]),
    comment=st.sampled_from(["", "\n", "# 1[2] -1 -2\n", "@CONVERTED_FROM_TEXT\n"]),
    name=st.sampled_from(["a.spmf", "a.txt"]),
    stored=storage(),
)
def test_spmf_comes_back_as_written(write_and_read, sequences, has_utilities, space, comment, name, stored):
    def line(steps):
        words = []
        for step in steps:
            words += [f"{item}[{Decimal(utility):f}]" if has_utilities else str(item) for item, utility in step]
            words.append("-1")
        return comment + space.join([*words, "-2"]) + "\n"

    def column(steps, field):
        values = [[event[field] for event in step] for step in steps]
        return values if has_baskets else [value for (value,) in values]

    has_baskets = any(len(step) > 1 for steps in sequences for step in steps)
    rows = write_and_read(name, "".join(map(line, sequences)), **stored)
    assert [(row["sequence"], row["item"]) for row in rows] == list(enumerate(column(steps, 0) for steps in sequences))
    if has_utilities:
        assert [row["utility"] or [] for row in rows] == [column(steps, 1) for steps in sequences]
