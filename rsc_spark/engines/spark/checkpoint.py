"""A `RoundStore` that outlives the driver.

The folder holds `_checkpoint.json`, which says which run it belongs to. Each wave of tasks has a folder of Parquet
files, and each small result has one file. Both are named by a digest of the request. Planning is deterministic, so a
new driver makes the same requests and finds those that are done. It verifies each against a checksum before it uses
it, and computes again what is damaged.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.output import output_files
from rsc_spark.engines.spark.round_store import Wave, read_wave
from rsc_spark.errors import InputError, RscError, warn
from rsc_spark.options.definitions import Options
from rsc_spark.output.file_systems import FOLDER, Location

_OWNER_FILE, _DONE_FILE = "_checkpoint.json", "_done"
# These options may differ when a run resumes.
_FREE_TO_CHANGE = ("checkpoint_dir", "max_rules", "threads", "timeout", "time_budget")
# A round of `partitions` tasks is saved in this many waves. With 4 tasks a core, a wave has 2 a core.
_WAVES_PER_ROUND = 2
_DIGEST_BYTES = 32


class Checkpoint:
    keeps_rules = True

    def __init__(self, spark: SparkSession, options: Options, fingerprint: str, blocks: int) -> None:
        self._spark, self._name = spark, str(options.checkpoint_dir)
        self._access = output_files.file_access(spark, self._name)
        owner: dict[str, Any] = {
            "version": jobs.release_id(),
            "options": {name: value for name, value in options.to_json().items() if name not in _FREE_TO_CHANGE},
            "data": fingerprint,
            "cores": jobs.cores(spark),
            "blocks": blocks,
        }
        # The first run's cluster shapes the requests, whatever the size of the cluster that resumes.
        owner, self._uri, self._saved = self._access(_claim, owner)
        self.cores, self.blocks = owner["cores"], owner["blocks"]
        if self._saved:
            logging.getLogger("rsc_spark").info(
                "Resuming from %s, which holds %d saved steps.", self._name, len(self._saved)
            )

    def wave_size(self, partitions: int) -> float:
        return max(math.ceil(partitions / _WAVES_PER_ROUND), min(self.cores, partitions))

    def rule_allowance(self) -> float:
        return math.inf

    def small_result(self, key: str, compute: Callable[[], bytes]) -> bytes:
        name = f"result-{key}"
        if name in self._saved:
            saved = self._access(_read, name) or b""
            if saved[:_DIGEST_BYTES] == hashlib.sha256(saved[_DIGEST_BYTES:]).digest():
                return saved[_DIGEST_BYTES:]
            self._warn_of_damage(name)
        result = compute()
        self._access(_write, name, hashlib.sha256(result).digest() + result)
        return result

    def wave(self, key: str, tasks: int, build: Callable[[], DataFrame]) -> Wave:
        name = f"wave-{key}"
        # A wave without its marker was interrupted, which is no damage.
        if name in self._saved and (marker := self._access(_read, f"{name}/{_DONE_FILE}")) is not None:
            try:
                frame = self._open(name)
                if _checksum(frame) == marker:
                    return read_wave(frame, tasks)
            except Exception as error:  # Spark has many errors for a missing or unreadable file.
                logging.getLogger("rsc_spark").debug("Cannot read %s: %s", name, error)
            self._warn_of_damage(name)
        build().write.mode("overwrite").parquet(f"{self._uri}/{name}")
        frame = self._open(name)
        wave, marker = read_wave(frame, tasks), _checksum(frame)
        if json.loads(marker)["rows"] != tasks + wave.rows:
            raise RscError(
                f"{self._name}/{name} does not hold the rules that its tasks reported. Check that every machine "
                "shares that folder and that no other run uses it, and run again."
            )
        self._access(_write, f"{name}/{_DONE_FILE}", marker)
        return wave

    def release(self) -> None:
        """The files stay, because the result is read from them and has not been written yet."""

    def _open(self, name: str) -> DataFrame:
        return output_files.read_parts(self._spark, self._uri, [name])

    def _warn_of_damage(self, name: str) -> None:
        warn(f"{name} in the checkpoint {self._name} is damaged, so that step is computed again.")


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
            "that is damaged": not all(isinstance(saved.get(name), int) for name in ("cores", "blocks")),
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
