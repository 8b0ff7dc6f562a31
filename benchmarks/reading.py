"""Measure the time that reading and cleaning take, or the memory that the commands take.

    python -m benchmarks.reading [--rows 10000000] [--style iso|us|epoch] [--repeat 2]
    python -m benchmarks.reading --memory [--copies 6]

The first times a CSV file against a bare pyarrow read and sort of the same file. It fails if the largest file takes
over 4 times as long as pyarrow, or 15 times as long as a tenth of it.

The second gives each command's peak of resident memory on copies of Groceries, as Parquet. It fails if `mine` takes
over 120 bytes a row.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from benchmarks import purchases
from benchmarks.measuring import COMMAND, best_seconds, heading, mine_command, row, run_measured
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.ingest.readers.read_table import read_table
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.cleaning import clean_input

OPTIONS = InputOptions("customer", ("time",), "product", ("quantity", "price"))
MOST_RATIO, MOST_GROWTH = 4, 15
MOST_BYTES_PER_ROW = 120


def write_purchases(path: Path, rows: int, style: str) -> None:
    """A year of purchases in no order, 25 to a customer, nearly all at different seconds."""
    rng = np.random.default_rng(0)
    seconds = pa.array(1_704_067_200 + rng.integers(365 * 86400, size=rows))
    times = seconds if style == "epoch" else seconds.cast(pa.timestamp("s"))
    products = rng.zipf(1.2, rows) % 20_000
    table = pa.table(
        {
            "customer": pa.array([f"C{n}" for n in range(rows // 25)]).take(rng.integers(rows // 25, size=rows)),
            "time": pc.strftime(times, "%m/%d/%Y %I:%M:%S %p") if style == "us" else times,
            "product": pa.array([f"P{n}" for n in range(20_000)]).take(products),
            "quantity": rng.integers(1, 12, rows),
            "price": (rng.integers(1, 10_000, 20_000) / 100)[products],
        }
    )
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))


def bare(path: Path) -> object:
    return csv.read_csv(path).sort_by([("customer", "ascending"), ("time", "ascending")])


def ours(path: Path) -> object:
    return clean_input(ThreadWorkers(1), lambda: read_table([str(path)]), OPTIONS)


def measure_memory(folder: str, copies: int) -> int:
    path, question = purchases.copies(Path(folder), "groceries", copies), purchases.question(copies)
    rows = sum(parquet.read_metadata(file).num_rows for file in path.iterdir())
    no_search, matched = {"min_utility": 10**12}, [f"{folder}/rules", str(path), "--threads=1"]
    call = "import rsc_spark as rsc; rsc.mine(rsc.read({!r}), threads=1, **{!r})".format
    # A first run compiles the search, which is not what is to be measured.
    run_measured(mine_command(purchases.copies(Path(folder), "groceries", 1), folder, purchases.question(1)))
    commands = {
        "mine, with nothing to search": mine_command(path, folder, no_search),
        "rsc.mine(rsc.read(path)), with nothing to search": [sys.executable, "-c", call(str(path), no_search)],
        "mine": mine_command(path, folder, question),
        "mine, on two threads": mine_command(path, folder, question | {"threads": 2}),
        "rsc.mine(rsc.read(path))": [sys.executable, "-c", call(str(path), question)],
        "evaluate": [*COMMAND, "evaluate", *matched],
        "recommend": [*COMMAND, "recommend", *matched],
        "explain": [*COMMAND, "explain", *matched],
        "inspect": [*COMMAND, "inspect", str(path)],
    }
    heading(f"{rows:,} rows", "seconds", "peak MB", "bytes a row")
    per_row = {}
    for name, command in commands.items():
        seconds, megabytes = run_measured(command)
        per_row[name] = round(megabytes * 1e6 / rows)
        row(name, seconds, megabytes, per_row[name])
    return int(max(per_row["mine"], per_row["mine, on two threads"]) > MOST_BYTES_PER_ROW)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--style", choices=["iso", "us", "epoch"], default="iso", help="how times are written")
    parser.add_argument("--repeat", type=int, default=2)
    parser.add_argument("--memory", action="store_true", help="measure memory, and not time")
    parser.add_argument("--copies", type=int, default=6, help="how many copies of Groceries --memory reads")
    arguments = parser.parse_args()
    if arguments.memory:
        with tempfile.TemporaryDirectory() as folder:
            return measure_memory(folder, arguments.copies)
    print(f"{'rows':>12} {'pyarrow s':>10} {'rsc-spark s':>12} {'ratio':>6}")
    taken = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "purchases.csv")
        for rows in (arguments.rows // 10, arguments.rows):
            write_purchases(path, rows, arguments.style)
            theirs, mine = (best_seconds(partial(run, path), arguments.repeat) for run in (bare, ours))
            print(f"{rows:>12,} {theirs:>10.2f} {mine:>12.2f} {mine / theirs:>6.2f}", flush=True)
            taken.append((theirs, mine))
    (theirs_before, mine_before), (theirs, mine) = taken
    print(f"10 times the rows: {mine / mine_before:.1f} times the time (pyarrow: {theirs / theirs_before:.1f})")
    return int(mine / theirs > MOST_RATIO or mine / mine_before > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
