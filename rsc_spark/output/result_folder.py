"""Safe output: a folder of Parquet files appears whole or not at all. Both engines take these steps.

.OUT.writing/<id>/       the new files are written here, and their manifest last
.OUT.writing/previous/   an earlier OUT waits here between the two renames that swap them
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

ROWS_A_GROUP = 250_000
# What Spark, Databricks and desktops leave in a folder. Anything else in there is the user's.
_LITTER = re.compile(r"\..*\.crc|_SUCCESS|_(started|committed)_\w+|\.DS_Store|Thumbs\.db|desktop\.ini")


def write_safely(site: FileAccess, kind: str, overwrite: bool, fill: Callable[[str, str], Manifest]) -> Manifest:
    """Publish what `fill(run, uri)` writes to the run's staging folder, with the manifest it returns."""
    uri = site(check_destination, kind, overwrite)
    run = uuid.uuid4().hex[:12]
    try:
        return site(_publish, run, fill(run, staging(uri, run)), overwrite)
    except BaseException:
        with contextlib.suppress(Exception):  # the first error is the one to report
            site(_discard, run)
        raise


def staging(path: str, run: str = "") -> str:
    """Beside OUT, so on its file system, and hidden from whatever reads the folder around it."""
    parent, _, name = path.rpartition("/")
    return f"{parent}/.{name}.writing/{run}".rstrip("/")


def check_destination(place: Location, kind: str, overwrite: bool) -> str:
    """Refuse a place where writing would destroy more than an earlier output of this kind. Gives its URI."""
    if isinstance(place.files, ArrowFileSystem) and place.files.is_local:
        _check_writable(place)
    current = _current(place)
    size = place.files.size(current.path)
    if size is None:
        return place.uri
    if size != FOLDER:
        raise InputError(f"{place.name} is a file, and the output is a folder. Choose another path.")
    if objection := _objection(current, kind):
        raise InputError(
            f"{place.name} already exists and {objection}. Overwriting replaces only an earlier result of "
            "the same kind; choose another path, or clear this one yourself."
        )
    if not overwrite:
        raise InputError(
            f"{place.name} already exists. Choose another path, or replace it with --overwrite (overwrite=True)."
        )
    return place.uri


def _check_writable(place: Location) -> None:
    path = Path(place.path)
    if os.path.ismount(path) or path == Path.cwd():
        raise InputError(
            f"{place.name} is a mount point or the current folder, and cannot be replaced. Name a new folder inside it."
        )
    nearest = next(parent for parent in path.parents if os.path.lexists(parent))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {place.name}: {nearest} is not a folder that you may write in.")


def _objection(place: Location, kind: str) -> str | None:
    """Why this folder may not be replaced."""
    entries = place.files.listing(place.path)
    if not entries:
        return None
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        return "is not a result of rsc-spark"
    try:
        manifest = manifests.loads(place.files.read(f"{place.path}/{MANIFEST}"), place.name)
    except InputError:
        return f"its {MANIFEST} is not one that this rsc-spark can read"
    if manifest["kind"] != kind:
        return f"holds {manifest['kind']}, not {kind}"
    others = sorted(
        name
        for name, size in entries.items()
        if size == FOLDER or not (name == MANIFEST or name in manifest["files"] or _LITTER.fullmatch(name))
    )
    return f"holds {others[0]!r}, which is no part of the result" if others else None


def _current(place: Location) -> Location:
    """OUT, or where its result still is if a run was killed between its two renames."""
    previous = staging(place.path, "previous")
    if place.files.size(place.path) is None and place.files.size(f"{previous}/{MANIFEST}") is not None:
        return replace(place, path=previous, uri=staging(place.uri, "previous"))
    return place


def _parts(place: Location, run: str) -> dict[str, int]:
    folder = staging(place.path, run)
    entries = place.files.listing(folder) if place.files.size(folder) == FOLDER else {}
    parts = {name: entries[name] for name in sorted(entries) if re.fullmatch(r"[^._].*\.parquet", name)}
    if not parts:
        raise _lost(place)
    return parts


