"""Finds and reads the result in an output folder, and decides whether a new one may replace it.

`publishing` puts results in place. If it was interrupted, the whole result is in the staging folder beside OUT, and
`find_result` looks there.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import pyarrow as pa
import pyarrow.parquet as pq

from rsc_spark.errors import InputError
from rsc_spark.output import manifest as manifests
from rsc_spark.output.default_file_system import configured_remote
from rsc_spark.output.file_systems import FOLDER, ArrowFileSystem, Location, is_uri
from rsc_spark.output.manifest import MANIFEST, Manifest
from rsc_spark.output.storage_errors import explain

ROWS_PER_GROUP = 250_000
PREVIOUS = "previous"  # the name of the earlier result in the staging folder, between two renames
JOURNAL = "_journal.json"  # the name of the `Journal` in the staging folder
# Spark, Databricks and file managers leave these files in a folder. Any other unlisted file belongs to the user.
SYSTEM_FILES = re.compile(r"\..*\.crc|_SUCCESS|_(started|committed)_\w+|\.DS_Store|Thumbs\.db|desktop\.ini")


@dataclass(frozen=True)
class Journal:
    """Records that a staged result is being copied into OUT, so that any later process can finish the copy."""

    run_id: str
    earlier_files: list[str]  # the names that OUT held before the copy, and the only ones that it may delete


def staging(location: Location, name: str = "") -> Location:
    """Return the staging folder of an output, or the entry of that name inside it.

    It is beside the output, so that both are on one file system. Its name starts with a dot, which hides it from
    tools that read the parent folder.
    """

    def beside(path: str) -> str:
        parent, _, folder = path.rpartition("/")
        return f"{parent}/.{folder}.writing/{name}".rstrip("/")

    return replace(location, path=beside(location.path), uri=beside(location.uri))


def open_folder(location: Location) -> tuple[Manifest, str, str]:
    """Check that an output is complete. Return its manifest, and the path and URI of the folder with its files."""
    if manifest := manifest_if_whole(location):  # A reader then needs no rights to the staging folder.
        return manifest, location.path, location.uri
    if isinstance(location.files, ArrowFileSystem):
        location.files.check_bucket(location.path)
    location = find_result(location)
    return checked_manifest(location), location.path, location.uri


def find_result(location: Location) -> Location:
    """Return the folder that holds the output's result. That is the output itself, unless a run was interrupted."""
    if journal := unfinished_copy(location):
        return staging(location, journal.run_id)
    return staging(location, PREVIOUS) if is_moved_aside(location) else location


def is_moved_aside(location: Location) -> bool:
    """Say whether a run stopped between its two renames."""
    if _is_root(location) or location.files.size(location.path) is not None:
        return False
    return location.files.size(f"{staging(location, PREVIOUS).path}/{MANIFEST}") is not None


def unfinished_copy(location: Location) -> Journal | None:
    """Return the journal of a copy that has left the output without a whole result, if there is one."""
    path = staging(location, JOURNAL).path
    if _is_root(location) or location.files.size(path) is None:
        return None
    try:
        journal = Journal(**json.loads(location.files.read(path)))
    except (ValueError, TypeError):  # The run stopped while it wrote the journal, so it had not touched the output.
        return None
    is_needed = not manifest_if_whole(location) and manifest_if_whole(staging(location, journal.run_id))
    return journal if is_needed else None


def checked_manifest(location: Location) -> Manifest:
    """Return the manifest in this very folder, after checking that each of its files is there in full."""
    if (size := location.files.size(location.path)) != FOLDER:
        state = "does not exist" if size is None else "is a file"
        hint = ""
        if size is None and not is_uri(location.name) and (default := configured_remote()):
            hint = f" This path is on this machine. If Spark wrote to {default}, give the URI that the run printed."
        raise InputError(f"{location.name} {state}; give the folder that a run wrote its result to.{hint}")
    entries = location.files.listing(location.path)
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        raise InputError(f"{location.name} has no {MANIFEST}, so it is not a complete result of rsc-spark.")
    manifest = _read_manifest(location)
    for name, size in manifest["files"].items():
        if entries.get(name) != size:
            state = f"has {entries[name]:,} bytes and should have {size}" if name in entries else "is missing"
            raise InputError(f"{location.name} is incomplete: {name} {state}. Copy or mine it again.")
    return manifest


def manifest_if_whole(location: Location) -> Manifest | None:
    try:
        return checked_manifest(location)
    except InputError:
        return None


def _read_manifest(location: Location) -> Manifest:
    return manifests.loads(location.files.read(f"{location.path}/{MANIFEST}"), location.name)


def _is_root(location: Location) -> bool:
    return re.fullmatch(r"[^/]+://[^/]*/?", location.uri) is not None


