"""Output folders and catalog tables on classic Spark, on a Hadoop file system and over Spark Connect."""

import pandas as pd
import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.results import contents, rules_table, summary_of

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


@pytest.fixture(params=["spark", "hadoop", "connect"])
def target(request, spark, tmp_path):
    """A session, and the path that it knows `tmp_path / "out"` by."""
    if request.param != "hadoop":
        return request.getfixturevalue(request.param), str(tmp_path / "out")
    # ViewFs is a Hadoop file system that needs no server.
    key = "fs.viewfs.mounttable.results.link./data"
    spark.conf.set(key, tmp_path.as_uri())
    request.addfinalizer(lambda: spark.conf.unset(key))
    return spark, "viewfs://results/data/out"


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


def test_an_unknown_file_system_is_named(spark):
    with pytest.raises(rsc.InputError, match="cannot reach nosuchfs://bucket/out.*No FileSystem"):
        result_on(spark).write("nosuchfs://bucket/out")


@pytest.mark.parametrize("kind", ["spark", "connect"])
def test_a_catalog_table_is_replaced_only_by_a_whole_one(request, spark, kind):
    session, name = request.getfixturevalue(kind), f"{kind}_shop.`rules`"
    session.sql(f"CREATE DATABASE {kind}_shop")
    request.addfinalizer(lambda: session.sql(f"DROP DATABASE {kind}_shop CASCADE"))
    result_on(session).write_table(name)
    with pytest.raises(rsc.InputError, match="already exists.*--overwrite"):
        result_on(session, TIES).write_table(name)
    with pytest.raises(Exception, match="a task failed"):
        result_on(session, failing=True).write_table(name, overwrite=True)
    assert sorted(row.utility for row in session.table(name).collect()) == [13, 14, 16, 16]
    result_on(session, TIES).write_table(f"spark_catalog.{name}", overwrite=True)
    assert [row.utility for row in session.table(name).collect()] == [1] * 4
    assert [row.tableName for row in session.sql(f"SHOW TABLES IN {kind}_shop").collect() if not row.isTemporary] == [
        "rules"
    ]


def test_rules_mined_in_process_go_to_a_table_but_never_over_another(spark, request):
    result = rsc.Result(rules_table([((1,), (2, 3), 4.0, 1, 1)], pa.int64()), summary_of([None]))
    request.addfinalizer(lambda: [spark.sql(f"DROP TABLE IF EXISTS {name}") for name in ("orders", "found")])
    spark.sql("CREATE TABLE orders (id long) USING parquet")
    for name, message in [
        ("orders", "not a table with"),
        ("no such", "not a table's name"),
        ("nowhere.t", "no schema"),
    ]:
        with pytest.raises(rsc.InputError, match=message):
            result.write_table(name, overwrite=True)
    result.write_table("found")
    assert [row.consequent for row in spark.table("found").collect()] == [[2, 3]]
