"""Paths without a scheme, where the default file system is not the local disk. ViewFs needs no server to be that."""

import logging
import uuid
from types import SimpleNamespace

import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_RULES, rule_list
from tests.support.results import result_of
from tests.support.spark_fixtures import setting

EVENTS = "sequence long, order long, item string, utility long"


@pytest.fixture
def site(request, spark, tmp_path, monkeypatch):
    """A session, a local working folder, and the folder behind the session's own working folder."""
    session = request.getfixturevalue(getattr(request, "param", "spark"))
    table, here, there = f"site-{uuid.uuid4().hex}", tmp_path / "here", tmp_path / "there"
    home = f"user/{spark.sparkContext.sparkUser()}"
    for folder in (here, there / home):
        folder.mkdir(parents=True)
    monkeypatch.chdir(here)
    with (
        setting(session, f"fs.viewfs.mounttable.{table}.linkFallback", there.as_uri()),
        setting(session, "fs.defaultFS", f"viewfs://{table}"),
    ):
        yield SimpleNamespace(session=session, here=here, there=there / home, uri=f"viewfs://{table}/{home}")


def engine_of(site):
    from rsc_spark.engines.spark.engine import SparkEngine

    return SparkEngine(site.session)


@pytest.mark.parametrize("site", ["spark", pytest.param("connect", marks=pytest.mark.slow)], indirect=True)
def test_the_default_file_system_comes_first_and_a_second_copy_gets_a_warning(site, caplog):
    resolve = engine_of(site).resolve
    for file in (site.here / "both", site.there / "both", site.here / "only here", site.there / "there"):
        file.write_text("a")
    with caplog.at_level(logging.INFO, "rsc_spark"):
        chosen = [resolve(name) for name in ("only here", "./there", "neither")]
    assert chosen == [(site.here / "only here").as_uri(), f"{site.uri}/there", f"{site.uri}/neither"]
    assert [record.message for record in caplog.records] == [f"Reading {uri}" for uri in chosen]
    assert [resolve(uri) for uri in chosen] == chosen
    with pytest.warns(rsc.RscWarning, match=f"both .* {site.uri}/bo\\* is read.* give {site.here.as_uri()}/bo\\*"):
        assert resolve("bo*") == f"{site.uri}/bo*"
    with pytest.warns(rsc.RscWarning, match="To write this machine's, give file:"):
        assert resolve("only here", to_write=True) == f"{site.uri}/only here"


def test_inputs_and_lookups_follow_that_rule(site):
    (site.there / "a.csv").write_text("1,tent\n2,mat\nPOST,postage\n")
    (site.here / "a.csv").write_text("1,other\n")
    (site.here / "b [1].csv").write_text("n\n7\n")
    with pytest.warns(rsc.RscWarning, match="a.csv is both"):
        assert engine_of(site).read_lookup("a.csv")[1].to_pylist() == ["tent", "mat", "postage"]
    with pytest.warns(rsc.RscWarning, match="a.csv is both"):
        assert rsc.read("a.csv", site.session, header=False).count() == 3
    assert rsc.read("b [1].csv", site.session).first()["n"] == "7"
    with pytest.raises(rsc.InputError, match=f"{site.uri}/c.csv does not exist"):
        rsc.read("c.csv", site.session)


def test_a_stored_result_is_found_on_either(site):
    result_of().write(site.here / "here")
    result_of().write(site.there / "there")
    assert rule_list(rsc.load("here", site.session)) == rule_list(rsc.load("there", site.session)) == PAPER_RULES


@pytest.mark.parametrize("renames", [True, False], ids=["disk", "store"])
def test_an_export_and_a_report_are_written_through_spark_in_pieces(cli, site, monkeypatch, renames):
    monkeypatch.setattr("rsc_spark.engines.spark.output.output_files._BYTES_PER_CALL", 100)
    monkeypatch.setattr("rsc_spark.output.export._CHUNK_BYTES", 80)
    if not renames:
        monkeypatch.setattr("rsc_spark.engines.spark.output.output_files._ATOMIC_RENAME_SCHEMES", ())
    result_of().write("here")
    for top in (4, 1):
        cli("export", "here", "rules.csv", "-n", top)
        code, _, err = cli("export", "here", f"{site.uri}/new/rules.csv", "-n", top)
        assert (code, f"to {site.uri}/new/rules.csv." in err) == (0, True)
        assert (site.there / "new/rules.csv").read_text() == (site.here / "rules.csv").read_text()
    monkeypatch.setattr("rsc_spark.engines.spark.output.output_files._BYTES_PER_CALL", 5000)
    rsc.report(result_of(), f"{site.uri}/new/rules.html")
    assert sorted(file.name for file in site.there.glob("new/[!.]*")) == ["rules.csv", "rules.html"]
    assert not list(site.there.glob("new/.writing*"))


@pytest.mark.slow
def test_a_model_keeps_the_full_path_of_its_lookup(site):
    from rsc_spark.ml import RSC

    (site.there / "prices.csv").write_text("item,price\na,2\nb,3\n")
    events = site.session.createDataFrame([(1, 1, "a", 1), (2, 1, "a", 1), (1, 2, "b", 1), (2, 2, "b", 1)], EVENTS)
    model = RSC(topK=1, externalUtility="prices.csv").fit(events)
    assert (model.getExternalUtility(), model.rules.first()["utility"]) == (f"{site.uri}/prices.csv", 10)


def test_classic_spark_refuses_settings_in_a_uri_that_it_would_ignore(spark):
    with pytest.raises(rsc.InputError, match="ignore the keys or settings in the URI s3a://bucket/out"):
        rsc.load("s3a://key:secret@bucket/out?endpoint_override=127.0.0.1:1&region=us-east-1", spark)