def check_destination(location: Location, kind: str, overwrite: bool) -> None:
    """Check that the output may be written here.

    A destination is refused if writing would destroy anything other than an earlier output of the same kind.
    """
    if _is_root(location):
        raise InputError(f"{location.name} is the root of a bucket or file system. Name a folder inside it.")
    if isinstance(location.files, ArrowFileSystem) and location.files.is_local:
        _check_writable(location)
    if (size := location.files.size(location.path)) not in (None, FOLDER):
        raise InputError(f"{location.name} is a file, and the output is a folder. Choose another path.")
    current = find_result(location)
    if size is None and current is location:
        return
    if reason := _reason_not_to_replace(location, current, kind):
        raise InputError(
            f"{location.name} already exists and {reason}. Overwriting replaces only an earlier result of "
            "the same kind; choose another path, or clear this one yourself."
        )
    if not overwrite:
        where = "" if current is location else f" An interrupted run left its files in {current.uri}."
        raise InputError(
            f"{location.name} already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
            + where
        )


def _check_writable(location: Location) -> None:
    path = Path(location.path)
    if os.path.ismount(path) or path == Path.cwd():
        raise InputError(
            f"{location.name} is a mount point or the current folder, and cannot be replaced. "
            "Name a new folder inside it."
        )
    nearest = next(parent for parent in path.parents if os.path.lexists(parent))
    for folder in (nearest, path) if os.path.isdir(path) else (nearest,):  # noqa: PTH112
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {location.name}: {folder} is not a folder that you may write in.")


def _reason_not_to_replace(location: Location, current: Location, kind: str) -> str | None:
    """Say why the output, whose result is in `current`, may not be replaced, or return None if it may."""
    entries = location.files.listing(current.path)
    if not entries:
        return None
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        return "is not a result of rsc-spark"
    try:
        manifest = _read_manifest(current)
    except InputError:
        return f"its {MANIFEST} is not one that this rsc-spark can read"
    if manifest["kind"] != kind:
        return f"holds {manifest['kind']}, not {kind}"
    known = {MANIFEST, *manifest["files"]}
    if current is not location and (journal := unfinished_copy(location)):
        known.update(journal.earlier_files)
        entries = location.entries()
    foreign_entries = sorted(
        name for name, size in entries.items() if size == FOLDER or not (name in known or SYSTEM_FILES.fullmatch(name))
    )
    return f"holds {foreign_entries[0]!r}, which is not part of the result" if foreign_entries else None


def write_batches(location: Location, run_id: str, reader: pa.RecordBatchReader) -> tuple[list[str], int]:
    """Stream rows into one staged Parquet file, which has the columns even if there are no rows.

    Return the file's name, and the number of rows that the stored file says it has.
    """
    system, folder = cast(ArrowFileSystem, location.files).system, staging(location, run_id).path
    # The name includes the run id, so a reader that has the earlier manifest cannot mistake this for an earlier file.
    name = f"part-00000-{run_id}.parquet"
    with location.files.create(f"{folder}/{name}") as stream, pq.ParquetWriter(stream, reader.schema) as writer:
        for batch in reader:
            if batch.num_rows:
                writer.write_batch(batch, row_group_size=ROWS_PER_GROUP)
    with system.open_input_file(f"{folder}/{name}") as stream:
        return [name], pq.read_metadata(stream).num_rows


def read_batches(location: Location, names: list[str]) -> pa.RecordBatchReader:
    """Stream the rows of the named files in a folder, in the order given."""
    system = cast(ArrowFileSystem, location.files).system

    @contextlib.contextmanager
    def open_file(name: str) -> Iterator[pq.ParquetFile]:
        try:
            with system.open_input_file(f"{location.path}/{name}") as stream:
                yield pq.ParquetFile(stream)
        except (pa.ArrowException, OSError) as error:
            raise explain(error, location.name) or InputError(
                f"Cannot read {name} in {location.name}: {error}"
            ) from None

    def batches() -> Iterator[pa.RecordBatch]:
        for name in names:
            with open_file(name) as file:
                for batch in file.iter_batches():
                    yield from pa.Table.from_batches([batch]).cast(schema).to_batches()

    with open_file(names[0]) as first:
        schema = nullable_schema(first.schema_arrow)
    return pa.RecordBatchReader.from_batches(schema, batches())


def nullable_schema(schema: pa.Schema) -> pa.Schema:
    """Make every column nullable, so that a result has the same schema whether Spark or Arrow wrote it.

    The two mark different columns as never null.
    """

    def nullable(kind: pa.DataType) -> pa.DataType:
        return pa.list_(nullable(kind.value_type)) if pa.types.is_list(kind) else kind

    return pa.schema(zip(schema.names, map(nullable, schema.types), strict=True))