def check_rows(place: Location, run: str, rows: int) -> None:
    """Executors that do not share a local path each write to their own disk, and Spark does not notice."""
    folder = staging(place.path, run)
    if sum(pq.read_metadata(f"{folder}/{name}").num_rows for name in _parts(place, run)) != rows:
        raise _lost(place)


def _lost(place: Location) -> RscError:
    return RscError(
        f"Files written for {place.name} are not there. On a cluster, the output must be on storage that "
        "every machine shares; elsewhere, another run may be writing to the same path."
    )


def _publish(place: Location, run: str, manifest: Manifest, overwrite: bool) -> Manifest:
    files, new, previous = place.files, staging(place.path, run), staging(place.path, "previous")
    manifest = manifest | {"files": _parts(place, run)}
    files.write(f"{new}/{MANIFEST}", manifests.dumps(manifest).encode())
    check_destination(place, manifest["kind"], overwrite)  # again, as writing may have taken hours
    if files.size(place.path) is not None:
        files.remove(previous)
        files.rename(place.path, previous)
    files.rename(new, place.path)
    with contextlib.suppress(OSError):  # the result is whole; the next run clears what is left
        files.remove(f"{previous}/{MANIFEST}")
        files.remove(staging(place.path))
    return manifest


def _discard(place: Location, run: str) -> None:
    if (current := _current(place).path) != place.path:
        place.files.rename(current, place.path)
    place.files.remove(staging(place.path, run))
    if not place.files.listing(staging(place.path)):
        place.files.remove(staging(place.path))


def open_folder(place: Location) -> tuple[Manifest, str, str]:
    """The manifest of a complete output, and the path and URI of the folder that holds its files."""
    place = _current(place)
    path = place.path
    if (size := place.files.size(path)) != FOLDER:
        state = "does not exist" if size is None else "is a file"
        raise InputError(f"{place.name} {state}; give the folder that a run wrote its result to.")
    entries = place.files.listing(path)
    if entries.get(MANIFEST, FOLDER) == FOLDER:
        raise InputError(f"{place.name} has no {MANIFEST}, so it is not a complete result of rsc-spark.")
    manifest = manifests.loads(place.files.read(f"{path}/{MANIFEST}"), place.name)
    for name, size in manifest["files"].items():
        if entries.get(name) != size:
            state = f"has {entries[name]:,} bytes and should have {size}" if name in entries else "is missing"
            raise InputError(f"{place.name} is incomplete: {name} {state}. Copy or mine it again.")
    return manifest, path, place.uri


def write_batches(place: Location, run: str, reader: pa.RecordBatchReader) -> None:
    """Stream rows into one Parquet file, which has the columns even if there are no rows."""
    system, folder = cast(ArrowFileSystem, place.files).system, staging(place.path, run)
    system.create_dir(folder)
    # The run's id in the name keeps a reader of the earlier manifest from taking this file for its own.
    with (
        system.open_output_stream(f"{folder}/part-00000-{run}.parquet") as stream,
        pq.ParquetWriter(stream, reader.schema) as writer,
    ):
        for batch in reader:
            if batch.num_rows:
                writer.write_batch(batch, row_group_size=ROWS_A_GROUP)


def read_batches(place: Location, names: list[str]) -> pa.RecordBatchReader:
    """Stream the rows of these files of a folder, in order."""
    system = cast(ArrowFileSystem, place.files).system

    @contextlib.contextmanager
    def opened(name: str) -> Iterator[pq.ParquetFile]:
        try:
            with system.open_input_file(f"{place.path}/{name}") as stream:
                yield pq.ParquetFile(stream)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {name} in {place.name}: {error}") from None

    def batches() -> Iterator[pa.RecordBatch]:
        for name in names:
            with opened(name) as file:
                for batch in file.iter_batches():
                    yield from pa.Table.from_batches([batch]).cast(schema).to_batches()

    with opened(names[0]) as first:
        schema = plain_schema(first.schema_arrow)
    return pa.RecordBatchReader.from_batches(schema, batches())


def plain_schema(schema: pa.Schema) -> pa.Schema:
    """Spark and Arrow mark different columns as never null; a result reads the same from either."""
    types = (pa.list_(kind.value_type) if pa.types.is_list(kind) else kind for kind in schema.types)
    return pa.schema(zip(schema.names, types, strict=True))
