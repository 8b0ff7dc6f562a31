"""Overwrites that fail, are killed or are retried at each file operation, and the trial of an output location."""

import contextlib
import errno
import itertools
import sys
import warnings
from dataclasses import replace

import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import rsc_spark as rsc
from rsc_spark.engines.local.engine import LocalEngine
from rsc_spark.engines.local.output_table import try_output
from rsc_spark.output import publishing, result_folder
from rsc_spark.output.file_systems import ArrowFileSystem, arrow_location, direct_access
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.results import contents, result_of, rules_table, summary_of

OLD = PAPER_RULES
NEW = [(("x",), ("y",), 5.5, 1, 2), (("x",), ("z",), 4.5, 1, 2)]
CHANGES = {"create_dir", "open_output_stream", "move", "copy_file", "delete_file", "delete_dir"}


class Killed(BaseException):
    pass


class FaultySystem:
    """One of Arrow's file systems, on which the operation with the number `step` fails.

    A kill makes every later operation fail too, so nothing is cleaned up. With `late`, the operation takes effect
    before it fails, and a file that it was to write is left empty.
    """

    def __init__(self, system, step=None, *, kill=False, late=False, counted=None, can_rename=True):
        self.type_name, self.has_failed = system.type_name, False
        self._system, self._step, self._steps = system, step, itertools.count()
        self._kill, self._late, self._counted, self._can_rename = kill, late, counted, can_rename

    def __getattr__(self, name):
        return lambda *arguments: self._call(name, *arguments)

    def delete_dir(self, folder):
        """A folder is deleted one file at a time."""
        for entry in self._system.get_file_info(fs.FileSelector(folder, recursive=True)):
            if entry.is_file:
                self._call("delete_file", entry.path)
        self._call("delete_dir", folder)

    def _call(self, name, *arguments):
        if self.has_failed and self._kill:
            raise Killed
        if name == "move" and not self._can_rename:
            raise OSError(errno.ENOTSUP, "folders cannot be renamed here")
        if (self._counted and name not in self._counted) or next(self._steps) != self._step:
            return getattr(self._system, name)(*arguments)
        self.has_failed = True
        if self._late and name == "copy_file" and self.type_name == "local":
            self._system.open_output_stream(arguments[1]).close()
        elif self._late and hasattr(outcome := getattr(self._system, name)(*arguments), "close"):
            outcome.close()
        raise Killed if self._kill else OSError(errno.EIO, "injected")


class Store:
    """An output folder, on which results of two files each are written."""

    def __init__(self, name, can_rename=True):
        self.name, self._location, self._can_rename = name, arrow_location(name), can_rename
        self.renames = can_rename and self._location.files.is_local

    def location(self, step=None, **fault):
        system = FaultySystem(self._location.files.system, step, can_rename=self._can_rename, **fault)
        return replace(self._location, files=ArrowFileSystem(system))

    def write(self, rules, access=None, overwrite=True):
        def write_two_files(access, run_id, uri):
            return access(write_halves, run_id, rules)

        access = access or direct_access(self.location())
        return publishing.write_safely(access, "rules", overwrite, write_two_files, summary_of(rules).to_json)

    def load(self):
        return rule_list(rsc.load(self.name))

    def plain_view(self):
        """The names of the files in the output folder, or None if there is no such folder."""
        files, path = self._location.files, self._location.path
        return set(files.listing(path)) if files.size(path) else None

    def neighbours(self):
        return list(self._location.files.listing(self._location.path.rpartition("/")[0]))

    def clear(self):
        self._location.files.remove(self._location.path)


def write_halves(location, run_id, rules):
    folder = result_folder.staging(location, run_id).path
    halves = {f"part-0-{run_id}.parquet": rules[:1], f"part-1-{run_id}.parquet": rules[1:]}
    for name, half in halves.items():
        with location.files.create(f"{folder}/{name}") as stream:
            pq.write_table(rules_table(half), stream)
    return list(halves), len(rules)


