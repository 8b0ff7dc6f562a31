"""Says in one line why Spark failed, when a process died or ran out of memory, or the platform lacks something.

Spark reports these as a refused connection or as pages of stack traces. Any other error is left as it is.
"""

from __future__ import annotations

import contextlib
import importlib.util
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import pyspark
from pyspark.sql import SparkSession

from rsc_spark.errors import RscError

_RAISE_DRIVER_MEMORY = (
    "spark.driver.memory, with spark-submit's --driver-memory or, for the rsc-spark command, with "
    "PYSPARK_SUBMIT_ARGS='--driver-memory 4g pyspark-shell'"
)
_LOWER_TASK_MEMORY = "lower task_memory (--task-memory)"
_ROOM_FOR_PYTHON = "raise spark.executor.memoryOverhead or run fewer tasks on each machine"
_NO_DISTUTILS = "Spark 3.5 needs distutils, which Python 3.12 dropped. Run `pip install setuptools`"
_DRIVER_OUT_OF_MEMORY = (
    f"The JVM of Spark's driver ran out of memory. Raise {_RAISE_DRIVER_MEMORY}, or {_LOWER_TASK_MEMORY}."
)
_SERVER_LOST = (
    "The Spark Connect server stopped answering or was restarted, and its log says why. If it ran out of memory, "
    f"raise its spark.driver.memory or {_LOWER_TASK_MEMORY}."
)
# What Spark's error says, and what that means. The first match counts, so a cause comes before its consequences.
_MEANINGS = {
    r"DirectByteBuffer\.<init>\(long, int\) not available": (
        "Spark 3.5 cannot use Arrow on Java 21 or later. Set JAVA_HOME to a Java 17 on every machine, or use Spark 4."
    ),
    r"No module named 'distutils'": f"{_NO_DISTUTILS} in the Python that executors run.",
    r"bigger than spark\.driver\.maxResultSize \((.+?)\)": (
        "Tasks sent the driver more than spark.driver.maxResultSize, which is {}. Raise that and "
        f"spark.driver.memory, or {_LOWER_TASK_MEMORY}."
    ),
    r"(?m)^(?:[\w.]+\._?(?:Arrow|Array))?MemoryError\b": (
        f"A Python worker ran out of memory. Raise spark.executor.pyspark.memory if it is set, {_ROOM_FOR_PYTHON}, "
        f"or {_LOWER_TASK_MEMORY}."
    ),
    r"ExecutorLostFailure \(executor (\w+) .*(?:code:? 52\b|JVM OOM)|executor (\d+)\): [\w.]*OutOfMemory": (
        f"The JVM of executor {{}} ran out of memory. Raise spark.executor.memory, or {_LOWER_TASK_MEMORY}."
    ),
    r"ExecutorLostFailure|FetchFailedException|Master removed our application: FAILED": (
        "Executors died or were cut off more often than Spark retries, and their logs say why. If they were killed "
        f"for their memory, raise spark.executor.memory and spark.executor.memoryOverhead, or {_LOWER_TASK_MEMORY}."
    ),
    r"\b(?:java\.lang\.|Spark)OutOfMemoryError|arrow\.memory\.OutOfMemoryException": _DRIVER_OUT_OF_MEMORY,
    # Spark 3.5 shows only the broken socket if the worker had not read all its input.
    r"Python worker exited unexpectedly|SocketException: .*(?:\n\tat java\..*)+\n\tat org\.apache\.spark\S*\.Python": (
        "A Python worker died. That usually means that the system killed it for its memory, which is outside the "
        f"JVM's heap: {_ROOM_FOR_PYTHON}, or {_LOWER_TASK_MEMORY}. If memory was not short, "
        "spark.python.worker.faulthandler.enabled shows where it crashed."
    ),
    r"SparkContext was shut down|on a stopped SparkContext": (
        "Spark was stopped during the run, and its log says why. It stops itself when its JVM runs out of memory; "
        f"if so, raise {_RAISE_DRIVER_MEMORY}."
    ),
    r"StatusCode\.UNAVAILABLE|RETRIES_EXCEEDED|INVALID_HANDLE\.SESSION_(?:CHANGED|NOT_FOUND)": _SERVER_LOST,
}
_SPARK_MODULES = ("pyspark.", "py4j.", "grpc.")
_OUT_OF_MEMORY_EXIT_CODES = (52, 3)  # Spark's own, and the JVM's under ExitOnOutOfMemoryError
# A JVM that has closed its sockets is given this long to end, so that its exit code can be read.
_SECONDS_TO_EXIT = 5


