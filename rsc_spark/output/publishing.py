"""Puts a new result in place, so that `load` finds the whole earlier result or the whole new one at every step.

Both engines first write the new files to the staging folder `.OUT.writing/<run id>/`, with their manifest last.

Where a folder can be renamed atomically:

1. An earlier OUT is renamed to `.OUT.writing/previous/`.
2. The staged folder is renamed to OUT.

Elsewhere nothing is renamed, and no write has to be atomic:

1. A journal in `.OUT.writing/` names the staged folder, which from now on stands in for OUT when OUT is not whole.
2. The earlier files are deleted from OUT, their manifest first.
3. The staged files are copied into OUT, their manifest last.

Then `.OUT.writing/` is removed. Over Spark Connect each function that takes a `Location` runs in a task, which Spark
may start again after it has done some or all of its work, so each of them is safe to repeat.

On a local disk, two runs take turns at these steps. The first removes the files that the second has staged, and the
second then fails and says why.
"""

from __future__ import annotations

import contextlib
import errno
import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, TypeVar

from rsc_spark.errors import InputError, RscError, warn
from rsc_spark.output import manifest as manifests
from rsc_spark.output import result_folder
from rsc_spark.output.file_systems import FileAccess, Location
from rsc_spark.output.locking import locked
from rsc_spark.output.manifest import MANIFEST, RULES, Manifest
from rsc_spark.output.result_folder import JOURNAL, PREVIOUS, Journal, staging
from rsc_spark.output.storage_errors import NoRoomError, first_line, is_denied, without_keys

# Writes Parquet files to a run's staging folder, given the access to the output, the run's id and the folder's URI.
# It returns the names of the files that were committed, and the number of rows found on reading those files back.
FileWriter = Callable[[FileAccess, str, str], tuple[list[str], int]]

SHARED_STORAGE_ADVICE = (
    "On a cluster, the output must be on storage that every machine shares. Otherwise, a failed task may have left "
    "a file behind, or another run may be writing to the same path."
)
_SUCCESS = "_SUCCESS"  # Spark's writer leaves this file, and schedulers wait for it.
# A mounted file system answers with one of these if it cannot rename a folder.
_CANNOT_RENAME = {errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EPERM, errno.EXDEV}
_T = TypeVar("_T")


def write_safely(
    access: FileAccess, kind: str, overwrite: bool, write_files: FileWriter, describe: Callable[[], Manifest]
) -> Manifest:
    """Write an output to a staging folder, put it in place, and return its manifest.

    `describe` gives the manifest once the files are written. If anything fails before the earlier output is
    touched, the staged files are removed and that output stays as it was.
    """
    run_id = uuid.uuid4().hex[:12]
    names: list[str] = []
    uri, earlier_files = access(_in_turn, _begin, run_id, kind, overwrite)
    try:
        names, rows = write_files(access, run_id, uri)
        manifest, warning = access(_in_turn, _publish, run_id, describe(), names, rows, overwrite)
    except BaseException as error:
        with contextlib.suppress(Exception):  # A failed cleanup must not hide the original error.
            access(_in_turn, _abandon, run_id)
        _blame_another_run(access, error, earlier_files, names)
        raise
    if warning:
        warn(warning)
    return manifest


