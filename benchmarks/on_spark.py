"""Spark on this machine: real purchases and generated data at scale, balance, a standalone cluster and PrefixSpan.

python -m benchmarks.on_spark [PART ...] [--folder FOLDER]
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.fpm import PrefixSpan
from pyspark.sql import SparkSession

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import (
    RETAIL,
    best_seconds,
    data_path,
    generated,
    heading,
    mined,
    quickest,
    row,
    search_seconds,
    simulated_makespan,
    watching_memory,
)
from benchmarks.spark_session import shuffled_bytes, started

LONG_SEARCH = RETAIL | {"min_utility": 10000, "min_confidence": 0.9, "min_support": 10}
_COMPARISON = (
    *("input", "rows", "plan", "rounds", "in process, s", "Spark, s", "ratio", "Spark: read, prune, search"),
    *("shuffled bytes a row", "peak worker MB", "peak driver Python MB"),
)


def compare(
    spark: SparkSession, folder: Path, name: str, path: Path, options: dict[str, Any], own_reader: bool = True
) -> None:
    """Mine from Parquet to Parquet on both engines, check that the rules are equal, and print a row."""
    before = shuffled_bytes(spark)
    with (
        watching_memory(lambda process: "pyspark.daemon" in process.cmdline()) as worker,
        watching_memory(lambda process: process.pid == os.getpid()) as driver,
    ):
        start = time.perf_counter()
        result = mined(rsc.read(path, spark) if own_reader else spark.read.parquet(str(path)), **options)
        result.write(folder / "on-spark", overwrite=True)
        seconds = time.perf_counter() - start
    # A process of its own keeps the memory of the in-process run out of the driver's figure.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        alone = pool.submit(_mine_in_process, path, folder / "in-process", options).result()
    if rsc.load(folder / "in-process").rules != rsc.load(folder / "on-spark").rules:
        sys.exit(f"On {name} the two engines differ.")
    summary, phases = result.summary, result.summary.seconds
    rows = summary.events if path.is_file() else sum(pq.read_metadata(file).num_rows for file in path.iterdir())
    row(
        *(name, rows, summary.plan, summary.tasks[-1].round + 1, alone, seconds, seconds / alone),
        f"{phases.read:.1f}, {phases.prune:.1f}, {phases.search:.1f}",
        *((shuffled_bytes(spark) - before) / rows, worker(), driver()),
    )


def _mine_in_process(path: Path, output: Path, options: dict[str, Any]) -> float:
    rows = pa.table({"sequence": [0, 0], "order": [0, 1], "item": [0, 1], "utility": [1.5, 1]})
    mined(rows, top_k=1, max_length=2).write(output, overwrite=True)  # This loads the compiled code.
    return best_seconds(lambda: mined(rsc.read(path), **options).write(output, overwrite=True), 1)


def real_purchases(spark: SparkSession, folder: Path, runs: list[tuple[str, int, str | None]]) -> None:
    heading(*_COMPARISON)
    for name, count, task_memory in runs:
        label = f"{name} x {count}" + (f", task_memory {task_memory}" if task_memory else "")
        options = purchases.question(count) | {"task_memory": task_memory}
        compare(spark, folder, label, purchases.copies(folder, name, count), options)


def other_thresholds(spark: SparkSession, folder: Path) -> None:
    heading(*_COMPARISON)
    for name, count, more in (
        ("groceries", 6, {"top_k": 150, "min_confidence": 0.25}),
        ("online-retail", 12, {"top_k": 40}),
    ):
        path = purchases.copies(folder, name, count)
        compare(spark, folder, f"{name} x {count}, {more}", path, purchases.question(count) | more)


def any_frame(spark: SparkSession, folder: Path) -> None:
    """`rsc.read` lets tasks decode Parquet themselves. The rows of any other DataFrame pass through the JVM."""
    heading(*_COMPARISON)
    for count in (1, 5):
        path = purchases.copies(folder, "groceries", count)
        compare(spark, folder, f"groceries x {count}, by spark.read", path, purchases.question(count), own_reader=False)


def short_sequences(spark: SparkSession, folder: Path) -> None:
    heading(*_COMPARISON)
    for size in (200_000, 2_000_000):
        compare(spark, folder, f"{size:,} generated sequences", generated(folder, size), {"min_utility_ratio": 0.001})


def million_items(spark: SparkSession, folder: Path) -> None:
    """Groceries x 5 in which a third of the purchases become one of a million rare items, which all pass pruning."""
    heading(*_COMPARISON)
    if not (path := folder / "million-items").exists():
        table, rng = rsc.read(purchases.copies(folder, "groceries", 5)), np.random.default_rng(0)
        rare = 10**9 + rng.integers(1_200_000, size=len(table))
        items = np.where(rng.random(len(table)) < 1 / 3, rare, np.asarray(table["item"]))
        path.mkdir()
        pq.write_table(table.set_column(2, "item", pa.array(items)), path / "0.parquet")
    compare(spark, folder, "a million items", path, purchases.question(5) | {"min_support": 1})


def long_search(spark: SparkSession, folder: Path) -> None:
    heading("run", "figure")
    runs = []
    for session in (None, spark):
        start = time.perf_counter()
        summary = mined(rsc.read(data_path("online-retail"), session), threads=2, **LONG_SEARCH).summary
        runs.append((search_seconds(summary), time.perf_counter() - start))
    for part, alone, on_spark in zip(("prune + search", "with reading"), *runs, strict=True):
        row(f"Online Retail, {part}: 2 threads, local[2]", f"{alone:.1f} s, {on_spark:.1f} s: {on_spark / alone:.2f}x")


def balance(spark: SparkSession, folder: Path) -> None:
    """The check on Spark of `benchmarks.balance`, which imitates Spark's tasks in process."""
    heading("run", "times as fast as one thread, on 64 simulated cores")
    table, frame = (rsc.read(data_path("SIGN"), session) for session in (None, spark))
    work = sum(task.work for task in quickest(table, 1, min_utility=9500).tasks)
    tasks = mined(frame, min_utility=9500, partitions=256).summary.tasks
    row("SIGN 9500 in 256 partitions", work / simulated_makespan(tasks, 64))


