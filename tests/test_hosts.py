"""A standalone cluster of three hosts that share one folder, and have separate disks otherwise."""

import json
import sys

import pytest

import rsc_spark as rsc
from tests.support.cases import rule_list
from tests.support.hosts import Hosts, require_namespaces
from tests.support.processes import COMMAND, finished, own_spark_home, run, wait_for
from tests.support.spark_fixtures import ROOT, require_spark

pytestmark = [pytest.mark.spark, pytest.mark.cluster]

QUICK_START = "-XX:TieredStopAtLevel=1"


@pytest.fixture
def hosts(tmp_path):
    require_spark()
    require_namespaces()
    with Hosts(tmp_path) as hosts:
        for name in ("driver", "kept", "lost"):
            hosts.add(name)
        yield hosts


@pytest.fixture
def submit(hosts, tmp_path):
    """Starts a Master and two Workers with Spark's own timeouts, and gives a function that submits a mining job."""
    environment = own_spark_home(tmp_path) | {"SPARK_DAEMON_MEMORY": "256m"}
    environment["SPARK_DAEMON_JAVA_OPTS"] = f"{QUICK_START} -Dspark.master.rest.enabled=false"
    url = f"spark://{hosts.addresses['driver']}:7077"

    def start(name, kind, ready, *arguments):
        command = [environment["SPARK_HOME"] / "bin/spark-class", f"org.apache.spark.deploy.{kind}"]
        process, logs = hosts.start(name, kind, [*command, "--host", hosts.addresses[name], *arguments], **environment)
        wait_for(lambda: ready in (logs / "stderr").read_text(), process)

    start("driver", "master.Master", "ALIVE")
    for name in ("kept", "lost"):
        size = ["--cores", 1, "--memory", "1g", "--work-dir", hosts.disk / "work"]
        start(name, "worker.Worker", "Successfully registered", *size, url)

    def submit(job, *arguments):
        settings = {
            "spark.master": url,
            "spark.pyspark.python": sys.executable,
            "spark.executor.cores": 1,
            "spark.executor.memory": "1g",
            "spark.cores.max": 2,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
            "spark.driver.extraJavaOptions": QUICK_START,
            "spark.executor.extraJavaOptions": QUICK_START,
            "spark.ui.enabled": "false",
            "spark.eventLog.enabled": "true",
            "spark.eventLog.compress": "false",
            "spark.eventLog.rolling.enabled": "false",
            "spark.eventLog.dir": hosts.disk / job,
        }
        command = [ROOT / "jobs/submit", ROOT / "conf/cluster.conf"]
        command += [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
        return hosts.start("driver", job, [*command, ROOT / "jobs/mine_rules.py", *arguments], **environment)

    return submit


def event_log(logs):
    return "".join(file.read_text() for file in logs.glob("app*"))


def test_the_rules_are_exact_though_a_host_is_cut_off_with_blocks_on_its_disk(hosts, submit, tmp_path):
    events, rules = tmp_path / "events.parquet", tmp_path / "rules"
    assert run([*COMMAND, "generate", "-o", events, "--sequences", 4000, "--items", 300], tmp_path)[0] == 0
    flags = ["--min-utility-ratio", 0.001, "--max-length", 4, "--task-memory", "400k"]
    process, logs = submit("mine", events, "-o", rules, *flags)
    wait_for(lambda: "rsc-spark: count below" in event_log(logs), process)
    hosts.cut_off("lost")
    code, _, notes = finished(process, logs)
    assert code == 0, notes[-3000:]

    expected = rsc.mine(rsc.read(events), min_utility_ratio=0.001, max_length=4)
    assert rule_list(rsc.load(rules)) == rule_list(expected) != []
    log = [json.loads(line) for line in event_log(logs).splitlines()]
    ends = [each for each in log if each["Event"] == "SparkListenerTaskEnd"]
    there = [each for each in ends if each["Task Info"]["Host"] == hosts.addresses["lost"]]
    assert any(each["Task Metrics"]["Shuffle Write Metrics"]["Shuffle Bytes Written"] for each in there)
    removed = {each["Executor ID"] for each in log if each["Event"] == "SparkListenerExecutorRemoved"}
    assert there[0]["Task Info"]["Executor ID"] in removed


def test_an_output_that_the_hosts_do_not_share_is_refused_before_mining(hosts, submit, tmp_path):
    shop = [ROOT / "examples/shop.csv", "--config", ROOT / "examples/shop.toml"]
    process, logs = submit("mine", *shop, "-o", hosts.disk / "rules")
    code, _, notes = finished(process, logs)
    assert (code, "storage that every machine shares" in notes) == (2, True), notes[-3000:]
    assert "read and clean" not in event_log(logs)
    assert not (tmp_path / "driver/rules").exists()


def test_an_input_that_only_the_driver_has_is_refused(hosts, submit, tmp_path):
    name = "events.parquet"
    assert run([*COMMAND, "generate", "-o", f"driver/{name}", "--sequences", 10], tmp_path)[0] == 0
    code, _, notes = finished(*submit("mine", hosts.disk / name, "-o", tmp_path / "rules", "--min-utility", 5))
    error = notes[notes.rfind("\nError: ") :]
    assert (code, name in error, "every machine" in error) == (2, True, True), error[:3000]
