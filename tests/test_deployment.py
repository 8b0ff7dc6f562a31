"""The files in conf/ and jobs/: how they reach spark-submit, a standalone cluster, and the Databricks job."""

import contextlib
import json
import re
import socket
import sys

import pytest
import yaml

import rsc_spark as rsc
from tests.support.cases import PUBLIC_RUNS, rule_list
from tests.support.processes import own_spark_home, run, started, wait_for
from tests.support.spark_fixtures import ROOT, require_spark

SUBMIT = ROOT / "jobs/submit"


@pytest.fixture
def submit(tmp_path):
    """Runs jobs/submit with a spark-submit that prints its arguments."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/spark-submit").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "bin/spark-submit").chmod(0o755)
    return lambda *arguments: run([SUBMIT, *arguments], tmp_path, SPARK_HOME=tmp_path)


def test_no_documented_command_drops_the_defaults_of_the_site():
    pages = [
        ROOT / "README.md",
        *(path for kind in ("docs/*.md", "conf/*.conf", "jobs/*.py") for path in ROOT.glob(kind)),
    ]
    assert [page.name for page in pages if re.search(r"--properties-file[ =]", page.read_text())] == []


@pytest.mark.parametrize("name", ["cluster", "kubernetes", "local", "yarn"])
def test_every_setting_of_a_file_reaches_spark_submit(submit, name):
    file = ROOT / f"conf/{name}.conf"
    settings = ["=".join(line.split()) for line in file.read_text().splitlines() if not line.startswith("#")]
    code, printed, _ = submit(file, "job.py", "my events")
    assert code == 0
    assert printed.splitlines() == [*(word for each in settings for word in ("--conf", each)), "job.py", "my events"]


def test_a_file_is_read_as_spark_reads_it_or_refused(submit, tmp_path):
    (tmp_path / "odd").write_bytes(b"! note\r\n\r\n  spark.a = -Dx=1 -Dy=$HOME *  \r\nspark.b:2\nspark.c")
    words = submit("odd", "job.py")[1].splitlines()
    assert words[1::2] == ["spark.a=-Dx=1 -Dy=$HOME *", "spark.b=2", "spark.c="]
    (tmp_path / "continued").write_text("spark.a 1\nspark.b x,\\\n  y\n")
    for file, message in (("continued", "Line 2 of continued"), ("missing", "Cannot read the settings in missing")):
        code, printed, notes = submit(file, "job.py")
        assert (code, printed, message in notes) == (2, "", True)


def test_the_databricks_job_fits_the_schema_of_a_bundle():
    from databricks.bundles.jobs import Job

    text = (ROOT / "conf/databricks/databricks.yml").read_text()
    bundle = yaml.safe_load(text)
    (given,) = bundle["resources"]["jobs"].values()
    assert Job.from_dict(given).as_dict() == given
    assert set(re.findall(r"\$\{var\.(\w+)\}", text)) == set(bundle["variables"])
    with pytest.raises(ValueError, match="max_retry"):
        Job.from_dict(given | {"tasks": [given["tasks"][0] | {"max_retry": 1}]})


@pytest.fixture
def standalone(tmp_path):
    """A Master and two Workers of two cores each, on loopback. Gives the Master's URL and their environment."""
    require_spark()
    environment = own_spark_home(tmp_path) | {"SPARK_DAEMON_MEMORY": "256m"}
    environment["SPARK_DAEMON_JAVA_OPTS"] = "-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"spark://127.0.0.1:{port}"
    with contextlib.ExitStack() as stack:

        def start(name, kind, ready, *arguments):
            (folder := tmp_path / name).mkdir()
            command = [environment["SPARK_HOME"] / "bin/spark-class", f"org.apache.spark.deploy.{kind}"]
            command += ["--host", "127.0.0.1", "--webui-port", 0, *arguments]
            process = stack.enter_context(started(command, folder, **environment))
            wait_for(lambda: ready in (folder / "stderr").read_text(), process)

        start("master", "master.Master", "ALIVE", "--port", port)
        for name in ("worker-1", "worker-2"):
            size = ["--cores", 2, "--memory", "1g", "--work-dir", tmp_path / name / "work"]
            start(name, "worker.Worker", "Successfully registered", *size, url)
        yield url, environment


@pytest.mark.spark
@pytest.mark.cluster
def test_a_standalone_cluster_under_dynamic_allocation_is_used_whole(data_dir, standalone, tmp_path):
    url, environment = standalone
    site = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.shuffleTracking.enabled": "true",
        "spark.dynamicAllocation.maxExecutors": 2,
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.ui.enabled": "false",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.eventLog.dir": tmp_path / "site",
        "spark.app.name": "named by the site",
    }
    (tmp_path / "site").mkdir()
    (tmp_path / "site/spark-defaults.conf").write_text("".join(f"{name} {value}\n" for name, value in site.items()))
    source, options = PUBLIC_RUNS["online-retail-10000"]
    (tmp_path / "retail.toml").write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in options.items()))
    command = [SUBMIT, ROOT / "conf/cluster.conf", "--master", url, "--executor-cores", 2, "--executor-memory", "1g"]
    command += ["--conf", f"spark.pyspark.python={sys.executable}", ROOT / "jobs/mine_rules.py", data_dir / source]
    command += ["--config", "retail.toml", "-o", "rules", "--task-memory", "2m"]
    command += ["--partitions", 20, "--checkpoint-dir", "saved"]
    code, _, notes = run(command, tmp_path, **environment, SPARK_CONF_DIR=tmp_path / "site")
    assert code == 0, notes[-3000:]

    result = rsc.load(tmp_path / "rules")
    assert result.summary.plan in ("count", "shuffle")
    assert rule_list(result) == rule_list(rsc.mine(rsc.read(data_dir / source), **options)) != []
    # There is an event log only if the site's defaults applied.
    events = next(tmp_path.glob("site/app*")).read_text()
    assert '"App Name":"rsc-spark"' in events
    assert [len(list(tmp_path.glob(f"worker-{n}/work/app*"))) for n in (1, 2)] == [1, 1]
    assert json.loads((tmp_path / "saved/_checkpoint.json").read_text())["cores"] == 4
    assert max(map(int, re.findall(r"rsc-spark: search, (\d+) tasks", events))) == 10