def prefix_span(spark: SparkSession, folder: Path) -> None:
    heading(
        "data", "support", "length", "PrefixSpan s", "its patterns", "rsc-spark on Spark, s", "in process, s", "rules"
    )
    for name, support, length in (("SIGN", 30, 5), ("Leviathan", 60, 5)):
        table, frame = rsc.read(data_path(name)), rsc.read(data_path(name), spark).persist()
        baskets = frame.selectExpr("transform(item, each -> array(each)) as sequence").repartition(2)
        miner = PrefixSpan(minSupport=(support - 0.5) / frame.count(), maxPatternLength=length)
        start, patterns = time.perf_counter(), miner.findFrequentSequentialPatterns(baskets).count()
        theirs = time.perf_counter() - start
        options = {
            "utility_col": None,
            "min_utility": 0,
            "min_confidence": 0,
            "min_support": support,
            "max_length": length,
        }
        ours = [best_seconds(lambda rows=rows, given=options: mined(rows, **given), 1) for rows in (frame, table)]
        row(name, support, length, theirs, patterns, *ours, mined(table, **options).summary.rules)


PARTS = {
    "groceries": lambda spark, folder: real_purchases(spark, folder, [("groceries", 1, None), ("groceries", 1, "4m")]),
    "copies": lambda spark, folder: real_purchases(
        spark, folder, [("groceries", 5, None), ("groceries", 5, "32m"), ("online-retail", 20, None)]
    ),
    "large": lambda spark, folder: real_purchases(spark, folder, [("groceries", 16, None), ("groceries", 30, None)]),
    "nearby": other_thresholds,
    "frame": any_frame,
    "generated": short_sequences,
    "items": million_items,
    "long": long_search,
    "balance": balance,
    "prefixspan": prefix_span,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all if none is given")
    parser.add_argument("--folder", type=Path, help="keep the inputs here for the next run")
    parser.add_argument("--master", default="local[2]")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        with started(arguments.master, folder, Path(scratch)) as spark:
            for part in arguments.parts or PARTS:
                PARTS[part](spark, folder)


if __name__ == "__main__":
    main()
