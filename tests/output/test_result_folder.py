"""Output folders, written and read in process."""

import itertools
import json
import os
import signal
import subprocess
import sys

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import rsc_spark as rsc
from rsc_spark.api.load import open_result
from rsc_spark.engines.local.engine import LocalEngine
from rsc_spark.engines.local.output_table import ArrowOutput
from rsc_spark.output import publishing, result_folder
from rsc_spark.output.file_systems import ArrowFileSystem, Location, direct_access
from rsc_spark.output.manifest import new_manifest
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.results import contents, result_of, rules_table, summary_of
from tests.support.spark_fixtures import ROOT

OTHER_RULES = [(("x",), ("y",), 5.5, 1, 2)]


def check_output(path, overwrite):
    LocalEngine().file_access(str(path))(result_folder.check_destination, "rules", overwrite)


@pytest.fixture
def out(tmp_path):
    result_of().write(tmp_path / "out")
    return tmp_path / "out"


def edit_manifest(folder, change):
    manifest = json.loads((folder / "_manifest.json").read_text())
    change(manifest)
    (folder / "_manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", ["new/parents/out", "a b [1]*%20é", "out.parquet", "_out"])
def test_a_result_comes_back_as_it_was_written(tmp_path, name):
    result = result_of(item_names={"a": "Äpfel"}, dropped_rows={"missing_item": 2})
    result.write(tmp_path / name)
    for path in (tmp_path / name, f"{tmp_path / name}/", (tmp_path / name).as_uri()):
        loaded = rsc.load(path)
        assert (loaded.rules, loaded.summary) == (result.rules, result.summary)


@pytest.mark.parametrize("rules", [PAPER_RULES, []])
def test_arrow_pandas_and_duckdb_read_the_folder_as_it_is(tmp_path, rules):
    result_of(rules).write(tmp_path / "out")
    columns, utilities = rules_table().column_names, [rule[2] for rule in rules]
    for frame in (
        pq.read_table(tmp_path / "out").to_pandas(),
        pd.read_parquet(tmp_path / "out"),
        duckdb.sql(f"select * from '{tmp_path}/out/*.parquet'").df(),
    ):
        assert (list(frame.columns), list(frame.utility)) == (columns, utilities)


def test_pandas_rules_are_a_data_frame():
    result = rsc.Result(rules_table(), summary_of(PAPER_RULES), as_pandas=True)
    assert isinstance(result.rules, pd.DataFrame)
    assert rule_list(result) == PAPER_RULES


def test_the_best_rules_are_taken_without_making_the_rest():
    def batches():
        yield from rules_table().to_batches(max_chunksize=1)[:2]
        raise AssertionError("read too far")

    schema = rules_table().schema
    result = rsc.Result(lambda: pa.RecordBatchReader.from_batches(schema, batches()), summary_of(PAPER_RULES))
    assert result._output.best(2) == rules_table(PAPER_RULES[:2])


def test_an_existing_result_is_refused_without_overwrite(out):
    before = contents(out.parent)
    with pytest.raises(rsc.InputError, match="already exists.*--overwrite"):
        result_of(OTHER_RULES).write(out)
    assert contents(out.parent) == before


def test_overwrite_replaces_a_result_and_leaves_nothing_else(out):
    earlier = rsc.load(out)
    (out / ".DS_Store").touch()
    result_of(OTHER_RULES).write(out, overwrite=True)
    assert rule_list(rsc.load(out)) == OTHER_RULES
    assert rule_list(earlier) == PAPER_RULES
    assert len(contents(out.parent)) == 3


def test_a_result_can_be_written_over_its_own_folder(out):
    open_result(LocalEngine(), out).write(out, overwrite=True)
    assert rule_list(rsc.load(out)) == PAPER_RULES


def test_overwrite_takes_an_empty_folder(tmp_path):
    (tmp_path / "out").mkdir()
    result_of().write(tmp_path / "out", overwrite=True)
    assert rule_list(rsc.load(tmp_path / "out")) == PAPER_RULES


