"""Output folders and catalog tables on classic Spark, on a Hadoop file system and over Spark Connect."""

import shutil
import uuid

import pandas as pd
import pytest
from pyarrow import fs

import rsc_spark as rsc
from rsc_spark.cli import main
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.results import contents, rules_table, summary_of
from tests.support.seeds import slow_except
from tests.support.spark_fixtures import setting

COLUMNS = (
    "antecedent array<string>, consequent array<string>, utility double, support long, "
    "antecedent_support long, confidence double"
)
# Equal figures, so that their items decide the order.
TIES = [((x,), y, 1.0, 1, 1) for x, y in [("Z", ("a",)), ("a", ("b",)), ("a", ("b", "c")), ("é", ("a",))]]


def result_on(session, rules=PAPER_RULES, failing=False, claimed=None):
    frame = session.createDataFrame(
        [(list(x), list(y), *rest, rest[1] / rest[2]) for x, y, *rest in rules[::-1]], COLUMNS
    )
    if failing:
        frame = frame.where("assert_true(utility < 16, 'a task failed') is null")
    return rsc.Result(frame, summary_of(claimed or rules, engine="spark"))


@pytest.fixture(params=slow_except(["spark", "hadoop", "hadoop-store", "connect"], "hadoop"))
def target(request, spark, tmp_path, monkeypatch):
    """A session, and the path that it knows `tmp_path / "out"` by."""
    if not request.param.startswith("hadoop"):
        return request.getfixturevalue(request.param), str(tmp_path / "out")
    # ViewFs is a Hadoop file system that needs no server. Hadoop remembers each mount table by its name.
    table = f"results-{uuid.uuid4().hex}"
    key = f"fs.viewfs.mounttable.{table}.link./data"
    spark.conf.set(key, tmp_path.as_uri())
    request.addfinalizer(lambda: spark.conf.unset(key))
    if request.param == "hadoop-store":
        monkeypatch.setattr("rsc_spark.engines.spark.output.output_files._ATOMIC_RENAME_SCHEMES", ())
    unused = "rename" if request.param == "hadoop-store" else "copy"
    monkeypatch.delattr(f"rsc_spark.engines.spark.output.output_files._HadoopFileSystem.{unused}")
    return spark, f"viewfs://{table}/data/out"


def after_each_write(monkeypatch, session, action):
    """Call `action(uri)` whenever the session's writer has committed a folder."""
    writer = type(session.range(1).write)
    write = writer.parquet
    monkeypatch.setattr(writer, "parquet", lambda self, uri: (write(self, uri), action(uri)))


def try_output(session, path):
    from rsc_spark.engines.spark.engine import SparkEngine
    from rsc_spark.engines.spark.output import output_table

    output_table.try_output(SparkEngine(session), path, "rules", False)


def test_spark_replaces_only_a_result_and_only_with_a_whole_one(target, tmp_path):
    session, path = target
    result_on(session).write(path)
    before = contents(tmp_path)
    with pytest.raises(rsc.InputError, match="already exists.*--overwrite"):
        result_on(session, TIES).write(path)
    with pytest.raises(Exception, match="a task failed"):
        result_on(session, failing=True).write(path, overwrite=True)
    assert contents(tmp_path) == before
    assert rule_list(rsc.load(tmp_path / "out")) == PAPER_RULES

    result_on(session, TIES).write(path, overwrite=True)
    assert [entry.name for entry in tmp_path.iterdir()] == ["out"]
    assert rule_list(rsc.load(path, session)) == rule_list(rsc.load(tmp_path / "out")) == TIES

    (tmp_path / "out" / "notes.txt").write_text("mine")
    with pytest.raises(rsc.InputError, match=r"notes\.txt"):
        result_on(session).write(path, overwrite=True)
    next((tmp_path / "out").glob("*.parquet")).unlink()
    with pytest.raises(rsc.InputError, match="is missing"):
        rsc.load(path, session)


def test_no_rules_still_make_a_folder_that_every_reader_takes(spark, tmp_path):
    result_on(spark, []).write(tmp_path / "spark")
    rsc.Result(rules_table([]), summary_of([])).write(tmp_path / "local")
    for folder in (tmp_path / "spark", tmp_path / "local"):
        assert rsc.load(folder).rules == rules_table([])
        assert pd.read_parquet(folder).shape == (0, 6)
        frame = spark.read.parquet(str(folder))
        assert (frame.columns, frame.count()) == (rules_table().column_names, 0)


