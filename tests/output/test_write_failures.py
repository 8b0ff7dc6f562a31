"""A write that fails says why in our own words, and loses nothing."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from rsc_spark import InputError
from rsc_spark.output import publishing
from rsc_spark.output.file_systems import ArrowFileSystem, arrow_location, direct_access
from tests.output.test_publishing import NEW, OLD, Store, write_halves
from tests.support.results import summary_of


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("code", "said"),
    [
        (errno.ENOSPC, "the disk is full"),
        (errno.EFBIG, "a file would be larger than this system allows"),
        (errno.EROFS, "it is on a file system that is read-only"),
        (errno.EACCES, "permission is denied"),
    ],
)
def test_a_disk_that_refuses_a_write_is_named_and_earlier_files_stay(cli, tmp_path, monkeypatch, code, said):
    (tmp_path / "a.csv").write_text("sequence,order,item,utility\nu,1,lamp,9\nu,2,bulb,1\n")
    mine = ("mine", "a.csv", "-o", "out", "--overwrite", "--min-utility", 1, "--max-length", 2)
    commands = [mine, ("export", "out", "rules.csv"), ("report", "out", "-o", "rules.html")]
    assert [cli(*words)[0] for words in commands] == [0, 0, 0]
    before, create = contents(tmp_path), ArrowFileSystem.create

    def refuse(system, path):
        create(system, path).close()
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(ArrowFileSystem, "create", refuse)
    for words, name in zip(commands, ["out", "rules.csv", "rules.html"], strict=True):
        exit_code, _, errors = cli(*words)
        assert f"Error: Cannot use {name}: {said}" in errors
        assert exit_code == (1 if code in (errno.ENOSPC, errno.EFBIG) else 2)
    assert contents(tmp_path) == before


def test_a_run_that_another_overtakes_says_so_and_keeps_the_others_result(tmp_path):
    store = Store(str(tmp_path / "out"))

    def write_and_be_overtaken(access, run_id, uri):
        written = access(write_halves, run_id, OLD)
        store.write(NEW)
        return written

    access = direct_access(arrow_location(store.name))
    with pytest.raises(InputError, match=r"Another run wrote its result to .*out while this one was writing"):
        publishing.write_safely(access, "rules", True, write_and_be_overtaken, summary_of(OLD).to_json)
    assert (store.load(), store.neighbours()) == (NEW, ["out"])


@pytest.mark.filterwarnings("ignore:.* is complete, but .* could not be removed:rsc_spark.RscWarning")
def test_runs_at_the_same_moment_leave_the_result_of_one_that_succeeded(tmp_path):
    store = Store(str(tmp_path / "out"))

    def write(rules):
        try:
            store.write(rules)
        except InputError as error:
            assert "Another run wrote" in str(error)
            return None
        return rules

    with ThreadPoolExecutor(3) as threads:
        for _ in range(30):
            written = list(threads.map(write, [OLD, NEW, NEW]))
            assert store.load() in written