def try_output(access: FileAccess, name: str, kind: str, overwrite: bool, write_rows: FileWriter, rows: int) -> None:
    """Raise now any error that writing the output `name` would raise after the work is done.

    This publishes a few rows in a scratch folder beside the output, and deletes them again.
    """
    scratch = f"trial-{uuid.uuid4().hex[:12]}"

    def scratch_access(function: Callable[..., _T], *arguments: Any) -> _T:
        return access(_call_in_scratch, scratch, function, *arguments)

    try:
        new_parents, earlier_files = access(_in_turn, _begin_trial, kind, overwrite)
        try:
            manifest = manifests.new_manifest("trial") | {"rows": rows}
            write_safely(scratch_access, "trial", False, write_rows, manifest.copy)
            scratch_access(result_folder.open_folder)
        except BaseException as error:
            with contextlib.suppress(Exception):
                access(_in_turn, _end_trial, scratch, new_parents)
            _blame_another_run(access, error, earlier_files)
            raise
        access(_in_turn, _end_trial, scratch, new_parents)
    except (InputError, NoRoomError):
        raise
    except Exception as error:  # Arrow, Hadoop and Spark have many errors for storage that they cannot use.
        raise InputError(
            f"Cannot write {without_keys(name)}, as a trial before the run showed: {first_line(error)}\nThe run must "
            "be able to write, read, move and delete files in that folder and beside it. Check the path and the "
            "credentials, or write a catalog table with --output-table. On Databricks, give a path in a volume."
        ) from error


def _in_turn(location: Location, function: Callable[..., _T], *arguments: Any) -> _T:
    """Lock the folder that holds the output, because the output and its staging folder come and go."""
    with locked(replace(location, path=location.path.rpartition("/")[0] or "/")):
        return function(location, *arguments)


def _result_files(location: Location) -> list[str]:
    """Return the names of the files of the output's result, which no other result shares."""
    manifest = result_folder.manifest_if_whole(result_folder.find_result(location))
    return sorted(manifest["files"]) if manifest else []


def _blame_another_run(access: FileAccess, error: BaseException, *known_results: list[str]) -> None:
    """After a failure, raise a clearer error if the output now has a result that is none of the known ones."""
    try:
        message = isinstance(error, Exception) and access(_in_turn, _news_of_another_run, known_results)
    except Exception:  # The original error is then the better one.
        return
    if message:
        raise InputError(message) from error


def _news_of_another_run(location: Location, known_results: tuple[list[str], ...]) -> str | None:
    if _result_files(location) in ([], *map(sorted, known_results)):
        return None
    return (
        f"Another run wrote its result to {location.name} while this one was writing there. That result is kept, and "
        "this run's is not written. Give each run a path of its own, or run them one after the other."
    )


def _begin(location: Location, run_id: str, kind: str, overwrite: bool) -> tuple[str, list[str]]:
    result_folder.check_destination(location, kind, overwrite)
    return staging(location, run_id).uri, _result_files(location)


def _publish(
    location: Location, run_id: str, manifest: Manifest, names: list[str], rows: int, overwrite: bool
) -> tuple[Manifest, str | None]:
    """Put the staged files in place. Return their manifest, and a warning if anything was left behind."""
    if rows != (expected := manifest["rules" if manifest["kind"] == RULES else "rows"]):
        raise RscError(
            f"The files written for {location.name} hold {rows:,} rows and should hold {expected:,}. "
            + SHARED_STORAGE_ADVICE
        )
    _settle_journal(location)
    # Each run gives its files new names, so these are there only if an earlier attempt at this call got through.
    published = result_folder.manifest_if_whole(location)
    if published is None or set(published["files"]) != set(names):
        published = _complete_staged_folder(staging(location, run_id), manifest, names)
        result_folder.check_destination(location, manifest["kind"], overwrite)  # Writing may have taken hours.
        if not _swap_by_renaming(location, run_id):
            _swap_by_copying(location, run_id)
    try:
        # The manifest goes first, so that a half-deleted folder is never taken for the earlier result.
        location.files.remove(f"{staging(location, PREVIOUS).path}/{MANIFEST}")
        location.files.remove(staging(location).path)
    except OSError as error:
        return published, (
            f"{location.name} is complete, but {staging(location).uri} could not be removed: {error}. "
            "Delete it, or leave it for the next run."
        )
    return published, None