def test_overwrite_follows_a_link_and_keeps_it(out):
    (link := out.with_name("latest")).symlink_to(out)
    result_of(OTHER_RULES).write(link, overwrite=True)
    assert link.is_symlink()
    assert rule_list(rsc.load(out)) == OTHER_RULES


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda out: (out / "_manifest.json").unlink(), "is not a result"),
        (lambda out: (out / "_manifest.json").write_text('{"name": "a web app"}'), "not one that this"),
        (lambda out: edit_manifest(out, lambda m: m.update(format_version=3)), "not one that this"),
        (lambda out: edit_manifest(out, lambda m: m.update(kind="evaluation")), "holds evaluation"),
        (lambda out: (out / "notes.txt").write_text("mine"), "notes.txt"),
        (lambda out: (out / "mine.parquet").write_text("mine"), "mine.parquet"),
        (lambda out: (out / ".git").mkdir(), ".git"),
    ],
)
def test_overwrite_never_replaces_another_folder(out, spoil, message):
    spoil(out)
    before = contents(out.parent)
    with pytest.raises(rsc.InputError, match=message):
        result_of().write(out, overwrite=True)
    assert contents(out.parent) == before


def test_places_that_cannot_be_written_are_refused_in_advance(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("mine")
    for path, message in [
        ("file", "is a file"),
        ("file/out", "not a folder"),
        (".", "current folder"),
        ("", "empty"),
        ("nosuchfs://bucket/out", "Cannot reach"),
    ]:
        with pytest.raises(rsc.InputError, match=message):
            check_output(path, overwrite=True)
    assert contents(tmp_path) == {"file": b"mine"}


def test_a_folder_that_appears_during_the_write_is_not_replaced(tmp_path):
    def reader():
        (tmp_path / "out").mkdir()
        (tmp_path / "out" / "notes.txt").write_text("mine")
        return rules_table().to_reader()

    with pytest.raises(rsc.InputError, match="is not a result"):
        rsc.Result(reader, summary_of(PAPER_RULES)).write(tmp_path / "out", overwrite=True)
    assert contents(tmp_path) == {"out": False, "out/notes.txt": b"mine"}


class Stopped(BaseException):
    pass


def write_stopping_at(monkeypatch, out, step, killed):
    """Fail one change to the disk or, as if killed, that and all later ones. True if the write got through."""
    steps = itertools.count()

    def stopping(operation):
        def wrapped(*arguments):
            if (now := next(steps)) == step or (killed and now > step):
                raise Stopped if now == step else OSError
            return operation(*arguments)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("write", "rename", "remove"):
            patch.setattr(ArrowFileSystem, name, stopping(getattr(ArrowFileSystem, name)))
        try:
            result_of(OTHER_RULES).write(out, overwrite=True)
        except Stopped:
            return False
    return True


@pytest.mark.parametrize("killed", [False, True])
def test_a_run_stopped_at_any_step_leaves_the_earlier_result_or_the_new_one(tmp_path, monkeypatch, killed):
    outcomes = []
    for step in itertools.count():
        out = tmp_path / str(step) / "out"
        result_of().write(out)
        before = contents(out.parent)
        if write_stopping_at(monkeypatch, out, step, killed):
            break
        outcomes.append(rule_list(rsc.load(out)))
        if not killed and outcomes[-1] == PAPER_RULES:
            assert contents(out.parent) == before
        with pytest.raises(rsc.InputError, match="already exists"):
            check_output(out, overwrite=False)
        result_of([]).write(out, overwrite=True)
        assert (rule_list(rsc.load(out)), os.listdir(out.parent)) == ([], ["out"])  # noqa: PTH208
    assert outcomes == [PAPER_RULES] * 4 + [OTHER_RULES] * 2


def test_a_process_killed_while_writing_leaves_nothing_that_loads(out):
    script = """
import os, signal, sys, pyarrow as pa, rsc_spark as rsc
from tests.support.results import PAPER_RULES, rules_table, summary_of
def batches():
    yield from rules_table().to_batches()
    os.kill(os.getpid(), signal.SIGKILL)
reader = pa.RecordBatchReader.from_batches(rules_table().schema, batches())
rsc.Result(lambda: reader, summary_of(PAPER_RULES)).write(sys.argv[1], overwrite=True)
"""
    before = contents(out)
    assert subprocess.run([sys.executable, "-c", script, out], cwd=ROOT).returncode == -signal.SIGKILL
    assert contents(out) == before
    (left,) = (out.parent / ".out.writing").iterdir()
    with pytest.raises(rsc.InputError, match="not a complete result"):
        rsc.load(left)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda out: next(out.glob("*.parquet")).unlink(), "incomplete: part-.* is missing"),
        (lambda out: os.truncate(next(out.glob("*.parquet")), 100), "incomplete: part-.* has 100 bytes"),
        (
            lambda out: (part := next(out.glob("*.parquet"))).write_bytes(bytes(part.stat().st_size)),
            "Cannot read",
        ),
        (lambda out: (out / "_manifest.json").unlink(), "no _manifest.json"),
        (lambda out: os.truncate(out / "_manifest.json", 50), "not JSON"),
        (lambda out: edit_manifest(out, lambda m: m.pop("rules")), "damaged.*rules"),
        (lambda out: edit_manifest(out, lambda m: m.update(format_version=3)), "version 3.*Upgrade"),
        (lambda out: out.rename(out.with_name("moved")), "does not exist"),
    ],
)
def test_load_refuses_what_is_not_a_whole_result(out, spoil, message):
    spoil(out)
    with pytest.raises(rsc.InputError, match=message):
        rsc.load(out)


