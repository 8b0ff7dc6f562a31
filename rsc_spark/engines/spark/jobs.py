"""Runs Python on executors in the same way on classic Spark and on Spark Connect."""

from __future__ import annotations

import contextlib
import functools
import gc
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any
from zipimport import zipimporter

import pyarrow as pa
from pyspark import StorageLevel, cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from rsc_spark import tuning
from rsc_spark._version import __version__
from rsc_spark.data import codec
from rsc_spark.engines.spark import failures
from rsc_spark.errors import InputError, LimitError, RscError
from rsc_spark.source_hash import hash_sources

Batches = Iterator[pa.RecordBatch]

_ERRORS = {kind.__name__: kind for kind in (RscError, InputError, LimitError)}
# Spark passes on only the text of a task's exception, so the error's type and message are encoded in that text.
_ENCODED_ERROR = re.compile(r"rsc-spark-error:(\w+):([0-9a-f]+):")
# A setting that allows this many cores is a way of saying that there is no limit.
_UNLIMITED_CORES = 100_000


def classic_context(spark: SparkSession) -> Any:
    """Return the SparkContext, or None over Spark Connect."""
    return None if ".connect." in type(spark).__module__ else spark.sparkContext


def cores(spark: SparkSession) -> int:
    """Return how many tasks can run at once. A cluster that may grow counts as the size that it can reach."""

    def setting(name: str, default: str) -> str:
        with contextlib.suppress(Exception):  # Serverless compute hides most settings.
            return spark.conf.get(name, default) or default
        return default

    if context := classic_context(spark):
        now, may_grow = context.defaultParallelism, setting("spark.dynamicAllocation.enabled", "").lower() == "true"
    else:
        # A range has a partition for each core. Nothing tells whether a platform will add machines.
        last = spark.range(_UNLIMITED_CORES).selectExpr("spark_partition_id() AS number").selectExpr("max(number)")
        now, may_grow = last.collect()[0][0] + 1, True
    if not may_grow or re.match(r"local(\[|$)", setting("spark.master", "")):
        return now
    # Under dynamic allocation the cluster starts small, and grows only if it is given enough tasks.
    limits = [int(setting("spark.cores.max", "0")), int(setting("spark.dynamicAllocation.maxExecutors", "0"))]
    limits[1] *= int(setting("spark.executor.cores", "1"))
    known = [limit for limit in limits if 0 < limit < _UNLIMITED_CORES]
    return max(now, min(known, default=tuning.CORES_IF_UNKNOWN))


def stage_progress(spark: SparkSession) -> tuple[int, int] | None:
    """Return the completed and total task counts of the newest running stage, or None if they are unknown."""
    with contextlib.suppress(Exception):
        tracker = classic_context(spark).statusTracker()
        stage = tracker.getStageInfo(max(tracker.getActiveStageIds()))
        return stage.numCompletedTasks, stage.numTasks
    return None


@functools.cache
def release_id() -> str:
    """Identify the installed code by its version and a hash of its source files."""
    return f"{__version__} ({hash_sources('rsc_spark')[:8]})"


def map_batches(frame: DataFrame, function: Callable[[Batches], Batches], schema: Any) -> DataFrame:
    """Apply `function` with `mapInArrow`, after checking that the executor has the same release as the driver.

    Spark broadcasts any large values that `function` closes over.
    """
    # Spark finds cached frames by their plans. Without a mark of its own, this one could be answered from the cache
    # of an earlier call, though the files have changed since.
    pickled, driver_release = cloudpickle.dumps((function, uuid.uuid4())), release_id()
    advice = (
        "Install the driver's rsc-spark wheel, with its dependencies, in the Python that executors run; "
        "see docs/clusters.md."
    )

    # This function is pickled by value. It must not use any global of this module, because it has to run, and
    # report the problem, on an executor that lacks rsc-spark.
    def rsc_spark_task(batches):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202
        import pickle

        def encoded_error(kind, message):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202
            return RuntimeError(f"{message}\nrsc-spark-error:{kind}:{message.encode().hex()}:")

        try:
            from rsc_spark import errors
            from rsc_spark.engines.spark import jobs

            if (executor_release := jobs.release_id()) != driver_release:
                mismatch = f"Executors have rsc-spark {executor_release}, the driver {driver_release}."
                raise encoded_error("RscError", f"{mismatch} {advice}")
            run, _ = pickle.loads(pickled)
        except ImportError as error:
            raise encoded_error("RscError", f"Executors cannot import rsc-spark: {error}. {advice}") from None
        try:
            yield from run(batches)
        except errors.RscError as error:
            raise encoded_error(type(error).__name__, str(error)) from None
        jobs.prepare_worker_for_next_task()

    return frame.mapInArrow(rsc_spark_task, schema)


def prepare_worker_for_next_task() -> None:
    """Spare a Python worker two chores of pyspark's, which otherwise take a tenth of a second for every task.

    Before a task it lists its zip files again for each importer that Python has cached, and afterwards it collects
    garbage among all the objects that Numba and pandas have made. Python makes an importer anew when it needs one.
    """
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimporter):
            del sys.path_importer_cache[path]
    _freeze_objects(len(sys.modules))


@functools.cache
def _freeze_objects(modules: int) -> None:
    """This runs only when more modules have been imported, so that what is frozen is little but their objects."""
    gc.collect()
    gc.freeze()


