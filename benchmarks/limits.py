"""How closely `time_budget` and `timeout` are kept, and what the inputs that are hard on them cost.

python -m benchmarks.limits
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import data_path, heading, mine_command, mined, row, run_measured


def _events(sequences: np.ndarray, orders: np.ndarray, items: np.ndarray) -> pa.Table:
    return pa.table({"sequence": sequences, "order": orders, "item": items, "utility": np.ones(len(items), np.int64)})


def time_limits() -> None:
    links, steps = np.divmod(np.arange(240_000), 2)
    bms, groceries = rsc.read(data_path("BMS")), purchases.groceries()
    runs: list[tuple[str, pa.Table, dict[str, Any]]] = [
        ("groceries", groceries, purchases.QUESTION | {"max_length": None, "time_budget": 10}),
        ("Online Retail", purchases.online_retail(), {"top_k": 100, "min_support": 10, "time_budget": 10}),
        ("BMS", bms, {"min_utility": 8000, "time_budget": 5}),
        ("BMS", bms, {"min_utility": 8000, "closed": True, "time_budget": 5}),
        ("BMS", bms, {"min_utility": 47500, "min_support": 5, "closed": True, "timeout": 3}),
        ("BMS", bms, {"top_k": 10**9, "max_rules": 1000}),
        ("a chain of 120,000 sequences", _events(links, steps, links + steps), {"min_utility": 4, "timeout": 1}),
    ]
    mined(bms, top_k=5, max_length=3, closed=True)
    heading("data", "options, on all threads", "seconds", "outcome")
    for name, table, options in runs:
        start = time.perf_counter()
        try:
            summary = mined(table, **options).summary
            outcome = f"{summary.rules:,} rules, complete_length {summary.complete_length}"
        except rsc.LimitError as error:
            outcome = str(error).partition(",")[0].partition("(")[0]
        row(name, ", ".join(f"{key} {value}" for key, value in options.items()), time.perf_counter() - start, outcome)


def long_sequences(folder: str) -> None:
    copies, steps = np.divmod(np.arange(7000), 3500)
    pq.write_table(_events(copies, steps, steps), path := Path(folder, "long.parquet"))
    heading("two equal sequences of 3,500 items, top_k 1: threads", "whole command, s", "peak MB")
    for threads in (1, 2):
        row(threads, *min(run_measured(mine_command(path, folder, {"top_k": 1, "threads": threads})) for _ in range(2)))


if __name__ == "__main__":
    time_limits()
    with tempfile.TemporaryDirectory() as temporary:
        long_sequences(temporary)