def test_load_passes_over_keys_and_files_that_it_does_not_know(out):
    summary = rsc.load(out).summary

    def add_keys(manifest):
        for holder in (manifest, manifest["seconds"], manifest["tasks"][0]):
            holder["added_later"] = 1

    edit_manifest(out, add_keys)
    pq.write_table(rules_table(OTHER_RULES), out / "stray.parquet")
    assert (rsc.load(out).summary, rule_list(rsc.load(out))) == (summary, PAPER_RULES)


def test_other_kinds_of_output_are_not_taken_for_rules(tmp_path):
    ArrowOutput(LocalEngine(), rules_table()).write_folder(
        str(tmp_path / "out"), "evaluation", False, (new_manifest("evaluation") | {"rows": 4}).copy
    )
    with pytest.raises(rsc.InputError, match="holds evaluation, not mined rules"):
        rsc.load(tmp_path / "out")


def test_a_store_that_cannot_rename_folders_gets_the_files_one_by_one(tmp_path):
    place = Location(
        ArrowFileSystem(fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())), "bucket/out", "", "out"
    )
    for rules in (PAPER_RULES, OTHER_RULES):
        write_files = ArrowOutput(LocalEngine(), rules_table(rules)).write_files
        publishing.write_safely(direct_access(place), "rules", True, write_files, summary_of(rules).to_json)
    assert rule_list(rsc.load(tmp_path / "bucket/out")) == OTHER_RULES
    assert len(contents(tmp_path / "bucket")) == 3


def test_a_result_of_format_version_1_opens_whole():
    """The stored folder stands for what users have on disk. It is never written again."""
    result = rsc.load(ROOT / "tests/fixtures/format-1")
    assert result.rules == rules_table()
    written = json.loads((ROOT / "tests/fixtures/format-1/_manifest.json").read_text())
    del written["files"]
    assert {key: result.summary.to_json()[key] for key in written} == written
    assert (result.summary.sequences, result.summary.events, result.summary.total_utility) == (5, 19, 64)
    assert sum(task.nodes for task in result.summary.tasks) == result.summary.nodes


def test_the_stored_result_of_format_version_2_opens_whole():
    result = rsc.load(ROOT / "tests/fixtures/format-2")
    steps = [[1, 4], [3], [2], [5, 7]]
    expected = [([[3]], [[7]], 40, 3, 3, 1), *((steps[:cut], steps[cut:], 40, 1, 1, 1) for cut in (1, 2, 3))]
    assert [tuple(rule.values()) for rule in result.rules.to_pylist()] == expected
    written = json.loads((ROOT / "tests/fixtures/format-2/_manifest.json").read_text())
    del written["files"]
    assert {key: result.summary.to_json()[key] for key in written} == written
    assert (result.summary.format_version, result.summary.sequences, result.summary.total_utility) == (2, 4, 97)
