"""How evenly the planner divides a search, on simulated cores. It counts work, so the machine does not matter.

python -m benchmarks.balance [--long]
"""

from __future__ import annotations

import argparse
from typing import Any

import pyarrow as pa

import rsc_spark as rsc
from benchmarks.measuring import RETAIL, data_path, heading, mined, row, simulated_makespan
from tests.support.engines import EngineUnderTest

LONG_SEARCH = RETAIL | {"min_utility": 10000, "min_confidence": 0.9, "min_support": 10}
SIGN_THRESHOLDS = (9000, 9500, 10000, 11000)


def compare(name: str, table: pa.Table, options: dict[str, Any], cores: int, partitions: int) -> None:
    alone, split = (mined(table, threads=1, partitions=count, **options).summary for count in (1, partitions))
    on_spark = EngineUnderTest("simulated").mine(table, partitions=partitions, **options).summary
    if not alone.rules == split.rules == on_spark.rules:
        raise SystemExit(f"For {name}, dividing the search changes the number of rules.")
    work = sum(task.work for task in alone.tasks)
    speedups = (f"{work / simulated_makespan(tasks, cores):.1f}x" for tasks in (split.tasks, on_spark.tasks))
    row(name, cores, partitions, *speedups, on_spark.tasks[-1].round + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--long", action="store_true", help="add the long Online Retail search, which takes minutes")
    is_long = parser.parse_args().long
    heading("search", "cores", "partitions", "in process", "as on Spark", "rounds as on Spark")
    sign = rsc.read(data_path("SIGN"))
    for min_utility in SIGN_THRESHOLDS:
        compare(f"SIGN {min_utility}", sign, {"min_utility": min_utility}, 64, 256)
    compare("Leviathan 1600", rsc.read(data_path("Leviathan")), {"min_utility": 1600}, 64, 256)
    if is_long:
        compare("Online Retail", rsc.read(data_path("online-retail")), LONG_SEARCH, 1000, 6000)


if __name__ == "__main__":
    main()
