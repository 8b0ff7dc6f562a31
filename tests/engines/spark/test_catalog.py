"""Catalog tables: only an earlier result is replaced, and nothing about the table changes but its rows."""

import re
import sys

import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_RULES
from tests.support.processes import SHOP, run
from tests.support.results import rules_table, summary_of
from tests.support.seeds import slow_except
from tests.support.spark_fixtures import require_spark, setting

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


@pytest.mark.parametrize("kind", slow_except(["spark", "connect"], "spark"))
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


@pytest.mark.slow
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


@pytest.fixture
def schema(spark):
    spark.sql("CREATE DATABASE kept")
    yield
    spark.sql("DROP DATABASE kept CASCADE")


def definition(spark):
    return spark.sql("SHOW CREATE TABLE kept.rules").collect()[0][0]


def utilities(frame):
    return sorted(row.utility for row in frame.collect())


def tables(spark):
    return sorted(row.tableName for row in spark.sql("SHOW TABLES IN kept").collect() if not row.isTemporary)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "clauses"),
    [
        ("spark", "USING orc PARTITIONED BY (support) LOCATION '{}'"),
        ("spark", "USING json CLUSTERED BY (support) INTO 2 BUCKETS"),
        ("connect", "USING orc OPTIONS (compression 'zlib') PARTITIONED BY (support) LOCATION '{}'"),
    ],
)
def test_overwriting_changes_only_the_rows(request, spark, schema, tmp_path, kind, clauses):
    session, place = request.getfixturevalue(kind), tmp_path / "rules"
    session.sql(
        f"CREATE TABLE kept.rules ({COLUMNS}) {clauses.format(place)} COMMENT 'Ours' TBLPROPERTIES (team = 'a')"
    )
    before = definition(session)
    with setting(session, "spark.sql.sources.partitionOverwriteMode", "dynamic"):
        result_on(session).write_table("kept.rules", overwrite=True)
        result_on(session, TIES).write_table("kept.rules", overwrite=True)
        assert session.conf.get("spark.sql.sources.partitionOverwriteMode").lower() == "dynamic"
    assert (definition(session), tables(session)) == (before, ["rules"])
    assert [(row.utility, row.support, row.confidence) for row in session.table("kept.rules").collect()] == [
        (1, 1, 1)
    ] * 4
    if "LOCATION" in clauses:
        assert utilities(session.read.orc(str(place))) == [1] * 4


@pytest.mark.slow
def test_items_of_another_type_change_only_the_types_of_their_columns(spark, schema, tmp_path):
    clauses = f"USING orc PARTITIONED BY (support) LOCATION '{tmp_path}/rules' TBLPROPERTIES (team = 'a')"
    spark.sql(f"CREATE TABLE kept.rules ({COLUMNS}) {clauses}")
    result_on(spark).write_table("kept.rules", overwrite=True)
    before = definition(spark)
    numbered = rsc.Result(rules_table([((1,), (2, 3), 4.0, 7, 7)], pa.int64()), summary_of([None]))
    numbered.write_table("kept.rules", overwrite=True)
    assert definition(spark) == re.sub("ARRAY<STRING.*>", "ARRAY<BIGINT>", before) != before
    for frame in (spark.table("kept.rules"), spark.read.orc(f"{tmp_path}/rules")):
        assert [row.consequent for row in frame.collect()] == [[2, 3]]


@pytest.mark.parametrize("failures", slow_except([1, 2], 1))
def test_a_failure_after_spark_deleted_the_old_files_loses_no_rows(spark, schema, monkeypatch, failures):
    from rsc_spark.engines.spark.output import catalog

    result_on(spark).write_table("kept.rules")
    overwrite, calls = catalog._overwrite_rows, []

    def failing(rows, name):
        calls.append(name)
        overwrite(rows.where("assert_true(utility < 0, 'disk full') is null") if len(calls) <= failures else rows, name)

    monkeypatch.setattr(catalog, "_overwrite_rows", failing)
    with pytest.raises(Exception, match="disk full") as raised:
        result_on(spark, TIES).write_table("kept.rules", overwrite=True)
    found = {name: utilities(spark.table(f"kept.{name}")) for name in tables(spark)}
    if failures == 1:
        assert found == {"rules": [13, 14, 16, 16]}
    else:
        named = [rows for name, rows in found.items() if name != "rules" and name in str(raised.value)]
        assert named == [[1] * 4, [13, 14, 16, 16]]


