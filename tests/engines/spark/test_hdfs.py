"""The commands and calls on a real HDFS that is Spark's default file system, each run in a process of its own."""

import json
import shutil
import sys
import uuid

import pytest

import rsc_spark as rsc
from tests.support.processes import COMMAND, SHOP, run
from tests.support.results import result_of
from tests.support.services import free_addresses
from tests.support.spark_fixtures import setting

pytestmark = pytest.mark.cluster
SPARK = ("--master", "local[2]")


class Account:
    """A new user with a home folder on HDFS, who works in a local folder."""

    def __init__(self, hdfs, folder):
        self.hdfs, self.folder, self.name = hdfs, folder, f"analyst{uuid.uuid4().hex[:6]}"
        self.home = f"{hdfs.uri}/user/{self.name}"
        hdfs.shell("-mkdir", "-p", self.home)
        hdfs.shell("-chown", self.name, self.home)

    def put(self, name, text):
        (file := self.folder / "upload").write_text(text)
        self.hdfs.shell("-put", file, f"{self.home}/{name}")

    def read(self, name):
        return self.hdfs.shell("-cat", f"{self.home}/{name}")

    def run(self, *command):
        settings = {"HADOOP_CONF_DIR": self.hdfs.settings, "HADOOP_USER_NAME": self.name}
        settings["SPARK_SUBMIT_OPTS"] = "-XX:TieredStopAtLevel=1 -Dspark.ui.enabled=false"
        return run(command, self.folder, **settings)

    def cli(self, *words):
        return self.run(*COMMAND, *words)


@pytest.fixture
def account(hdfs, tmp_path):
    return Account(hdfs, tmp_path)


def test_every_path_of_a_run_is_on_hdfs_and_show_finds_the_result(account, tmp_path):
    rows = "sequence,order,item\n" + "".join(f"{n},1,tent\n{n},2,mat\n" for n in range(3))
    files = {"shop.csv": rows, "prices.csv": "tent,100\nmat,10\n", "names.csv": "item,name\ntent,Dome\nmat,Foam\n"}
    for name, text in files.items():
        account.put(name, text)
        (tmp_path / name).write_text(text.replace("10", "20").replace("Dome", "Stale").replace("mat", "stove"))
    lookups = ("--external-utility", "prices.csv", "--names", "names.csv", "--no-utility")
    command = ("mine", "shop.csv", "-o", "out", "--top-k", 5, "--checkpoint-dir", "saved", *lookups, *SPARK)
    code, out, err = account.cli(*command)
    assert (code, "Dome -> Foam" in out, "330" in out) == (0, True, True), err
    for name in files:
        assert err.count(f"Warning: {name} is both") == err.count(f"Reading {account.home}/{name}\n") == 1
    assert f"Wrote 1 rule to {account.home}/out." in err
    assert json.loads(account.read("saved/_checkpoint.json"))["options"]["top_k"] == 5
    assert json.loads(account.read("out/_manifest.json"))["options"]["external_utility"] == f"{account.home}/prices.csv"
    assert not (tmp_path / "out").exists()

    code, shown, err = account.cli("show", "out")
    assert (code, shown, f"Reading {account.home}/out\n" in err) == (0, out, True)


def test_a_local_input_is_read_if_hdfs_has_none_and_a_local_output_gets_a_warning(account, tmp_path):
    shutil.copy(SHOP[0], tmp_path)
    result_of().write(tmp_path / "out")
    code, _, err = account.cli("mine", "shop.csv", *SHOP[1:], "-o", "out", *SPARK)
    assert (code, f"Reading {tmp_path.as_uri()}/shop.csv\n" in err) == (0, True), err
    assert (err.count(f"Warning: out means {account.home}/out"), "Wrote 33 rules to hdfs://" in err) == (1, True)

    code, _, err = account.cli("export", "out", "rules.csv", *SPARK)
    assert (code, "out is both" in err, f"33 rules to {tmp_path.as_uri()}/rules.csv." in err) == (0, True, True)
    assert rsc.load(tmp_path / "out").summary.rules == 4


