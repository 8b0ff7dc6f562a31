"""Defines the summary of a run, and the `_manifest.json` that stores it in a result folder."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from rsc_spark._version import __version__
from rsc_spark.errors import InputError

# This is the latest version. Output is written in the earliest one that can hold its kind of rule.
FORMAT_VERSION = 2
MANIFEST = "_manifest.json"
RULES, EVALUATION, RECOMMENDATIONS = "rules", "evaluation", "recommendations"  # the values of a manifest's `kind`

Manifest = dict[str, Any]


@dataclass(frozen=True)
class Seconds:
    """The wall-clock time of each phase of a run, in seconds."""

    read: float = 0.0
    prune: float = 0.0
    search: float = 0.0
    write: float = 0.0


@dataclass(frozen=True)
class TaskSummary:
    """The statistics of one search task. `nodes` counts patterns visited, and `work` counts events scanned."""

    round: int
    nodes: int
    work: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a run read, what it was asked for, and what it found.

    Attributes:
        format_version, version: The version of the output format, and the release that did the run.
        engine: "local" or "spark".
        plan: How Spark moved the data: "broadcast", "count" or "shuffle". In process it is "broadcast".
        options: Every option of the run, defaults included.
        sequences, events, items, total_utility: The sizes of the cleaned input.
        min_utility: The threshold as an amount. Under top_k it is the k-th best utility, if there are k rules.
        pruned_bytes: The size of the database after item pruning, as `task_memory` counts it.
        rules, nodes: The number of rules found, and of patterns visited.
        complete_length: If `time_budget` stopped the search, the `max_length` for which the result is exact. It is None
            if the search was complete.
        tested_rules, held_out_sequences: How many rules `discover` tested, and on how many sequences. They are None
            for `mine`.
        delay_unit: The unit of the delays of `discover`: "days", "seconds", or None for the order's own numbers.
        dropped_rows: The number of invalid rows that were left out, by cause.
        zeroed_rows: The number of rows kept at utility 0 because theirs was missing or negative, by cause.
        shape: What a row of the input was read as: "events", "baskets" or "sequences". Release 0.1.0 left it out.
        seconds: The wall time of the phases `read`, `prune`, `search` and `write`.
        tasks: The `round`, `nodes`, `work` and `seconds` of each task of the search.
        item_names: Names to show for items, from SPMF's `@ITEM` lines and from `mine --names`.
    """

    format_version: int = 1
    version: str = __version__
    engine: str
    plan: str
    options: dict[str, Any]
    sequences: int
    events: int
    items: int
    total_utility: float
    min_utility: float
    pruned_bytes: int
    rules: int
    nodes: int
    complete_length: int | None = None
    tested_rules: int | None = None
    held_out_sequences: int | None = None
    delay_unit: str | None = None
    dropped_rows: dict[str, int]
    zeroed_rows: dict[str, int] = field(default_factory=dict)
    shape: str | None = None
    seconds: Seconds
    tasks: list[TaskSummary] = field(repr=False)
    item_names: dict[str, str] = field(default_factory=dict, repr=False)

    def to_json(self) -> Manifest:
        return new_manifest(RULES) | asdict(self)

    @classmethod
    def from_json(cls, manifest: Manifest, folder_name: str) -> Summary:
        """Build a summary from a manifest, ignoring any keys that a later release added."""
        try:
            nested = {
                "seconds": _from_known_keys(Seconds, manifest["seconds"]),
                "tasks": [_from_known_keys(TaskSummary, task) for task in manifest["tasks"]],
            }
            return _from_known_keys(cls, manifest | nested)
        except (KeyError, TypeError) as error:
            raise _damaged(folder_name, str(error)) from None


def new_manifest(kind: str, version: int = 1) -> Manifest:
    return {"format_version": version, "version": __version__, "kind": kind}


def dumps(manifest: Manifest) -> str:
    return json.dumps(manifest, indent=2) + "\n"


def loads(text: bytes, folder_name: str) -> Manifest:
    """Parse a manifest, and check the keys that every kind of output has."""
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(folder_name, "it is not JSON") from None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format_version"), int):
        raise _damaged(folder_name, "it has no format_version")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder_name} is in format version {manifest['format_version']}, and rsc-spark {__version__} reads "
            f"up to version {FORMAT_VERSION}. Upgrade rsc-spark."
        )
    files = manifest.get("files")
    if not isinstance(manifest.get("kind"), str) or not isinstance(files, dict) or not files:
        raise _damaged(folder_name, "its kind or its list of files is missing")
    return manifest


def _from_known_keys(cls: Any, values: dict[str, Any]) -> Any:
    return cls(**{known.name: values[known.name] for known in fields(cls) if known.name in values})


def _damaged(folder_name: str, cause: str) -> InputError:
    return InputError(f"{MANIFEST} in {folder_name} is damaged or was not written by rsc-spark: {cause}.")