@pytest.mark.slow
def test_several_files_hold_the_rules_best_first_under_any_name(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = spark.newSession()
    session.conf.set("spark.sql.adaptive.enabled", "false")
    session.conf.set("spark.sql.files.maxRecordsPerFile", "3")
    result_on(session, PAPER_RULES + TIES).write("rules [1] {a,b} 100%")
    assert len(list(tmp_path.glob("*/*.parquet"))) > 2
    assert rsc.load("rules [1] {a,b} 100%").rules == rules_table(PAPER_RULES + TIES)
    loaded = rsc.load("rules [1] {a,b} 100%", session)
    assert loaded._output.batches().read_all() == rules_table(PAPER_RULES + TIES)
    assert loaded._output.best(2) == rules_table(PAPER_RULES[:2])


def test_rules_stream_over_connect(connect):
    assert result_on(connect)._output.batches().read_all() == rules_table()


def test_files_that_the_driver_cannot_see_fail_the_write(spark, tmp_path):
    with pytest.raises(rsc.RscError, match="every machine shares"):
        result_on(spark, claimed=PAPER_RULES + TIES).write(tmp_path / "out")
    assert contents(tmp_path) == {}


@pytest.mark.slow
@pytest.mark.parametrize("target", ["hadoop-store", "connect"], indirect=True)
def test_a_part_that_no_task_committed_never_becomes_rules(target, tmp_path, monkeypatch):
    session, path = target
    result_on(session, TIES).write(path)
    before = contents(tmp_path)

    def leave_part(uri):
        part = min(tmp_path.glob(".out.writing/*/*.parquet"))
        shutil.copy(part, part.with_name(stray))
        (part.parent / "_temporary").mkdir()

    after_each_write(monkeypatch, session, leave_part)
    for stray, message in [  # noqa: B007
        ("part-00000-stray-c000.snappy.parquet", "Two attempts at one task"),
        ("part-00007-stray-c000.snappy.parquet", "rows and should hold 4"),
    ]:
        with pytest.raises(rsc.RscError, match=message):
            result_on(session).write(path, overwrite=True)
        assert contents(tmp_path) == before

    # The reader of Databricks hides a part that was not committed.
    frame = type(session.range(1))
    list_files = frame.inputFiles
    monkeypatch.setattr(frame, "inputFiles", lambda self: [file for file in list_files(self) if stray not in file])
    result_on(session).write(path, overwrite=True)
    assert rule_list(rsc.load(tmp_path / "out")) == PAPER_RULES
    assert (len(pd.read_parquet(tmp_path / "out")), (tmp_path / "out/_temporary").exists()) == (4, False)
    assert (tmp_path / "out/_SUCCESS").exists()


@pytest.mark.parametrize("target", ["hadoop", "hadoop-store"], indirect=True)
def test_a_trial_on_spark_leaves_nothing(target, tmp_path):
    session, path = target
    try_output(session, f"{path}/new/rules")
    assert contents(tmp_path) == {}


def test_a_command_tries_sparks_writer_before_it_reads_the_input(spark, tmp_path, monkeypatch, capsys):
    after_each_write(monkeypatch, spark, lambda uri: min(tmp_path.rglob("*.parquet")).unlink())
    with pytest.raises(SystemExit, match="2"):
        main(["mine", "absent.csv", "-o", str(tmp_path / "out"), "--top-k", "1", "--engine", "spark"])
    error = capsys.readouterr().err
    assert ("as a trial before the run showed" in error, "every machine shares" in error) == (True, True)
    assert contents(tmp_path) == {}


@pytest.mark.cluster
@pytest.mark.parametrize("scheme", ["s3", "s3a"])
def test_s3_works_over_connect_in_either_spelling(connect, s3, tmp_path, monkeypatch, scheme):
    """pyspark has no S3A connector. A local folder stands in for it, and is copied to MinIO after each write."""

    def upload(uri):
        key = uri.removeprefix(f"s3a://{s3.name}/")
        for part in (tmp_path / key).glob("*.parquet"):
            fs.copy_files(str(part), f"{s3.name}/{key}/{part.name}", destination_filesystem=s3.system)

    after_each_write(monkeypatch, connect, upload)
    with (
        setting(connect, "fs.s3a.impl", "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme"),
        setting(connect, f"fs.viewfs.mounttable.{s3.name}.linkFallback", tmp_path.as_uri()),
    ):
        try_output(connect, s3.uri("out", scheme))
        assert s3.paths() == []
        result_on(connect).write(s3.uri("out", scheme))
    assert rule_list(rsc.load(s3.uri("out"))) == PAPER_RULES
    assert all(path.startswith("out") for path in s3.paths())


@pytest.mark.slow
def test_classic_spark_is_given_s3a_if_it_does_not_know_s3(spark, tmp_path):
    with (
        setting(spark, "fs.s3a.impl", "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme"),
        setting(spark, "fs.viewfs.mounttable.mounted.link./data", tmp_path.as_uri()),
    ):
        result_on(spark).write("s3://mounted/data/out")
        assert rule_list(rsc.load("s3://mounted/data/out", spark)) == PAPER_RULES


def test_an_unknown_file_system_is_named(spark):
    with pytest.raises(rsc.InputError, match="cannot reach nosuchfs://bucket/out.*No FileSystem"):
        result_on(spark).write("nosuchfs://bucket/out")
