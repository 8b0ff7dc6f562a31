"""A `Checkpoint` in a folder on shared storage, which outlives the driver.

The folder holds `_checkpoint.json`, which says which run it belongs to. Each wave of tasks has a folder of Parquet
files, and each small result has one file. Both are named by a digest of the request. Planning is deterministic, so a
new driver makes the same requests and finds those that are done. It verifies each against a checksum before it uses
it, and computes again what is damaged.
"""

from __future__ import annotations

import functools
import hashlib
import json
import logging
import math
from collections.abc import Callable, Iterable
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.engines.protocol import Checkpoint, Dataset, T
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.dataset import FrameDataset, read_values, summaries_of
from rsc_spark.engines.spark.output import output_files
from rsc_spark.errors import InputError, warn
from rsc_spark.options.definitions import Options
from rsc_spark.output.file_systems import FOLDER, Location

_OWNER_FILE, _DONE_FILE = "_checkpoint.json", "_done"
# These options may differ when a run resumes.
_FREE_TO_CHANGE = ("checkpoint_dir", "max_rules", "threads", "timeout", "time_budget")
_DIGEST_BYTES = 32


class FolderCheckpoint(Checkpoint):
    keeps_rules, max_budget = True, tuning.LAST_CHECKPOINTED_BUDGET

    def __init__(self, spark: SparkSession, options: Options, fingerprint: str) -> None:
        self._spark, self._name = spark, str(options.checkpoint_dir)
        self._access = output_files.file_access(spark, self._name)
        owner: dict[str, Any] = {
            "version": jobs.release_id(),
            "options": {name: value for name, value in options.to_json().items() if name not in _FREE_TO_CHANGE},
            "data": fingerprint,
            "cores": jobs.cores(spark),
        }
        # The first run's cluster shapes the requests, whatever the size of the cluster that resumes.
        owner, self._uri, self._saved = self._access(_claim, owner)
        super().__init__(owner["cores"])
        if self._saved:
            logging.getLogger("rsc_spark").info(
                "Resuming from %s, which holds %d saved steps.", self._name, len(self._saved)
            )

    def wave_size(self, partitions: int) -> float:
        return max(math.ceil(partitions / tuning.WAVES_PER_ROUND), min(self.cores, partitions))

    def remember(self, request: Iterable[bytes], compute: Callable[[], T]) -> T:
        name = f"result-{_digest(request)}"
        if name in self._saved:
            saved = self._access(_read, name) or b""
            if saved[:_DIGEST_BYTES] == hashlib.sha256(saved[_DIGEST_BYTES:]).digest():
                return codec.decode(saved[_DIGEST_BYTES:], trusted=False)
            self._warn_of_damage(name)
        encoded = codec.encode(result := compute())
        self._access(_write, name, hashlib.sha256(encoded).digest() + encoded)
        return result

    def cache_and_collect(self, request: Iterable[bytes], pairs: Dataset[Any]) -> tuple[Dataset[Any], list[Any]]:
        assert isinstance(pairs, FrameDataset)
        name = f"wave-{_digest(request)}"
        if (frame := self._saved_wave(name)) is None:
            pairs.pairs().write.mode("overwrite").parquet(f"{self._uri}/{name}")
            frame = output_files.read_parts(self._spark, self._uri, [name])
            self._access(_write, f"{name}/{_DONE_FILE}", _checksum(frame))
        summaries = [codec.decode(summary, trusted=False) for summary in summaries_of(frame)]
        return pairs.of_pairs(frame, functools.partial(read_values, trusted=False)), summaries

    def _saved_wave(self, name: str) -> DataFrame | None:
        # A wave without its marker was interrupted, which is no damage.
        if name not in self._saved or (marker := self._access(_read, f"{name}/{_DONE_FILE}")) is None:
            return None
        try:
            frame = output_files.read_parts(self._spark, self._uri, [name])
            if _checksum(frame) == marker:
                return frame
        except Exception as error:  # Spark has many errors for a missing or unreadable file.
            logging.getLogger("rsc_spark").debug("Cannot read %s: %s", name, error)
        self._warn_of_damage(name)
        return None

    def _warn_of_damage(self, name: str) -> None:
        warn(f"{name} in the checkpoint {self._name} is damaged, so that step is computed again.")


def _digest(request: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in request)).hexdigest()[:24]


def _checksum(frame: DataFrame) -> bytes:
    rows, checksum = frame.selectExpr("count(*)", "bit_xor(xxhash64(*))").collect()[0]
    return json.dumps({"rows": rows, "checksum": checksum}).encode()


def _claim(location: Location, owner: dict[str, Any]) -> tuple[dict[str, Any], str, set[str]]:
    """Take a new folder or check an earlier one. Return the first run's description, the URI and the saved names."""
    files, advice = location.files, "Give checkpoint_dir (--checkpoint-dir) a new or empty folder"
    size = files.size(location.path)
    entries = files.listing(location.path) if size == FOLDER else {}
    if not entries.get(_OWNER_FILE):
        if size not in (None, FOLDER) or any(_OWNER_FILE not in name for name in entries):
            raise InputError(f"{location.name} exists and is not a checkpoint of rsc-spark. {advice}.")
        _write(location, _OWNER_FILE, json.dumps(owner, indent=2).encode())
        return owner, location.uri, set()
    try:
        saved = json.loads(files.read(f"{location.path}/{_OWNER_FILE}"))
        changed = [name for name, value in owner["options"].items() if saved["options"].get(name) != value]
        mismatches = {
            f"made by rsc-spark {saved['version']}": saved["version"] != owner["version"],
            f"of other options ({', '.join(changed)})": changed,
            "of other data": saved["data"] != owner["data"],
            "that is damaged": not isinstance(saved.get("cores"), int),
        }
    except (ValueError, KeyError, TypeError, AttributeError):
        mismatches = {"that is damaged": True}
    if mismatch := next((text for text, applies in mismatches.items() if applies), None):
        raise InputError(f"{location.name} holds a checkpoint {mismatch}. {advice}, or delete this one.")
    return saved, location.uri, {name for name in entries if name.startswith(("wave-", "result-"))}


def _read(location: Location, name: str) -> bytes | None:
    path = f"{location.path}/{name}"
    return None if location.files.size(path) is None else location.files.read(path)


def _write(location: Location, name: str, content: bytes) -> None:
    location.files.write(f"{location.path}/{name}", content)
