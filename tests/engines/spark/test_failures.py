"""A process that dies or runs out of memory, and a platform that lacks something, are each named in one line."""

import os
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, rule_list
from tests.support.engines import on
from tests.support.processes import COMMAND, RUNAWAY, SHOP, finished, own_spark_home, run, started, wait_for
from tests.support.spark_fixtures import has_connect_server, require_spark

LOST_TASK = "Job aborted due to stage failure: Task 0 in stage 5.0 failed 4 times, most recent failure: Lost task 0.3"


@pytest.fixture
def jobs(spark):
    from rsc_spark.engines.spark import jobs

    return jobs


def spark_error(text):
    from pyspark.errors import PySparkException

    return PySparkException(text)


def doomed(session, end):
    """Events that call `end` in the Python worker that reads them."""
    frame = events_frame(session, PAPER_ROWS).coalesce(1)
    return frame.mapInArrow(lambda batches: end(list(batches)), frame.schema)


@on("spark", slow="connect")
def test_a_python_worker_that_is_killed_is_named_and_the_session_goes_on(engine):
    with pytest.raises(rsc.RscError, match=r"^A Python worker died.*memoryOverhead.*task_memory.*\.$"):
        rsc.mine(doomed(engine.session, lambda _: os.kill(os.getpid(), signal.SIGKILL)), **PAPER_OPTIONS)
    assert engine.session.range(3).count() == 3


@pytest.mark.slow
def test_a_python_worker_that_is_killed_with_input_unread_is_named(spark, jobs):
    def die(batches):
        next(batches)
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(rsc.RscError, match=r"^A Python worker died"), jobs.job_description(spark, "a test"):
        spark.range(0, 10**7, 1, 1).mapInArrow(die, "id long").count()


@pytest.mark.slow
@on("spark connect")
def test_a_python_worker_without_memory_is_named(engine):
    with pytest.raises(rsc.RscError, match=r"^A Python worker ran out of memory.*task_memory.*\.$"):
        rsc.mine(doomed(engine.session, lambda _: np.empty(2**60, np.uint8)), **PAPER_OPTIONS)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (f"{LOST_TASK} (a executor 3): java.lang.OutOfMemoryError: Java heap space", "executor 3 ran out of memory"),
        (f"{LOST_TASK} (a executor driver): java.lang.OutOfMemoryError: Java heap space", "--driver-memory"),
        (
            "ExecutorLostFailure (executor 7 exited caused by one of the running tasks) Reason: Command exited with "
            "code 52",
            "executor 7 ran out of memory. Raise spark.executor.memory",
        ),
        (
            "ExecutorLostFailure (executor 7 exited caused by one of the running tasks) Reason: Container killed by "
            "YARN for exceeding physical memory limits.",
            "Executors died .*memoryOverhead",
        ),
        ("org.apache.spark.shuffle.FetchFailedException: Failed to connect", "were cut off"),
        ("Job 3 cancelled because SparkContext was shut down", "Spark was stopped"),
        ("pyarrow.lib.ArrowMemoryError: malloc of size 64 failed", "A Python worker ran out"),
        ("sun.misc.Unsafe or java.nio.DirectByteBuffer.<init>(long, int) not available", "JAVA_HOME to a Java 17"),
        ("ModuleNotFoundError: No module named 'distutils'", "pip install setuptools` in the Python that executors"),
    ],
)
def test_a_cause_is_found_under_the_errors_that_were_made_from_it(spark, jobs, text, meaning):
    with pytest.raises(rsc.RscError, match=meaning) as raised, jobs.job_description(spark, "a test"):
        raise rsc.InputError("Cannot read a.csv") from spark_error(f"{text}\n\tat org.apache.spark.Task.run")
    assert "\n" not in str(raised.value)


def test_other_errors_are_left_as_they_are(spark, jobs):
    for error in (
        rsc.InputError("'java.lang.OutOfMemoryError' is not a number"),
        ConnectionRefusedError("by another server"),
        spark_error("[DIVIDE_BY_ZERO]"),
        spark_error("SocketException: Connection reset\n\tat java.base/Socket.read\n\tat org.apache.hadoop.fs.s3a.S3A"),
    ):
        try:
            raise spark_error("Python worker exited unexpectedly, in an earlier attempt")
        except Exception:
            with pytest.raises(type(error)) as raised, jobs.job_description(spark, "a test"):
                raise error  # noqa: B904
        assert raised.value is error