def _complete_staged_folder(staged: Location, manifest: Manifest, names: list[str]) -> Manifest:
    """Delete whatever tasks wrote and did not commit, and write the manifest."""
    files = staged.files
    entries = staged.entries()
    if not names or not entries.keys() >= set(names):
        raise RscError(f"Files written for {staged.name} are missing. {SHARED_STORAGE_ADVICE}")
    for name in sorted(entries.keys() - {MANIFEST, *names}):
        if not result_folder.SYSTEM_FILES.fullmatch(name):
            files.remove(f"{staged.path}/{name}")
    manifest = manifest | {"files": {name: entries[name] for name in sorted(names)}}
    files.write(f"{staged.path}/{MANIFEST}", manifests.dumps(manifest).encode())
    return manifest


def _swap_by_renaming(location: Location, run_id: str) -> bool:
    """Return False if this file system cannot rename a folder atomically."""
    files, previous = location.files, staging(location, PREVIOUS).path
    if not files.renames_atomically(location.path):
        return False
    try:
        if files.size(location.path) is not None:
            files.remove(previous)
            files.rename(location.path, previous)
        files.rename(staging(location, run_id).path, location.path)
    except OSError as error:
        if error.errno not in _CANNOT_RENAME:
            raise
        return False
    return True


def _swap_by_copying(location: Location, run_id: str) -> None:
    files, journal_path = location.files, staging(location, JOURNAL).path
    journal = Journal(run_id, sorted(location.entries()))
    files.write(journal_path, json.dumps(asdict(journal)).encode())
    _copy_into_place(location, journal)
    files.remove(journal_path)


def _copy_into_place(location: Location, journal: Journal) -> None:
    files, staged = location.files, staging(location, journal.run_id)
    names = list(result_folder.checked_manifest(staged)["files"])
    if files.size(f"{staged.path}/{_SUCCESS}") is not None:
        names.append(_SUCCESS)
    present = location.entries()
    # The manifest and _SUCCESS mark a folder as complete, so they are deleted first and copied last.
    for name in sorted(journal.earlier_files, key=lambda name: (name != MANIFEST, name != _SUCCESS)):
        if name in present:
            files.remove(f"{location.path}/{name}")
    for name in (*names, MANIFEST):
        files.copy(f"{staged.path}/{name}", f"{location.path}/{name}")
    result_folder.checked_manifest(location)  # The staged files must stay unless the copy is whole.


def _settle_journal(location: Location) -> None:
    """Finish a copy that was interrupted, and remove its journal."""
    journal_path = staging(location, JOURNAL).path
    if location.files.size(journal_path) is not None:
        if journal := result_folder.unfinished_copy(location):
            _copy_into_place(location, journal)
        location.files.remove(journal_path)


def _abandon(location: Location, run_id: str) -> None:
    """Clean up after a failure: make the output whole again, and only then remove the run's staged files."""
    files = location.files
    _settle_journal(location)
    if result_folder.is_moved_aside(location) and files.renames_atomically(location.path):
        files.rename(staging(location, PREVIOUS).path, location.path)
    files.remove(staging(location, run_id).path)
    files.remove_if_empty(staging(location).path)


def _begin_trial(location: Location, kind: str, overwrite: bool) -> tuple[list[str], list[str]]:
    """Check the destination. Return the folders above it that do not exist yet, innermost first, and its files."""
    result_folder.check_destination(location, kind, overwrite)
    new_parents, parent = [], location.path.rpartition("/")[0]
    try:
        while "/" in parent.split("://")[-1] and location.files.size(parent) is None:
            new_parents.append(parent)
            parent = parent.rpartition("/")[0]
    except OSError as error:
        if not is_denied(error):  # A folder that the keys do not cover is not one that the trial creates.
            raise
    return new_parents, _result_files(location)


def _call_in_scratch(location: Location, scratch: str, function: Callable[..., _T], *arguments: Any) -> _T:
    return function(staging(location, f"{scratch}/out"), *arguments)


def _end_trial(location: Location, scratch: str, new_parents: list[str]) -> None:
    location.files.remove(staging(location, scratch).path)
    for folder in (staging(location).path, *new_parents):
        location.files.remove_if_empty(folder)
