"""Finds or starts the SparkSession of the command line. The library itself never creates or stops one."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pyspark.sql import SparkSession

from rsc_spark.engines.spark import failures, jobs
from rsc_spark.errors import InputError, RscError
from rsc_spark.output.storage_errors import first_line

_CONNECT_PORT = 15002
_INSTALL_JAVA = (
    "Install Java 17 (such as `apt install openjdk-17-jre-headless` or `brew install openjdk@17`) and "
    "set JAVA_HOME to it, or work on local files with --engine local, which needs no Java."
)


@contextlib.contextmanager
def open_session(name: str, master: str | None, remote: str | None, uses_tables: bool) -> Iterator[SparkSession]:
    """Yield a SparkSession. An existing session is left running, and a new one is stopped afterwards."""
    failures.require_distutils()
    with _session(name, master, remote, uses_tables) as spark, jobs.plain_errors(spark):
        yield spark


@contextlib.contextmanager
def _session(name: str, master: str | None, remote: str | None, uses_tables: bool) -> Iterator[SparkSession]:
    if not remote and (active := SparkSession.getActiveSession()):
        yield active
    elif not remote and "DATABRICKS_RUNTIME_VERSION" in os.environ:
        yield SparkSession.builder.getOrCreate()
    else:
        remote = remote or (None if master else os.environ.get("SPARK_REMOTE"))
        spark = _connect(name, remote) if remote else _start_classic(name, master, uses_tables)
        try:
            yield spark
        finally:
            if not failures.is_server_lost():
                with contextlib.suppress(Exception):
                    spark.stop()


def spark_submit_stderr(spark: SparkSession) -> Callable[[str], None] | None:
    """Under spark-submit, return a function that prints a line to standard error. Otherwise return None.

    spark-submit merges Python's standard error into standard output, but it keeps the JVM's separate.
    """
    context = jobs.classic_context(spark)
    if context is None or not _is_submitted() or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return None
    return context._jvm.java.lang.System.err.println


def _is_submitted() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _connect(name: str, remote: str) -> SparkSession:
    if remote.startswith("local"):
        _prepare_launch(is_local=True)
    else:
        _check_reachable(remote)
    try:
        return SparkSession.builder.appName(name).remote(remote).getOrCreate()
    except ImportError as error:
        raise InputError(
            f'Spark Connect lacks a package: {error} In rsc-spark\'s folder run `pip install ".[connect]"`.'
        ) from None
    except ValueError as error:
        raise InputError(f"--remote is not a Spark Connect URL: {error}") from None


def _check_reachable(remote: str) -> None:
    """Fail early if no server answers. The Connect client would retry silently for ten minutes."""
    try:
        url = urlsplit(remote.partition(";")[0])  # The rest may contain a token, so it is never shown.
        host, port = url.hostname, url.port or _CONNECT_PORT
    except ValueError:
        host = None
    if not host or url.scheme != "sc":
        raise InputError("--remote must look like sc://host:15002. For a Spark master, use --master.")
    proxied = any(os.environ.get(name) for name in ("grpc_proxy", "https_proxy", "http_proxy"))
    # Skip the check behind a proxy, or if a vendor's client may use another default port: it could fail wrongly.
    if host in ("localhost", "127.0.0.1", "::1") or not (proxied or (url.port is None and ";" in remote)):
        try:
            socket.create_connection((host, port), timeout=15).close()
        except OSError as error:
            raise InputError(f"No Spark Connect server answers at {host}:{port} (--remote): {error}") from None


def _start_classic(name: str, master: str | None, uses_tables: bool) -> SparkSession:
    from pyspark import SparkConf, SparkContext, __version__

    settings = {"spark.master": master} if master else {}
    if not _is_submitted():
        has_spark_installation = "SPARK_HOME" in os.environ or "SPARK_CONF_DIR" in os.environ
        is_local = master.startswith("local") if master else not has_spark_installation
        _prepare_launch(is_local)
        settings |= {"spark.app.name": name, "spark.ui.showConsoleProgress": "false"}
        if is_local:
            settings |= {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
            # Failures arrive as exceptions, and Spark's log would only repeat each one with its stack trace.
            settings["spark.log.level"] = "OFF"
            if __version__.startswith("3."):
                # Local Spark 3.5 waits for ever if the thread that feeds a Python worker runs out of memory.
                settings["spark.driver.defaultJavaOptions"] = "-XX:+ExitOnOutOfMemoryError"
    try:
        context = SparkContext.getOrCreate(SparkConf().setAll(list(settings.items())))
    except Exception as error:
        raise _startup_error(error, master) from None
    # If the JVM dies, this server of pyspark's prints a traceback from its thread. No command uses accumulators.
    with contextlib.suppress(AttributeError, TypeError):
        vars(context._accumulatorServer)["handle_error"] = lambda *_: None
    builder = SparkSession.builder
    if uses_tables and not context.getConf().contains("spark.sql.catalogImplementation") and _has_hive(context):
        # Spark's shells do the same. The default catalog forgets its tables when the session ends.
        builder = builder.enableHiveSupport()
    return builder.getOrCreate()


def _prepare_launch(is_local: bool) -> None:
    """Check that Java is installed, and make local executors use this Python."""
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "none was found"
        raise InputError(f"Spark needs Java, and {cause}. {_INSTALL_JAVA}")
    if is_local:
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)  # This Python is known to have rsc-spark.


def _startup_error(error: Exception, master: str | None) -> RscError:
    cause = first_line(error)
    if "master url" in cause.lower() or (master and not master.startswith(("local", "spark:", "yarn", "k8s:"))):
        return InputError(f"--master must be like local[4], spark://host:7077, yarn or k8s://...; got {master!r}")
    if "getSubject is" in cause:  # Hadoop's login uses what Java 23 turned off.
        return RscError(f"This Java is too new for this Spark. {_INSTALL_JAVA}")
    if "gateway" in cause.lower():
        return RscError(f"Spark did not start; the lines above say why. If Java is too old or new: {_INSTALL_JAVA}")
    return RscError(f"Spark did not start: {cause}")


def _has_hive(context: Any) -> bool:
    with contextlib.suppress(Exception):
        context._jvm.java.lang.Class.forName("org.apache.spark.sql.hive.HiveSessionStateBuilder")
        return True
    return False
