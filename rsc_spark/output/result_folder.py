"""Writes a folder of Parquet files so that it appears complete or not at all, and reads it back.

Both engines take the same steps to write the folder OUT:

1. The new files are written to the staging folder `.OUT.writing/<run id>/`, with their manifest last.
2. An earlier OUT is renamed to `.OUT.writing/previous/`.
3. The staging folder is renamed to OUT, and `.OUT.writing/` is removed.
"""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

import pyarrow as pa
import pyarrow.parquet as pq

from rsc_spark.errors import InputError, RscError
from rsc_spark.output import manifest as manifests
from rsc_spark.output.file_systems import FOLDER, ArrowFileSystem, FileAccess, Location
from rsc_spark.output.manifest import MANIFEST, Manifest

ROWS_PER_GROUP = 250_000
# Spark, Databricks and file managers leave these files in a folder. Any other unlisted file belongs to the user.
_SYSTEM_FILES = re.compile(r"\..*\.crc|_SUCCESS|_(started|committed)_\w+|\.DS_Store|Thumbs\.db|desktop\.ini")


def write_safely(
    access: FileAccess, kind: str, overwrite: bool, write_files: Callable[[str, str], Manifest]
) -> Manifest:
    """Write an output to a staging folder, move it to its destination, and return its manifest.

    `write_files(run_id, uri)` must write the Parquet files to the staging folder at `uri`, and return their
    manifest. If anything fails, the staged files are removed and an earlier output stays as it was.
    """
    uri = access(check_destination, kind, overwrite)
    run_id = uuid.uuid4().hex[:12]
    try:
        return access(_publish, run_id, write_files(run_id, staging_path(uri, run_id)), overwrite)
    except BaseException:
        with contextlib.suppress(Exception):  # A failed cleanup must not hide the original error.
            access(_roll_back, run_id)
        raise


def staging_path(path: str, run_id: str = "") -> str:
    """Return the staging folder for an output path, or the folder of one run inside it.

    It is beside the output, so that both are on one file system. Its name starts with a dot, which hides it from
    tools that read the parent folder.
    """
    parent, _, name = path.rpartition("/")
    return f"{parent}/.{name}.writing/{run_id}".rstrip("/")


def check_destination(location: Location, kind: str, overwrite: bool) -> str:
    """Check that the output may be written here, and return the destination's URI.

    A destination is refused if writing would destroy anything other than an earlier output of the same kind.
    """
    if isinstance(location.files, ArrowFileSystem) and location.files.is_local:
        _check_writable(location)
    current = _current_location(location)
    size = location.files.size(current.path)
    if size is None:
        return location.uri
    if size != FOLDER:
        raise InputError(f"{location.name} is a file, and the output is a folder. Choose another path.")
    if reason := _reason_not_to_replace(current, kind):
        raise InputError(
            f"{location.name} already exists and {reason}. Overwriting replaces only an earlier result of "
            "the same kind; choose another path, or clear this one yourself."
        )
    if not overwrite:
        raise InputError(
            f"{location.name} already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
        )
    return location.uri


def _check_writable(location: Location) -> None:
    path = Path(location.path)
    if os.path.ismount(path) or path == Path.cwd():
        raise InputError(
            f"{location.name} is a mount point or the current folder, and cannot be replaced. "
            "Name a new folder inside it."
        )
    nearest = next(parent for parent in path.parents if os.path.lexists(parent))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {location.name}: {nearest} is not a folder that you may write in.")


def _reason_not_to_replace(location: Location, kind: str) -> str | None:
    """Say why this folder may not be replaced, or return None if it may."""
    entries = location.files.listing(location.path)
    if not entries:
        return None
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        return "is not a result of rsc-spark"
    try:
        manifest = manifests.loads(location.files.read(f"{location.path}/{MANIFEST}"), location.name)
    except InputError:
        return f"its {MANIFEST} is not one that this rsc-spark can read"
    if manifest["kind"] != kind:
        return f"holds {manifest['kind']}, not {kind}"
    foreign_entries = sorted(
        name
        for name, size in entries.items()
        if size == FOLDER or not (name == MANIFEST or name in manifest["files"] or _SYSTEM_FILES.fullmatch(name))
    )
    return f"holds {foreign_entries[0]!r}, which is not part of the result" if foreign_entries else None


def _current_location(location: Location) -> Location:
    """Find the existing output. It is in `previous` if a run was killed between its two renames."""
    previous = staging_path(location.path, "previous")
    if location.files.size(location.path) is None and location.files.size(f"{previous}/{MANIFEST}") is not None:
        return replace(location, path=previous, uri=staging_path(location.uri, "previous"))
    return location


