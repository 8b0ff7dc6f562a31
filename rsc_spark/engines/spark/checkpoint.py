"""Where finished rounds are kept: in Spark's cache, or in a checkpoint that outlives the driver.

A checkpoint folder holds `_checkpoint.json`, which says whose it is, and a folder of Parquet for each wave of
tasks. A wave is named by a digest of its tasks. Planning is deterministic, so a new driver asks for the same
waves, and finds those that are done.
"""

from __future__ import annotations

import functools
import hashlib
import json
import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from rsc_spark._version import __version__
from rsc_spark.engines.spark import jobs, output_files
from rsc_spark.engines.spark.ingest import IngestedInput, read_blocks
from rsc_spark.errors import InputError
from rsc_spark.matching.encoded_rules import renumbered
from rsc_spark.options.definitions import Options
from rsc_spark.output.file_systems import FOLDER, Location
from rsc_spark.search.query import Query
from rsc_spark.search.tasks import Task

_OWNER, _DONE = "_checkpoint.json", "_done"
_FREE_TO_CHANGE = ("checkpoint_dir", "max_rules", "threads", "timeout")
_TASKS_A_CORE_IN_A_WAVE = 2


class Cache:
    wave: int | None = None

    def __init__(self, spark: SparkSession) -> None:
        self.cores = jobs.cores(spark)
        self._frames: list[DataFrame] = []

    def kept(self, query: Query, tasks: list[Task], build: Callable[[], DataFrame]) -> DataFrame:
        self._frames.append(jobs.persist(build()))
        return self._frames[-1]

    def release(self) -> None:
        while self._frames:
            jobs.unpersist(self._frames.pop())


class Checkpoint:
    def __init__(self, spark: SparkSession, options: Options, data: IngestedInput, vocabulary: pa.Array) -> None:
        self._spark, self._site = spark, output_files.file_access(spark, str(options.checkpoint_dir))
        owner = {
            "version": __version__,
            "options": {name: v for name, v in options.to_json().items() if name not in _FREE_TO_CHANGE},
            "data": _fingerprint(data, vocabulary),
            "cores": jobs.cores(spark),
        }
        # The first run's cores shape the tasks, whatever the size of the cluster that resumes.
        self.cores, self._uri, self._done = self._site(_claim, owner)
        self.wave: int | None = _TASKS_A_CORE_IN_A_WAVE * self.cores
        if self._done:
            logging.getLogger("rsc_spark").info(
                "Resuming from %s, which holds %d finished waves of tasks.",
                options.checkpoint_dir,
                len(self._done),
            )

    def kept(self, query: Query, tasks: list[Task], build: Callable[[], DataFrame]) -> DataFrame:
        name = f"wave-{_digest(query, tasks)}"
        if name not in self._done:
            build().write.mode("overwrite").parquet(f"{self._uri}/{name}")
            self._site(_mark_done, name)
        return output_files.read_parts(self._spark, self._uri, [name])

    def release(self) -> None:
        """The files stay: the result is read from them, and has not been written yet."""


def _claim(place: Location, owner: dict[str, Any]) -> tuple[int, str, set[str]]:
    files, advice = place.files, "Give checkpoint_dir (--checkpoint-dir) a new or empty folder"
    size = files.size(place.path)
    entries = files.listing(place.path) if size == FOLDER else {}
    if not entries.get(_OWNER):
        if size not in (None, FOLDER) or any(_OWNER not in name for name in entries):
            raise InputError(f"{place.name} exists and is not a checkpoint of rsc-spark. {advice}.")
        files.write(f"{place.path}/{_OWNER}", json.dumps(owner, indent=2).encode())
        return owner["cores"], place.uri, set()
    try:
        saved = json.loads(files.read(f"{place.path}/{_OWNER}"))
        names = [name for name, value in owner["options"].items() if saved["options"].get(name) != value]
        others = {
            f"made by rsc-spark {saved['version']}": saved["version"] != owner["version"],
            f"of other options ({', '.join(names)})": names,
            "of other data": saved["data"] != owner["data"],
        }
    except (ValueError, KeyError, TypeError):
        others = {"that is damaged": True}
    if objection := next((text for text, holds in others.items() if holds), None):
        raise InputError(f"{place.name} holds a checkpoint {objection}. {advice}, or delete this one.")
    done = {name for name in entries if files.size(f"{place.path}/{name}/{_DONE}") is not None}
    return saved["cores"], place.uri, done


def _mark_done(place: Location, name: str) -> None:
    place.files.write(f"{place.path}/{name}/{_DONE}", b"")


def _digest(query: Query, tasks: list[Task]) -> str:
    outline = [
        [(branch.prefix, branch.children["item"].tolist(), (branch.children["size"] > 0).tolist()) for branch in task]
        for task in tasks
    ]
    return hashlib.sha256(json.dumps([query.limits, outline]).encode()).hexdigest()[:24]


def _fingerprint(data: IngestedInput, vocabulary: pa.Array) -> str:
    """A digest of the cleaned sequences, whatever their order and partitioning."""
    with jobs.job_description(data.blocks.sparkSession, "take the input's fingerprint"):
        rows = jobs.map_batches(data.blocks, functools.partial(_hash_blocks, vocabulary), "hash long").collect()
    whole = [sum(row[0] for row in rows) % 2**64, data.facts.scale, vocabulary.to_pylist()]
    return hashlib.sha256(json.dumps(whole).encode()).hexdigest()


def _hash_blocks(vocabulary: pa.Array, batches: jobs.Batches) -> jobs.Batches:
    for database in read_blocks(batches):
        ult = renumbered(database, vocabulary)
        events = np.zeros(ult.events, np.uint64)
        for column in ult[1:] if len(ult.reach) else ult[1:-1]:
            events = _mixed(events + column.astype(np.uint64))
        sequences = _mixed(np.add.reduceat(events, ult.offsets[:-1]))
        yield pa.record_batch([sequences.sum(keepdims=True).view(np.int64)], ["hash"])


def _mixed(values: np.ndarray) -> np.ndarray:
    """SplitMix64's step."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