def test_spark_3_without_distutils_says_what_to_install(spark, monkeypatch, capsys):
    from rsc_spark.cli import main

    frame = events_frame(spark, PAPER_ROWS)
    monkeypatch.setattr("pyspark.__version__", "3.5.1")
    monkeypatch.setitem(sys.modules, "distutils", None)
    with pytest.raises(rsc.RscError, match="pip install setuptools"):
        rsc.mine(frame, **PAPER_OPTIONS)
    with pytest.raises(SystemExit):
        main(["inspect", str(SHOP[0]), "--engine", "spark"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install setuptools" in line


@pytest.mark.spark
@pytest.mark.slow
def test_spark_3_on_java_21_says_which_java_to_use(tmp_path):
    require_spark()
    import pyspark

    homes = [*filter(None, [os.environ.get("JAVA_HOME_21_X64")]), *Path("/usr/lib/jvm").glob("*-21-*")]
    if not (pyspark.__version__.startswith("3.") and homes):
        pytest.skip("needs pyspark 3.5, and a Java 21 in /usr/lib/jvm or at JAVA_HOME_21_X64")
    code, _, notes = run([*COMMAND, "mine", *SHOP, "-o", "rules", "--master", "local[1]"], tmp_path, JAVA_HOME=homes[0])
    assert (code, notes.splitlines()[-1].startswith("Error: Spark 3.5 cannot use Arrow on Java 21")) == (1, True), notes


@pytest.mark.spark
@pytest.mark.cluster
def test_a_command_whose_jvm_is_killed_says_so(tmp_path):
    require_spark()
    (tmp_path / "runaway.txt").write_text(RUNAWAY)
    flags = ["--min-utility", 5, "--max-rules", 10**15, "--master", "local[1]", "--checkpoint-dir", "saved"]
    with started([*COMMAND, "mine", "runaway.txt", "-o", "rules", *flags], tmp_path) as process:
        wait_for((tmp_path / "saved/_checkpoint.json").exists, process)
        (jvm,) = psutil.Process(process.pid).children()
        jvm.kill()
        code, _, notes = finished(process, tmp_path)
    assert (code, notes.splitlines()[-1].startswith("Error: The JVM of Spark's driver was killed")) == (1, True), notes
    assert "Traceback" not in notes


@pytest.mark.spark
@pytest.mark.cluster
@pytest.mark.parametrize("case", ["driver_is_killed", "driver_is_too_small", "executor_dies", "server_is_killed"])
def test_library_calls_say_which_jvm_failed(tmp_path, case):
    """Each case ruins its session, so it runs in a process of its own."""
    require_spark()
    if case == "server_is_killed" and not has_connect_server():
        pytest.skip("pyspark 3.5 ships no Spark Connect server")
    script = f"from {__name__} import {case}; {case}()"
    code, _, notes = run([sys.executable, "-c", script], tmp_path, **own_spark_home(tmp_path))
    assert code == 0, notes[-3000:]


def new_session(master, settings):
    from pyspark.sql import SparkSession

    common = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    return SparkSession.builder.master(master).config(map=common | settings).getOrCreate()


def oversized(session):
    """Events whose one item does not fit a heap of 512 MB."""
    return session.range(1).selectExpr("id sequence", "id order", "repeat('x', int(id) + 900000000) item", "1 utility")


def driver_is_killed():
    spark = new_session("local[1]", {})
    frame, jvm = events_frame(spark, PAPER_ROWS), spark.sparkContext._gateway.proc.pid
    result = rsc.mine(frame, **PAPER_OPTIONS)
    assert rule_list(result) == PAPER_RULES
    for call in (
        lambda: rsc.mine(doomed(spark, lambda _: os.kill(jvm, signal.SIGKILL)), **PAPER_OPTIONS),
        lambda: rsc.mine(frame, **PAPER_OPTIONS),
        lambda: rsc.read(SHOP[0], spark=spark),
        lambda: rsc.load("rules", spark=spark),
        lambda: rsc.evaluate(result, frame),
        lambda: rsc.inspect(frame),
        lambda: result.write("rules"),
        lambda: result.write_table("rules"),
        result.to_arrow,
    ):
        with pytest.raises(rsc.RscError, match=r"^The JVM of Spark's driver was killed.*task_memory.*\.$"):
            call()


def driver_is_too_small():
    from rsc_spark.engines.spark.session import open_session

    flags = "--driver-memory 512m --conf spark.driver.maxResultSize=100k --conf spark.ui.enabled=false"
    os.environ["PYSPARK_SUBMIT_ARGS"] = f"{flags} pyspark-shell"
    with open_session("a test", "local[1]", None, False) as spark:
        frame = spark.range(200_000).selectExpr("id div 10 sequence", "id order", "hash(id) item", "1 utility")
        with pytest.raises(rsc.RscError, match=r"maxResultSize, which is 100.0 KiB\. Raise"):
            rsc.mine(frame, min_utility=2)
        with pytest.raises(rsc.RscError, match=r"^The JVM of Spark's driver ran out of memory.*--driver-memory.*\.$"):
            rsc.mine(oversized(spark), min_utility=2)


def executor_dies():
    spark = new_session("local-cluster[1,1,512]", {"spark.executor.memory": "512m", "spark.task.maxFailures": 1})

    def kill_own_executor(_):
        next(each for each in psutil.Process().parents() if each.name() == "java").kill()

    with pytest.raises(rsc.RscError, match=r"^Executors died.*spark.executor.memoryOverhead.*\.$"):
        rsc.mine(doomed(spark, kill_own_executor), **PAPER_OPTIONS)
    with pytest.raises(rsc.RscError, match=r"^The JVM of executor \d ran out of memory. Raise spark.executor.memory"):
        rsc.mine(oversized(spark), min_utility=2)


def server_is_killed():
    from pyspark.sql.connect.client.retries import DefaultPolicy
    from pyspark.sql.connect.session import SparkSession

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {"spark.connect.grpc.binding.address": "127.0.0.1", "spark.connect.grpc.binding.port": port}
    server = new_session("local[1]", settings | {"spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin"})
    jvm, session = server.sparkContext._gateway.proc.pid, SparkSession(f"sc://127.0.0.1:{port}")
    os.environ["SPARK_CONNECT_MODE_ENABLED"] = "1"
    session.client.set_retry_policies([DefaultPolicy(max_retries=2)])  # The default takes ten minutes.
    cleanups = []
    type(session.range(1)).unpersist = type(session.catalog).dropTempView = lambda *given: cleanups.append(given)
    with pytest.raises(rsc.RscError, match=r"^The Spark Connect server stopped answering.*spark.driver.memory.*\.$"):
        rsc.mine(doomed(session, lambda _: os.kill(jvm, signal.SIGKILL)), **PAPER_OPTIONS, task_memory=200)
    assert cleanups == []
