"""Exact copies of groceries on Spark, Parquet to Parquet. The default sizes are a billion rows, and a sixth of that.

Every support and utility must be that of one copy, mined in process, times the number of copies. A billion rows need
about 25 GB of disk, for the input and for Spark's shuffle and cache.

python -m benchmarks.billion [COPIES ...] [--calls] [--folder FOLDER]
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import pyarrow as pa
from pyspark.sql import SparkSession

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import heading, mined, row, watching_memory
from benchmarks.spark_session import shuffled_bytes, started

_COST = ("seconds", "CPU seconds", "shuffled bytes a row", "peak MB: worker", "driver's Python", "driver's JVM")


@contextlib.contextmanager
def cost_of(spark: SparkSession, rows: int) -> Iterator[list[float]]:
    """The list has the figures of `_COST` once the `with` statement has ended."""
    figures: list[float] = []
    before = shuffled_bytes(spark)
    with (
        watching_memory(lambda process: "pyspark.daemon" in process.cmdline(), every=0.3) as worker,
        watching_memory(lambda process: process.pid == os.getpid(), every=0.3) as driver,
        watching_memory(lambda process: "org.apache.spark.deploy.SparkSubmit" in process.cmdline(), every=3) as jvm,
    ):
        start, cpu = time.perf_counter(), _cpu_seconds()
        yield figures
        figures += [time.perf_counter() - start, _cpu_seconds() - cpu]
    figures += [(shuffled_bytes(spark) - before) / rows, worker(), driver(), jvm()]


def _cpu_seconds() -> float:
    """The time of this process and of those below it, ended ones included."""
    return sum(sum(process.cpu_times()[:4]) for process in [psutil.Process(), *psutil.Process().children(True)])


def check_multiple(name: str, found: pa.Table, of_one_copy: pa.Table, count: int) -> None:
    def figures(rules: pa.Table, factor: int) -> list[tuple[Any, ...]]:
        return [
            (
                *(rule["antecedent"], rule["consequent"], round(100 * rule["utility"]) * factor),
                *(rule["support"] * factor, rule["antecedent_support"] * factor),
            )
            for rule in rules.to_pylist()
        ]

    if not len(found) or figures(found, 1) != figures(of_one_copy, count):
        sys.exit(f"The figures of {name} are not {count} times those of one copy.")


def mine_copies(spark: SparkSession, folder: Path, counts: list[int]) -> None:
    one = purchases.exact_copies(folder, 1)
    expected = mined(rsc.read(one), **purchases.QUESTION)
    heading("copies", "rows", "plan", "rounds", "read, prune, search", *_COST)
    for count in counts:
        files, rows = purchases.exact_copies(folder, count), count * len(rsc.read(one))
        with cost_of(spark, rows) as cost:
            result = mined(rsc.read(files, spark), **purchases.question(count))
            result.write(folder / "rules", overwrite=True)
        check_multiple("mine", rsc.load(folder / "rules").rules, expected.rules, count)
        summary, phases = result.summary, result.summary.seconds
        times = f"{phases.read:.0f}, {phases.prune:.0f}, {phases.search:.0f}"
        row(count, rows, summary.plan, summary.tasks[-1].round + 1, times, *cost)


def other_calls(spark: SparkSession, folder: Path, counts: list[int]) -> None:
    one = rsc.read(purchases.exact_copies(folder, 1))
    heading("copies", "call", "rows of the answer", *_COST)
    for count in counts:
        frame, rows = rsc.read(purchases.exact_copies(folder, count), spark), count * len(one)
        with cost_of(spark, rows) as cost:
            rsc.discover(frame).write(folder / "discovered", overwrite=True)
        result = rsc.load(folder / "discovered")
        check_multiple("discover", result.rules, rsc.evaluate(result, one), count)
        row(count, "discover", len(result.rules), *cost)
        with cost_of(spark, rows) as cost:
            evaluation = rsc.evaluate(result, frame).toArrow()
        check_multiple("evaluate", evaluation, rsc.evaluate(result, one), count)
        row(count, "evaluate", len(evaluation), *cost)
        with cost_of(spark, rows) as cost:
            rsc.recommend(result, frame).write.parquet(str(folder / "recommended"), "overwrite")
        if (proposals := spark.read.parquet(str(folder / "recommended")).count()) != count * len(
            rsc.recommend(result, one)
        ):
            sys.exit(f"The recommendations are not {count} times as many as for one copy.")
        row(count, "recommend", proposals, *cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("copies", nargs="*", type=int, default=[116, 696])
    parser.add_argument("--calls", action="store_true", help="run discover, evaluate and recommend, and not mine")
    parser.add_argument("--folder", type=Path, help="keep the inputs here for the next run")
    parser.add_argument("--master", default="local-cluster[2,1,1024]", help="by default, two executors of 1 GB")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        with started(arguments.master, folder, Path(scratch), memory="1g") as spark:
            (other_calls if arguments.calls else mine_copies)(spark, folder, arguments.copies)


if __name__ == "__main__":
    main()
