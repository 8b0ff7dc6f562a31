"""A warm SparkSession for the benchmarks, and what its event log says."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import mined


@contextlib.contextmanager
def started(master: str, folder: Path, log_folder: Path, memory: str = "2g") -> Iterator[SparkSession]:
    """The session has run both plans once, so its JVM is warm and the kernels are compiled."""
    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    # The master local-cluster needs these two.
    os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
    os.environ.setdefault("SPARK_SCALA_VERSION", "2.12" if pyspark.__version__ < "4" else "2.13")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": memory,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.eventLog.dir": str(log_folder),
    }
    spark = SparkSession.builder.master(master).config(map=settings).getOrCreate()
    try:
        for task_memory in ("1m", None):
            frame = rsc.read(purchases.copies(folder, "online-retail", 1), spark)
            result = mined(frame, **purchases.QUESTION | {"max_length": 3, "task_memory": task_memory})
            result.write(folder / "warm-up", overwrite=True)
        yield spark
    finally:
        spark.stop()


def shuffled_bytes(spark: SparkSession) -> int:
    """The bytes that all of the session's tasks have written to shuffles so far."""
    time.sleep(1)  # The log lags a little behind the jobs.
    log = next(Path(str(spark.conf.get("spark.eventLog.dir"))).glob(f"{spark.sparkContext.applicationId}*"))
    ends = (
        json.loads(line) for line in log.read_text().splitlines() if line.startswith('{"Event":"SparkListenerTaskEnd"')
    )
    return sum(
        end["Task Metrics"]["Shuffle Write Metrics"]["Shuffle Bytes Written"] for end in ends if "Task Metrics" in end
    )