@contextlib.contextmanager
def job_description(spark: SparkSession, text: str) -> Iterator[None]:
    """Label the jobs of a `with` statement in the Spark UI, and raise their errors as `plain_errors` does."""
    context = classic_context(spark)
    with plain_errors(spark), contextlib.ExitStack() as stack:
        if context:
            stack.callback(context.setJobDescription, context.getLocalProperty("spark.job.description"))
            context.setJobDescription(f"rsc-spark: {text}")
        else:
            stack.enter_context(_tagged(spark, "rsc-spark: " + text.replace(",", "")))
        yield


@contextlib.contextmanager
def plain_errors(spark: SparkSession) -> Iterator[None]:
    """Raise an executor's RscError with its own type, and say so if a process died or ran out of memory."""
    with failures.explained(spark):
        try:
            yield
        except Exception as error:
            if match := _ENCODED_ERROR.search(failures.text_of(error)):
                raise _ERRORS.get(match[1], RscError)(bytes.fromhex(match[2]).decode()) from None
            raise


@contextlib.contextmanager
def cancelled_when(spark: SparkSession, is_over: Callable[[], bool], lock: threading.Lock) -> Iterator[None]:
    """Cancel the jobs of the `with` statement, and no others, when `is_over()` becomes true or the user interrupts."""
    tag, context, done = f"rsc-spark-{uuid.uuid4().hex}", classic_context(spark), threading.Event()

    def cancel() -> None:
        with contextlib.suppress(Exception):
            (context.cancelJobsWithTag if context else spark.interruptTag)(tag)

    def watch() -> None:
        while not done.wait(0.2):
            with lock:
                if is_over():
                    cancel()

    threading.Thread(target=watch, daemon=True).start()
    try:
        with _tagged(spark, tag):
            yield
    except KeyboardInterrupt:
        cancel()
        raise
    finally:
        done.set()


@contextlib.contextmanager
def _tagged(spark: SparkSession, tag: str) -> Iterator[None]:
    context = classic_context(spark)
    # Tags are a convenience that some platforms refuse.
    with contextlib.suppress(Exception):
        (context.addJobTag if context else spark.addTag)(tag)
    try:
        yield
    finally:
        with contextlib.suppress(Exception):
            (context.removeJobTag if context else spark.removeTag)(tag)


def persist(frame: DataFrame) -> DataFrame:
    """Persist the frame on disk if the platform allows it. Otherwise each action computes the frame again."""
    try:
        return frame.persist(StorageLevel.DISK_ONLY)
    except Exception:
        return frame


def is_persisted(frame: DataFrame) -> bool:
    try:
        return frame.storageLevel.useDisk
    except Exception:
        return False


def unpersist(frame: DataFrame) -> None:
    if not failures.is_server_lost():
        with contextlib.suppress(Exception):
            frame.unpersist()


def escape_glob(path: str) -> str:
    """Escape the glob characters in a path, because Spark treats every path as a glob."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def union(frames: list[DataFrame]) -> DataFrame:
    """Join the frames in pairs, because a chain of many unions makes a plan too deep for Spark Connect."""
    half = len(frames) // 2
    return union(frames[:half]).union(union(frames[half:])) if half else frames[0]


def in_spark_types(schema: pa.Schema) -> pa.Schema:
    """Spark has no unsigned integers, and expects plain strings back from Python."""

    def converted(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.list_(converted(kind.value_type))
        if pa.types.is_unsigned_integer(kind):
            return pa.int64()
        return pa.string() if pa.types.is_large_string(kind) or pa.types.is_null(kind) else kind

    return pa.schema([field.with_type(converted(field.type)) for field in schema])


def collect(frame: DataFrame) -> pa.Table:
    """Collect a small DataFrame to the driver as an Arrow table."""
    if hasattr(type(frame), "toArrow"):
        return frame.toArrow()
    # Spark 3.5 has no public method for this. Its private methods are safe to use, as they will no longer change.
    if not classic_context(frame.sparkSession):
        return frame._to_table()[0]  # type: ignore[operator]
    batches = frame._collect_as_arrow()  # type: ignore[operator]
    return pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()


def small_frame(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Convert an Arrow table of a few rows of integers and bytes to a DataFrame."""
    # Spark 4 takes Arrow, and then reading it needs no Python worker. Spark Connect refuses a table without rows.
    if hasattr(DataFrame, "toArrow") and len(table):
        return spark.createDataFrame(table)
    return spark.createDataFrame([tuple(row.values()) for row in table.to_pylist()], from_arrow_schema(table.schema))


def to_frame(spark: SparkSession, table: pa.Table, rows_per_chunk: int = 100_000) -> DataFrame:
    """Convert an Arrow table to a DataFrame, whatever the session's Arrow settings are."""
    if hasattr(DataFrame, "toArrow") and 0 < len(table) <= tuning.MAX_ROWS_IN_PLAN:
        return spark.createDataFrame(table)
    rows_per_chunk = max(min(rows_per_chunk, len(table) * tuning.BYTES_PER_UPLOADED_ROW // max(table.nbytes, 1)), 1)
    chunks = [codec.encode(table.slice(start, rows_per_chunk)) for start in range(0, len(table), rows_per_chunk)]

    def unpack(batches: Batches) -> Batches:
        for batch in batches:
            for chunk in batch.column(0).to_pylist():
                yield from codec.decode(chunk).to_batches()

    packed = small_frame(spark, pa.table({"chunk": pa.array(chunks, pa.binary())}))
    return map_batches(packed, unpack, from_arrow_schema(table.schema))