def _staged_files(location: Location, run_id: str) -> dict[str, int]:
    """Return the size of each Parquet file that this run has written, by name."""
    folder = staging_path(location.path, run_id)
    entries = location.files.listing(folder) if location.files.size(folder) == FOLDER else {}
    parts = {name: entries[name] for name in sorted(entries) if re.fullmatch(r"[^._].*\.parquet", name)}
    if not parts:
        raise _missing_files_error(location)
    return parts


def check_rows(location: Location, run_id: str, rows: int) -> None:
    """Check that the staged files hold the expected number of rows.

    If the executors do not share a local path, each writes to its own disk, and Spark does not notice.
    """
    folder = staging_path(location.path, run_id)
    if sum(pq.read_metadata(f"{folder}/{name}").num_rows for name in _staged_files(location, run_id)) != rows:
        raise _missing_files_error(location)


def _missing_files_error(location: Location) -> RscError:
    return RscError(
        f"Files written for {location.name} are missing. On a cluster, the output must be on storage that "
        "every machine shares. Otherwise, another run may be writing to the same path."
    )


def _publish(location: Location, run_id: str, manifest: Manifest, overwrite: bool) -> Manifest:
    """Write the manifest, then swap the staged folder with the earlier output, if there is one."""
    files, new, previous = location.files, staging_path(location.path, run_id), staging_path(location.path, "previous")
    manifest = manifest | {"files": _staged_files(location, run_id)}
    files.write(f"{new}/{MANIFEST}", manifests.dumps(manifest).encode())
    check_destination(location, manifest["kind"], overwrite)  # Check again, as writing may have taken hours.
    if files.size(location.path) is not None:
        files.remove(previous)
        files.rename(location.path, previous)
    files.rename(new, location.path)
    with contextlib.suppress(OSError):  # The result is complete, and the next run removes any leftovers.
        files.remove(f"{previous}/{MANIFEST}")
        files.remove(staging_path(location.path))
    return manifest


def _roll_back(location: Location, run_id: str) -> None:
    """Undo a failed run: move the earlier output back if it was moved aside, and remove the staged files."""
    if (current := _current_location(location).path) != location.path:
        location.files.rename(current, location.path)
    location.files.remove(staging_path(location.path, run_id))
    if not location.files.listing(staging_path(location.path)):
        location.files.remove(staging_path(location.path))


def open_folder(location: Location) -> tuple[Manifest, str, str]:
    """Check that an output is complete. Return its manifest, and the path and URI of the folder with its files."""
    location = _current_location(location)
    path = location.path
    if (size := location.files.size(path)) != FOLDER:
        state = "does not exist" if size is None else "is a file"
        raise InputError(f"{location.name} {state}; give the folder that a run wrote its result to.")
    entries = location.files.listing(path)
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        raise InputError(f"{location.name} has no {MANIFEST}, so it is not a complete result of rsc-spark.")
    manifest = manifests.loads(location.files.read(f"{path}/{MANIFEST}"), location.name)
    for name, size in manifest["files"].items():
        if entries.get(name) != size:
            state = f"has {entries[name]:,} bytes and should have {size}" if name in entries else "is missing"
            raise InputError(f"{location.name} is incomplete: {name} {state}. Copy or mine it again.")
    return manifest, path, location.uri


def write_batches(location: Location, run_id: str, reader: pa.RecordBatchReader) -> None:
    """Stream rows into one Parquet file, which has the columns even if there are no rows."""
    system, folder = cast(ArrowFileSystem, location.files).system, staging_path(location.path, run_id)
    system.create_dir(folder)
    # The name includes the run id, so a reader that has the earlier manifest cannot mistake this for an earlier file.
    with (
        system.open_output_stream(f"{folder}/part-00000-{run_id}.parquet") as stream,
        pq.ParquetWriter(stream, reader.schema) as writer,
    ):
        for batch in reader:
            if batch.num_rows:
                writer.write_batch(batch, row_group_size=ROWS_PER_GROUP)


def read_batches(location: Location, names: list[str]) -> pa.RecordBatchReader:
    """Stream the rows of the named files in a folder, in the order given."""
    system = cast(ArrowFileSystem, location.files).system

    @contextlib.contextmanager
    def open_file(name: str) -> Iterator[pq.ParquetFile]:
        try:
            with system.open_input_file(f"{location.path}/{name}") as stream:
                yield pq.ParquetFile(stream)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {name} in {location.name}: {error}") from None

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
    types = (pa.list_(kind.value_type) if pa.types.is_list(kind) else kind for kind in schema.types)
    return pa.schema(zip(schema.names, types, strict=True))
