"""One SparkSession for the whole test run, bound to loopback."""

import os
import shutil
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def require_spark():
    """Skip without Java or pyspark, except in CI, where that is a failure."""
    try:
        import pyspark  # noqa: F401

        missing = None if shutil.which("java") or os.environ.get("JAVA_HOME") else "Java 17 or later"
    except ImportError:
        missing = "pyspark"
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Spark tests need {missing}")
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, PYTHONPATH=str(ROOT))


@contextmanager
def setting(spark, name, value):
    spark.conf.set(name, value)
    try:
        yield
    finally:
        spark.conf.unset(name)


def has_connect_server():
    import pyspark

    return any((Path(pyspark.__file__).parent / "jars").glob("spark-connect_*.jar"))


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """A classic session. From Spark 4 its JVM also serves Spark Connect."""
    require_spark()
    from pyspark.sql import SparkSession

    builder = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.memory", "2g")
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
    )
    if has_connect_server():
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        builder = (
            builder.config("spark.plugins", "org.apache.spark.sql.connect.SparkConnectPlugin")
            .config("spark.connect.grpc.binding.address", "127.0.0.1")
            .config("spark.connect.grpc.binding.port", port)
        )
    session = builder.getOrCreate()
    yield session
    session.stop()


@pytest.fixture(scope="session")
def connect_url(spark):
    if not has_connect_server():
        pytest.skip("pyspark 3.5 ships no Spark Connect server")
    return f"sc://127.0.0.1:{spark.conf.get('spark.connect.grpc.binding.port')}"


@pytest.fixture(scope="session")
def connect_session(connect_url):
    from pyspark.sql.connect.session import SparkSession

    session = SparkSession(connect_url)
    yield session
    session.client.close()


@pytest.fixture
def connect(connect_session, monkeypatch):
    """A Spark Connect session. While a test has it, `pyspark.sql.functions` builds Connect columns."""
    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
    return connect_session


@pytest.fixture
def no_persist(spark, monkeypatch):
    """Refuse to persist, as serverless compute does. Gives the count of search tasks that ran."""
    from rsc_spark.pipeline import search_pass

    def refuse(*_):
        raise RuntimeError("PERSIST TABLE is not supported on serverless compute")

    runs, run = spark.sparkContext.accumulator(0), search_pass.run_task

    def counted(*arguments):
        runs.add(1)
        return run(*arguments)

    monkeypatch.setattr(type(spark.range(1)), "persist", refuse)
    monkeypatch.setattr(search_pass, "run_task", counted)
    return runs


def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