@pytest.fixture
def unity_catalog(spark, schema, tmp_path, monkeypatch):
    """An external table, under the rules that Databricks documents for serverless compute. ORC stands in for Delta."""
    spark.sql(f"CREATE TABLE kept.rules ({COLUMNS}) USING parquet LOCATION '{tmp_path}/rules'")
    result_on(spark).rules.write.insertInto("kept.rules")
    writer, managed_formats = type(spark.range(1).write), {"delta": "orc"}
    choose = writer.format

    def only_delta(self, kind):
        if kind not in managed_formats:
            raise RuntimeError("Only Delta is supported for managed tables.")
        return choose(self, managed_formats[kind])

    def refuse(*_):
        raise RuntimeError("[NOT_SUPPORTED_WITH_SERVERLESS] REFRESH TABLE is not supported on serverless compute.")

    monkeypatch.setattr(writer, "format", only_delta)
    monkeypatch.setattr(type(spark.catalog), "refreshTable", refuse)
    return managed_formats


@pytest.mark.slow
def test_an_external_table_is_replaced_where_managed_tables_must_be_delta(spark, unity_catalog, monkeypatch):
    from rsc_spark.engines.spark.output import catalog

    before, overwrite = definition(spark), catalog._overwrite_rows
    result_on(spark, TIES).write_table("kept.rules", overwrite=True)
    assert (definition(spark), tables(spark), utilities(spark.table("kept.rules"))) == (before, ["rules"], [1] * 4)

    def failing(rows, name):
        overwrite(rows.where("assert_true(utility < 2, 'disk full') is null"), name)

    monkeypatch.setattr(catalog, "_overwrite_rows", failing)
    with pytest.raises(Exception, match="disk full"):
        result_on(spark).write_table("kept.rules", overwrite=True)
    assert (definition(spark), tables(spark), utilities(spark.table("kept.rules"))) == (before, ["rules"], [1] * 4)


@pytest.mark.slow
def test_a_table_is_untouched_if_it_might_not_be_restored(spark, unity_catalog):
    numbered = rsc.Result(rules_table([((1,), (2, 3), 4.0, 7, 7)], pa.int64()), summary_of([None]))
    with pytest.raises(rsc.InputError, match="may refuse to define it again"):
        numbered.write_table("kept.rules", overwrite=True)
    unity_catalog.clear()
    with pytest.raises(rsc.InputError, match="is unchanged.*right to create tables.*Only Delta"):
        result_on(spark, TIES).write_table("kept.rules", overwrite=True)
    assert (tables(spark), utilities(spark.table("kept.rules"))) == (["rules"], [13, 14, 16, 16])


def test_a_table_that_cannot_be_kept_as_it_is_is_refused_before_mining(spark, schema, monkeypatch, capsys):
    from rsc_spark.api import mine
    from rsc_spark.cli import main

    clauses = "USING parquet OPTIONS (partitionOverwriteMode 'dynamic') PARTITIONED BY (support)"
    spark.sql(f"CREATE TABLE kept.rules ({COLUMNS}) {clauses}")
    monkeypatch.setattr(mine, "mine_on", lambda *_: pytest.fail("the mining started"))
    with pytest.raises(SystemExit) as raised:
        main(["mine", *map(str, SHOP), "--output-table", "kept.rules", "--overwrite"])
    assert (raised.value.code, "keep the table as it is" in " ".join(capsys.readouterr().err.split())) == (2, True)


@pytest.mark.spark
@pytest.mark.cluster
def test_tables_of_a_hive_metastore_are_kept_or_refused(tmp_path):
    require_spark()
    script = f"from {__name__} import overwrite_hive_tables; overwrite_hive_tables({str(tmp_path)!r})"
    code, _, notes = run([sys.executable, "-c", script], tmp_path)
    assert code == 0, notes[-3000:]


def overwrite_hive_tables(folder):
    """A process has only one catalog, so this runs in a process of its own."""
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    spark = SparkSession.builder.master("local[1]").config(map=settings).enableHiveSupport().getOrCreate()
    spark.sql(f"CREATE TABLE rules ({COLUMNS}) STORED AS orc LOCATION '{folder}/rules' TBLPROPERTIES (team = 'a')")
    numbered = rsc.Result(rules_table([((1,), (2, 3), 4.0, 7, 7)], pa.int64()), summary_of([None]))
    for result, expected in ((result_on(spark), [13, 14, 16, 16]), (numbered, [4])):
        result.write_table("rules", overwrite=True)
        details = {row[0]: row[1] for row in spark.sql("DESCRIBE EXTENDED rules").collect()}
        assert (details["Type"], details["Provider"]) == ("EXTERNAL", "hive")
        assert "team=a" in details["Table Properties"]
        assert utilities(spark.table("rules")) == utilities(spark.read.orc(f"{folder}/rules")) == expected
    assert details["consequent"] == "array<bigint>"
    spark.sql(f"CREATE TABLE parted ({COLUMNS}) STORED AS orc PARTITIONED BY (support)")
    with pytest.raises(rsc.InputError, match="leaves the old rows"):
        numbered.write_table("parted", overwrite=True)
