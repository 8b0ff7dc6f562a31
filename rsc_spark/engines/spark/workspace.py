"""What a run keeps on the cluster, and how large values reach its tasks without being part of every plan."""

from __future__ import annotations

import contextlib
import itertools
import uuid

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.errors import warn

_ATTACHMENT = "attachment"
# `monotonically_increasing_id` counts the rows of a partition in this many of its low bits.
_ROW_BITS = 33


class Workspace(contextlib.ExitStack):
    """Frames that are released together, when it is closed."""

    def __init__(self, spark: SparkSession) -> None:
        super().__init__()
        self.spark = spark

    def persist(self, frame: DataFrame) -> DataFrame:
        """Persist the frame if the platform allows it, and return a short reference to it."""
        frame = jobs.persist(self.reference(frame))
        self.callback(jobs.unpersist, frame)
        return frame

    def reference(self, frame: DataFrame) -> DataFrame:
        """Return the same rows under a short plan, which is valid until the workspace is closed."""
        frame, view = short_plan(frame)
        if view:
            self.callback(_drop_view, self.spark, view)
        return frame

    def upload(self, value: bytes) -> DataFrame:
        """Send a large value to the cluster once, for use with `attach`."""
        return self.reference(jobs.small_frame(self.spark, pa.table({_ATTACHMENT: pa.array([value], pa.binary())})))


def short_plan(frame: DataFrame) -> tuple[DataFrame, str | None]:
    """Return the same rows under a short plan, and the name of the temporary view that this took, if any.

    A Spark Connect client sends a frame's entire plan with every request, with the functions and the local data of
    every frame that it was made from. A temporary view leaves all that on the server.
    """
    if jobs.classic_context(frame.sparkSession):
        return frame, None
    view = f"rsc_spark_{uuid.uuid4().hex}"
    frame.createTempView(view)
    return frame.sparkSession.table(view), view


def warn_of_recomputing(subject: str) -> None:
    warn(
        f"This Spark session cannot persist data. {subject} therefore computed again whenever the DataFrame is read. "
        "To use it more than once, write it and read it back."
    )


def _drop_view(spark: SparkSession, view: str) -> None:
    with contextlib.suppress(Exception):  # The view ends with its session anyway.
        spark.catalog.dropTempView(view)


def attach(frame: DataFrame, uploaded: DataFrame) -> DataFrame:
    """Give the first row of each partition the uploaded value. Spark broadcasts it to each executor once."""
    marked = frame.withColumn("is_first", F.monotonically_increasing_id() % 2**_ROW_BITS == 0)
    return marked.join(F.broadcast(uploaded), F.col("is_first"), "left").drop("is_first")


def detach(batches: Batches) -> tuple[bytes, Batches]:
    """In a task, return the attached value and all of the batches. The value is empty if there are no rows."""
    first = next((batch for batch in batches if batch.num_rows), None)
    if first is None:
        return b"", iter(())
    return first.column(_ATTACHMENT)[0].as_py(), itertools.chain([first], batches)
