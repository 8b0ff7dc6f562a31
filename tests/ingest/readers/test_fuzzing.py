"""Seeded fuzzing: valid files come back as written, and damaged ones give rows or an InputError."""

import csv
import random
import re
from decimal import Decimal

import pytest

from rsc_spark import InputError
from rsc_spark.ingest.readers.csv_quoting import end_of_rows
from rsc_spark.ingest.readers.read_table import read_table
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.seeds import seeds

SEEDS = seeds(300, quick=50)
JUNK = [
    *(bytes([byte]) for byte in b'"\n\r\t ,;|[]{}:-.#@129eE\0\xff\xe9\\'),
    b"-1",
    b"-2",
    b"null",
    b"9" * 19,
]


@pytest.fixture
def read(tmp_path, monkeypatch):
    def in_random_pieces(rng, name, content):
        monkeypatch.setattr("rsc_spark.ingest.readers.text_lines.PIECE_BYTES", rng.choice([8, 61, 500, 1 << 20]))
        (tmp_path / name).write_bytes(content)
        return read_table([str(tmp_path / name)])

    return in_random_pieces


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(content))
        content[start : start + rng.choice([0, 0, 1, 5])] = rng.choice([b"", *JUNK])
    return bytes(content)


def random_spmf(rng):
    utilities = rng.choice([[""], ["[1]", "[20]", "[0]"], ["[1]", "[2.5]", "[.125]", "[1e3]", "[-1]"]])
    lines = []
    for _ in range(rng.randint(1, 6)):
        words = []
        for _ in range(rng.randint(0, 4)):
            words += [f"{rng.randint(0, 30)}{rng.choice(utilities)}" for _ in range(rng.choice([1, 1, 1, 2]))]
            words.append("-1")
        words += ["-2", rng.choice(["", "SUtility:12"])]
        lines += [
            rng.choice(["", " "]) + rng.choice([" ", "  ", "\t"]).join(words),
            rng.choice(["", "# 1[2]"]),
        ]
    return rng.choice(["\n", "\r\n"]).join(lines).encode()


def naive_spmf(content):
    """Return each sequence's steps, as lists of (item, utility)."""
    sequences = []
    for line in map(str.strip, re.split("[\r\n]", content.decode("latin-1"))):
        if line and line[0] not in "#%@":
            steps = [[]]
            for word in re.sub(r"\s*\[\s*(\S*?)\s*\]", r":\1", line).split():
                if word == "-2":
                    break
                item, _, utility = word.partition(":")
                if word == "-1":
                    steps.append([])
                else:
                    steps[-1].append((int(item), round(Decimal(utility), 12) if utility else None))
            sequences.append([step for step in steps if step])
    return sequences


def steps_of(row):
    def nested(values):
        return [value if isinstance(value, list) else [value] for value in values]

    items = nested(row["item"])
    utilities = nested(row.get("utility") or [[None] * len(step) for step in items])
    return [
        [(item, utility and round(utility, 12)) for item, utility in zip(*step, strict=True)]
        for step in zip(items, utilities, strict=True)
    ]


def test_spmf_agrees_with_a_naive_parser_or_is_refused(read):
    refused = 0
    for rng in map(random.Random, SEEDS):
        content = random_spmf(rng)
        assert list(map(steps_of, read(rng, "a.spmf", content).to_pylist())) == naive_spmf(content)
        content = damaged(rng, content)
        try:
            rows = read(rng, "a.spmf", content).to_pylist()
        except InputError:
            refused += 1
        else:
            assert list(map(steps_of, rows)) == naive_spmf(content)
    assert 0 < refused < len(SEEDS)


@may_warn("Read as Windows-1252")
def test_delimited_text_comes_back_as_written(read):
    for rng in map(random.Random, SEEDS):
        rows = forms.random_rows(rng, rng.choice([0, 1, 5, 130]))
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        text = forms.delimited([["a", "b", "c"], *rows], delimiter=rng.choice(",;\t|"), quoting=quoting)
        text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        table = read(rng, "a.csv", text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        assert table.to_pylist() == [dict(zip("abc", row, strict=True)) for row in rows]


def test_rows_end_where_the_standard_library_ends_them():
    for rng in map(random.Random, range(3000)):
        text = "".join(rng.choices(['"', '"', ",", "\n", "a", "b" * 400], k=rng.randint(0, 25))) + "\n"
        lines = text.splitlines(keepends=True)
        reader = csv.reader([*lines, "end\n"])
        whole = max(number for number in [0, *(reader.line_num for _ in reader)] if number <= len(lines))
        assert end_of_rows(text.encode(), ",") == len("".join(lines[:whole]))


@may_warn("Read as Windows-1252", "Skipped as a title", "There is no header")
def test_any_damaged_file_gives_a_valid_table_or_an_input_error(read):
    nested = forms.json_lines([{"a": {"b": 1}, "item": [[1, 2], [3]], "utility": [1.5, 2]}] * 3)
    samples = [*forms.DELIMITED.items(), *forms.JSON_LINES.items(), *[("nested", nested)] * 20]
    for rng in map(random.Random, seeds(1000, quick=150)):
        name, content = rng.choice(samples)
        try:
            table = read(rng, name, damaged(rng, content.encode() if isinstance(content, str) else content))
        except InputError as error:
            assert name in str(error) or "one type throughout" in str(error)
        else:
            table.validate(full=True)