class SparkFailure(RscError):
    """A failure of Spark that is already put in plain words, so that `explained` passes it on as it is."""


def require_distutils() -> None:
    """pyspark 3.5 imports distutils for every use of Arrow. Since Python 3.12, only setuptools supplies it."""
    if pyspark.__version__.startswith("3.") and not importlib.util.find_spec("distutils"):
        raise SparkFailure(f"{_NO_DISTUTILS}, here and for the executors, or use Spark 4.")


@contextlib.contextmanager
def explained(spark: SparkSession) -> Iterator[None]:
    """Raise a `SparkFailure` in place of an error that has a known cause, even if other errors were made from it."""
    earlier = sys.exc_info()[1]  # The caller may be trying again, inside the `except` of a failure.
    try:
        yield
    except Exception as error:
        if isinstance(error, SparkFailure) or not (meaning := explain(spark, error, earlier)):
            raise
        raise SparkFailure(meaning) from None


def explain(spark: SparkSession, error: BaseException, earlier: BaseException | None = None) -> str | None:
    """Return the cause and the fix, if they are known. Errors from `earlier` back have nothing to do with it."""
    errors = list(_chain(error, earlier))
    if known := next((each for each in errors if isinstance(each, SparkFailure)), None):
        return str(known)
    return _meaning(errors) or _death_of_driver(spark)


def is_server_lost() -> bool:
    """Say whether the error being handled is the loss of a Spark Connect server.

    The client then tries each further request for ten minutes, so cleaning up must be left out.
    """
    errors = list(_chain(sys.exc_info()[1], None))
    return any(_SERVER_LOST in text_of(each) for each in errors) or _meaning(errors) == _SERVER_LOST


def text_of(error: BaseException) -> str:
    """Py4J asks the JVM for the text of a Java exception, and that fails once the JVM has died."""
    try:
        return str(error)
    except Exception:
        return ""


def _chain(error: BaseException | None, end: BaseException | None) -> Iterator[BaseException]:
    while error is not None and error is not end:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _meaning(errors: list[BaseException]) -> str | None:
    # Only Spark's errors are read. Ours quote the user's data, which may well be a log of Java's errors.
    text = "\n".join(
        text_of(each) for each in errors if type(each).__module__.startswith(("pyspark.", "py4j.", "grpc"))
    )
    for pattern, meaning in _MEANINGS.items():
        if match := re.search(pattern, text):
            return meaning.format(*filter(None, match.groups()))
    return None


def _death_of_driver(spark: Any) -> str | None:
    if (gateway := getattr(vars(spark).get("_sc"), "_gateway", None)) is None or _answers(gateway):
        return None
    code = None
    if process := getattr(gateway, "proc", None):  # Under spark-submit the JVM is the parent, so there is none.
        with contextlib.suppress(subprocess.TimeoutExpired):
            code = process.wait(_SECONDS_TO_EXIT)
    if code in _OUT_OF_MEMORY_EXIT_CODES:
        return _DRIVER_OUT_OF_MEMORY
    if code is not None and -code == getattr(signal, "SIGKILL", None):
        return (
            "The JVM of Spark's driver was killed, as the system does when memory runs out. Give the machine or "
            f"container more (spark.driver.memoryOverhead), use fewer cores, or {_LOWER_TASK_MEMORY}."
        )
    return (
        f"The JVM of Spark's driver died{'' if code is None else f' with exit code {code}'}. The usual cause is too "
        f"little memory: raise {_RAISE_DRIVER_MEMORY}, or {_LOWER_TASK_MEMORY}."
    )


def _answers(gateway: Any) -> bool:
    from py4j.protocol import Py4JError

    try:
        gateway.jvm.java.lang.System.nanoTime()
    except (Py4JError, OSError):
        return False
    return True
