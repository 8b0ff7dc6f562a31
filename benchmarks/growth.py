"""How the time in process grows with the data. The sizes take turns, and each is mined from Parquet to Parquet.

python -m benchmarks.growth [--folder FOLDER]
"""

from __future__ import annotations

import argparse
import tempfile
from functools import partial
from pathlib import Path

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import best_seconds, heading, mined, row

COPIES, TURNS = (5, 16, 30), 3


def mine_copies(path: Path, count: int, output: Path) -> None:
    mined(rsc.read(path), **purchases.question(count)).write(output, overwrite=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="keep the inputs here for the next run")
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = parser.parse_args().folder or Path(scratch), Path(scratch, "rules")
        runs = [partial(mine_copies, purchases.copies(folder, "groceries", n), n, output) for n in COPIES]
        turns = [[best_seconds(run, 1) for run in runs] for _ in range(TURNS)]
    times = list(map(min, zip(*turns, strict=True)))
    heading("input", "best seconds", "times the first")
    for count, seconds in zip(COPIES, times, strict=True):
        row(f"groceries x {count}", seconds, seconds / times[0])


if __name__ == "__main__":
    main()
