"""Every row of a damaged file is used, counted as dropped or shown as a title, or else the refusal names a line."""

import csv
import gzip
import itertools
import json
import random
import re
from collections import Counter
from typing import NamedTuple
from unittest import mock

import pytest

from rsc_spark import InputError
from rsc_spark.ingest.columns.row_counts import check_row_counts
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.read_table import read_and_describe
from rsc_spark.options.definitions import InputOptions
from tests.support import file_forms as forms
from tests.support.expected_warnings import may_warn
from tests.support.prepared import prepare
from tests.support.seeds import seeds

pytestmark = may_warn("Read as Windows-1252", "date_order .* is unused")
SEEDS = seeds(150, quick=40)
NAMES = ["customer", "time", "item", "price"]
ITEMS = ["tent", "gas can", "café", "mat, large", '12" pizza', "a;b|c"]
JUNK = ["", *'""""\n\n\r\t ,;|#{}[]:x7\\']


class Account(NamedTuple):
    total: int  # The rows used, the rows dropped and the title lines.
    rows: Counter


def random_rows(rng):
    """No cell holds a line break, so that the lines of the file count its rows without any parser."""
    count = rng.choice([8, 30, 150])
    return [[f"c{n // 4}", f"2024-03-{n % 28 + 1:02}", rng.choice(ITEMS), str(rng.randint(1, 9))] for n in range(count)]


def damaged(rng, lines, first, extra_lines=()):
    """Damage the lines from `first` on, often near one another, where two faults can hide each other."""
    lines, at = list(lines), rng.randrange(first, len(lines))
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([min(at + 1, len(lines) - 1), rng.randrange(first, len(lines))])
        line, cut = lines[at], rng.randint(0, len(lines[at]))
        edge = rng.choice([0, len(line), *(each.end() - rng.randint(0, 1) for each in re.finditer("[,;|\t]", line))])
        lines[at] = rng.choice(
            [
                line[:cut] + rng.choice(JUNK) + line[cut + rng.choice([0, 1, 5]) :],
                line[:edge] + '"' + line[edge:],
                line[:cut],
                line + line,
                "\n".join([line, rng.choice(["", "Total", *extra_lines])]),
            ]
        )
    return re.split("\r\n|\r|\n", "\n".join(lines))


@pytest.fixture
def account(tmp_path, monkeypatch):
    def rows_accounted_for(rng, name, lines, columns, header=None):
        """Store the lines in a random form. Read and clean them, or return None if a line is refused."""
        monkeypatch.setattr("rsc_spark.ingest.readers.text_lines.PIECE_BYTES", rng.choice([1500, 1 << 20]))
        content = rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(rng.choice(["utf-8", "utf-16", "cp1252"]))
        name, content = rng.choice(
            [(name, content), (f"{name}.gz", gzip.compress(content)), ("a.zip", forms.zipped({name: content}))]
        )
        (tmp_path / name).write_bytes(content)
        try:
            table, detected = read_and_describe([str(tmp_path / name)], None, ReadOptions(header))
        except InputError as error:
            line = re.search(r", line (\d+): ", str(error))
            assert line and int(line[1]) <= len(lines), error
            return None
        sequence, order, item, utility = columns
        options = InputOptions(
            sequence, (order,), item, (utility,), on_invalid="drop", decimal_mark=".", date_order="ymd"
        )
        with mock.patch("rsc_spark.pipeline.cleaning.check_row_counts", wraps=check_row_counts) as check:
            dropped = prepare(table, options)[1].dropped_rows
        used = sum(counts.valid for counts in check.call_args.args[0])
        read = Counter(tuple(row.values()) for row in table.select(list(columns)).to_pylist())
        return Account(used + sum(dropped.values()) + len(detected.get("skipped_title_lines", ())), read)

    return rows_accounted_for


def count_joins(lines, delimiter):
    """Count the pairs of lines that are exactly one row by RFC 4180, which no reader could tell from a true one."""
    field = rf'(?:"(?:[^"]|"")*" *|[^"\n{delimiter}][^\n{delimiter}]*|)'
    row = re.compile(rf"{field}(?:[{delimiter}]{field})*")
    return sum(bool(row.fullmatch("\n".join(pair))) for pair in itertools.pairwise(filter(None, lines)))


@may_warn("Skipped as a title")
def test_the_rows_of_damaged_delimited_text_add_up(account):
    outcomes = Counter()
    for seed in SEEDS:
        rng = random.Random(seed)
        delimiter, quoting = rng.choice(",;\t|"), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        rows, has_header = random_rows(rng), rng.random() < 0.8
        text = forms.delimited([NAMES, [*NAMES, "shop"], *rows], delimiter=delimiter, quoting=quoting)
        header, wider, *written = text.splitlines()
        top = [*["Sales", "# Exported on 1 March"][: rng.randint(0, 2)], header] if has_header else []
        lines = damaged(rng, top + written, len(top), [header, wider] if has_header else [])
        found = account(rng, "a.csv", lines, NAMES if has_header else "1234", None if has_header else False)
        outcomes[found is None] += 1
        if found:
            intact = Counter(tuple(row) for row, line in zip(rows, written, strict=True) if line in lines)
            assert not intact - found.rows, seed
            empty_row = re.compile(rf'(\s*|" *")([{delimiter}](\s*|" *"))*')
            expected = sum(not empty_row.fullmatch(line) for line in lines) - has_header
            assert expected - count_joins(lines, delimiter) <= found.total <= expected, seed
    assert outcomes[False] > outcomes[True] > 0


@pytest.mark.parametrize("name", ["a.jsonl", "a.json"])
def test_the_rows_of_damaged_json_add_up(account, name):
    outcomes = Counter()
    for seed in SEEDS:
        rng = random.Random(seed)
        rows = [json.dumps(dict(zip(NAMES, row, strict=True)), ensure_ascii=False) for row in random_rows(rng)]
        lines = damaged(rng, ["[", *",\n".join(rows).split("\n"), "]"] if name == "a.json" else rows, 2)
        found = account(rng, name, lines, NAMES)
        outcomes[found is None] += 1
        if found:
            assert found.total == sum(len(re.findall(r"(?:^\s*|\},?)\{", line)) for line in lines), seed
    assert outcomes[False] and outcomes[True]