@pytest.fixture
def store(request, tmp_path):
    if request.param == "s3":
        return Store(request.getfixturevalue("s3").limited_to("results").uri("results/out"))
    return Store(str(tmp_path / "out"), can_rename=request.param == "disk")


def write_with_fault(store, rules, step, **fault):
    """Return whether the step was reached, and whether the write reported success."""
    location, succeeded = store.location(step, **fault), False
    with contextlib.suppress(Killed, OSError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is complete, but .* could not be removed: .*injected", rsc.RscWarning)
        store.write(rules, direct_access(location))
        succeeded = True
    return location.files.system.has_failed, succeeded


def check_plain_view(store, old_files):
    view = store.plain_view()
    parts = {name for name in view or () if name.endswith(".parquet")}
    assert parts <= old_files or not parts & old_files
    if view is not None and (store.renames or "_manifest.json" in view):
        assert len(parts) == 2


def cluster_only(*values):
    return pytest.param(*values, marks=pytest.mark.cluster)


@pytest.mark.parametrize("kill", [False, True], ids=["error", "kill"])
@pytest.mark.parametrize(
    ("store", "late", "counted"),
    [
        *itertools.product(("disk", "mount"), (False, True), (None,)),
        cluster_only("s3", False, None),
        cluster_only("s3", True, CHANGES),
    ],
    indirect=["store"],
)
def test_a_fault_at_any_operation_leaves_a_whole_result_and_the_next_run_succeeds(store, late, counted, kill):
    old_files, outcomes = set(store.write(OLD)["files"]), []
    for step in itertools.count():
        was_reached, succeeded = write_with_fault(store, NEW, step, kill=kill, late=late, counted=counted)
        outcomes.append(store.load())
        assert outcomes[-1] in ([NEW] if succeeded else [OLD, NEW])
        check_plain_view(store, old_files)
        if not kill:
            assert "_manifest.json" in store.plain_view()
        if not was_reached:
            break
        old_files = set(store.write(OLD)["files"])
        assert (store.plain_view(), store.neighbours()) == ({*old_files, "_manifest.json"}, ["out"])
    assert min(outcomes.count(OLD), outcomes.count(NEW)) > 2


@pytest.mark.parametrize("overwrite", [False, True], ids=["first", "overwrite"])
@pytest.mark.parametrize("store", ["disk", "mount", cluster_only("s3")], indirect=True)
def test_a_task_that_is_lost_at_any_change_can_be_run_again(store, overwrite):
    for step in itertools.count():
        store.write(OLD) if overwrite else store.clear()
        first_attempt = store.location(step, kill=True, late=True, counted=CHANGES)

        def retrying(function, *arguments, first_attempt=first_attempt):
            with contextlib.suppress(Killed):
                function(first_attempt, *arguments)  # Even if this gets through, its answer is lost.
            return function(store.location(), *arguments)

        files = store.write(NEW, retrying, overwrite)["files"]
        assert (store.load(), store.plain_view(), store.neighbours()) == (NEW, {*files, "_manifest.json"}, ["out"])
        if not first_attempt.files.system.has_failed:
            break
    assert step > 4


def interrupt_copy(store):
    """Kill an overwrite with NEW when it has deleted the manifest of OLD."""
    for step in itertools.count():
        store.write(OLD)
        write_with_fault(store, NEW, step, kill=True, counted=CHANGES)
        if "_manifest.json" not in store.plain_view():
            return step


@pytest.mark.parametrize("store", ["mount"], indirect=True)
def test_a_second_kill_during_the_recovery_loses_nothing(store):
    first_step, third = interrupt_copy(store), OLD[:3]
    for step in itertools.count():
        was_reached, _ = write_with_fault(store, third, step, kill=True, late=True, counted=CHANGES)
        assert store.load() in (NEW, third)
        if not was_reached:
            break
        store.write(OLD)
        write_with_fault(store, NEW, first_step, kill=True, counted=CHANGES)
    assert store.load() == third


@pytest.mark.parametrize("store", ["mount"], indirect=True)
def test_an_interrupted_copy_is_guarded_like_any_result(store, tmp_path):
    interrupt_copy(store)
    with pytest.raises(rsc.InputError, match="already exists.*interrupted run"):
        store.write(OLD, overwrite=False)
    (tmp_path / "out/mine.parquet").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(rsc.InputError, match=r"mine\.parquet"):
        store.write(OLD)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("store", ["disk", "mount"], indirect=True)
def test_what_release_0_1_0_left_between_its_renames_loads_until_it_is_replaced(store, tmp_path):
    for step in itertools.count():
        store.write(OLD)
        result_of(NEW).write(tmp_path / ".out.writing/0123456789ab")
        (tmp_path / "out").rename(tmp_path / ".out.writing/previous")
        assert store.load() == OLD
        was_reached, _ = write_with_fault(store, NEW, step, kill=True, counted=CHANGES)
        assert store.load() in (OLD, NEW)
        if not was_reached:
            break
    assert (store.load(), store.neighbours()) == (NEW, ["out"])


def test_databricks_mounts_are_never_asked_to_rename():
    files = ArrowFileSystem(fs.LocalFileSystem())
    paths = ("/Volumes/shop/sales/files/out", "/dbfs/out", "/data/Volumes/out")
    assert [files.renames_atomically(path) for path in paths] == [sys.platform != "linux"] * 2 + [True]


def test_staged_files_that_cannot_be_removed_are_reported(tmp_path, monkeypatch):
    def refuse(self, path):
        raise OSError("no right to delete")

    monkeypatch.setattr(ArrowFileSystem, "remove", refuse)
    with pytest.warns(rsc.RscWarning, match="is complete, but .*no right to delete"):
        result_of().write(tmp_path / "out")
    assert rule_list(rsc.load(tmp_path / "out")) == OLD


@pytest.mark.cluster
def test_s3_takes_both_spellings_and_has_its_rows_counted(s3):
    try_output(LocalEngine(), s3.uri("new/out", "s3a"), "rules", False)
    assert s3.paths() == []
    result_of().write(s3.uri("out", "s3a"))
    with pytest.raises(rsc.RscError, match="hold 2 rows and should hold 4"):
        rsc.Result(rules_table(NEW), summary_of(OLD)).write(s3.uri("out"), overwrite=True)
    assert rule_list(rsc.load(s3.uri("out"))) == OLD
    with pytest.raises(rsc.InputError, match="root of a bucket"):
        result_of().write(s3.uri(""))


@pytest.mark.cluster
@pytest.mark.parametrize("store", ["s3"], indirect=True)
def test_on_s3_the_new_result_loads_though_no_file_could_be_copied(store, monkeypatch):
    def refuse(*arguments):
        raise OSError("slow down")

    store.write(OLD)
    with monkeypatch.context() as patch:
        patch.setattr(ArrowFileSystem, "copy", refuse)
        with pytest.raises(OSError, match="slow down"):
            store.write(NEW)
    assert (store.load(), store.plain_view()) == (NEW, set())
    store.write(OLD)
    assert (store.load(), store.neighbours()) == (OLD, ["out"])


def test_a_trial_leaves_everything_as_it_was(tmp_path):
    result_of().write(tmp_path / ".out.writing/previous")
    before = contents(tmp_path)
    for name in ("out", "new/parents/out"):
        try_output(LocalEngine(), str(tmp_path / name), "rules", True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("operation", ["write", "rename", "read"])
def test_a_trial_names_an_operation_that_the_storage_refuses(tmp_path, monkeypatch, operation):
    def refuse(*arguments):
        raise OSError(f"no right to {operation}")

    monkeypatch.setattr(ArrowFileSystem, operation, refuse)
    with pytest.raises(rsc.InputError, match=f"Cannot write .*out, as a trial .*no right to {operation}"):
        try_output(LocalEngine(), str(tmp_path / "new/out"), "rules", False)
    assert contents(tmp_path) == {}