def test_export_and_report_write_to_hdfs_and_replace_only_their_own_files(account, tmp_path):
    result_of().write(tmp_path / "out")
    account.put("notes.csv", "mine\n")
    short = f"hdfs:///user/{account.name}"
    code, _, err = account.cli("export", "out", f"{short}/new/rules.csv")
    assert (code, f"Wrote 4 rules to {account.home}/new/rules.csv." in err, "dlopen" in err) == (0, True, False), err
    program = f"""
import rsc_spark as rsc
from pyspark.sql import SparkSession
from rsc_spark.cli import main

spark = SparkSession.builder.master("local[1]").config("spark.driver.host", "127.0.0.1").getOrCreate()
rsc.load("out", spark).write("stored")
rsc.report(rsc.load("out"), "{short}/new/in-process.html")
rsc.report(rsc.load("stored", spark), "{short}/new/rules.html")
main(["report", "{short}/stored", "-o", "{short}/new/rules.html", "-n", "3"])
main(["export", "{short}/stored", "{short}/new/rules.csv", "-n", "2"])
main(["export", "{short}/stored", "{short}/notes.csv"])
"""
    code, _, err = account.run(sys.executable, "-c", program)
    assert (code, "notes.csv already exists and is not an export" in err, "dlopen" in err) == (2, True, False), err
    assert (account.read("new/rules.csv").count("\n"), account.read("notes.csv")) == (3, "mine\n")
    assert "best 3" in account.read("new/rules.html")
    listed = account.hdfs.shell("-stat", "%n", f"{account.home}/new/*").split()
    assert listed == ["in-process.html", "rules.csv", "rules.html"]


def test_missing_rights_and_a_stopped_name_node_are_explained(account, tmp_path):
    result_of().write(tmp_path / "out")
    account.put("secret.csv", "a,b\n1,2\n")
    account.hdfs.shell("-chmod", "600", f"{account.home}/secret.csv")
    stopped = f"hdfs://{free_addresses(1)[0]}"
    denied, no_answer = f"where the user {account.name} lacks", "the storage did not answer"
    shop = list(map(str, SHOP))
    cases = [
        (["mine", *shop, "-o", "/out"], f"{denied} write rights"),
        (["export", "out", "hdfs:///rules.csv"], f"{denied} write rights"),
        (["inspect", "secret.csv"], f"{denied} read rights"),
        (["mine", *shop, "-o", f"{stopped}/out"], no_answer),
        (["inspect", f"{stopped}/shop.csv"], no_answer),
        (["report", "out", "-o", f"{stopped}/rules.html"], no_answer),
    ]
    program = f"""
import contextlib
from pyspark.sql import SparkSession
from rsc_spark.cli import main

spark = SparkSession.builder.master("local[1]").config("spark.driver.host", "127.0.0.1").getOrCreate()
spark.sparkContext.setLogLevel("OFF")
for words in {[words for words, _ in cases]}:
    with contextlib.suppress(SystemExit):
        main([*words, "--engine", "spark"])
"""
    err = account.run(sys.executable, "-c", program)[2]
    errors = [line for line in err.splitlines() if line.startswith("Error: ")]
    assert [cause in error for (_, cause), error in zip(cases, errors, strict=True)] == [True] * len(cases), err
    assert "Exception" not in err


def test_over_connect_inputs_are_on_hdfs_and_one_line_says_that_outputs_cannot_be(account, connect):
    account.put("a.csv", "n\n1\n2\n")
    with setting(connect, "fs.defaultFS", account.hdfs.uri):
        assert rsc.read(f"/user/{account.name}/a.csv", connect).count() == 2
        with pytest.raises(rsc.InputError, match=f"^Cannot use {account.hdfs.uri}/out: .*libhdfs.*$"):
            rsc.load("/out", connect)
