"""Which engine a command runs on, and its input and output there."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import click

from rsc_spark.cli import terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.errors import InputError

_SPARK_FLAGS = ("master", "remote", "table", "output_table")


def wants_spark(flags: Flags) -> bool:
    from rsc_spark.output.file_systems import is_uri

    given = ["--" + name.replace("_", "-") for name in _SPARK_FLAGS if flags.get(name)]
    if flags["master"] and flags["remote"]:
        raise click.UsageError("--master and --remote exclude each other; give one of them.")
    if flags["engine"] == "local" and given:
        raise click.UsageError(f"{given[0]} needs Spark, so it cannot go with --engine local.")
    if flags["engine"]:
        return bool(flags["engine"] == "spark")
    paths = [*flags.get("inputs", ()), flags.get("result"), flags.get("output")]
    return bool(given) or "PYSPARK_GATEWAY_PORT" in os.environ or any(is_uri(p) for p in paths if p)


@contextlib.contextmanager
def session(flags: Flags) -> Iterator[Any]:
    """A SparkSession, or None for the in-process engine."""
    if not wants_spark(flags):
        yield None
        return
    try:
        from rsc_spark.engines.spark import session as sessions
    except ImportError as error:
        extra = "connect" if flags["remote"] else "spark"
        raise InputError(
            f'The Spark engine needs pyspark ({error}). In rsc-spark\'s folder run `pip install ".[{extra}]"`, '
            "or work on local files with --engine local."
        ) from None
    name = f"rsc-spark {click.get_current_context().info_name}"
    uses_tables = bool(flags.get("table") or flags.get("output_table"))
    with sessions.opened(name, flags["master"], flags["remote"], uses_tables) as spark:
        terminal.relay = sessions.submitters_stderr(spark)
        yield spark


def require_input(flags: Flags) -> None:
    if flags["inputs"] and flags["table"]:
        raise click.UsageError("Give INPUT or --table, not both.")
    if not flags["inputs"] and not flags["table"]:
        raise click.UsageError("Give INPUT, which is a file, folder, glob or URI, or --table NAME.")


def require_output(flags: Flags) -> None:
    if flags["output"] is None and not flags["output_table"]:
        raise click.UsageError("Say where to write, with -o FOLDER or --output-table NAME.")


def read_input(flags: Flags, spark: Any) -> Any:
    if flags["table"]:
        from rsc_spark.engines.spark.catalog import read_table

        return read_table(spark, flags["table"])
    from rsc_spark.api.mine import read

    return read(list(flags["inputs"]), spark=spark, format=flags["format"])


def given_names(flags: Flags) -> dict[str, str]:
    if not flags["names"]:
        return {}
    from rsc_spark.preprocess.lookups import load_names

    return load_names(flags["names"])


def destinations(flags: Flags) -> str:
    table = flags["output_table"] and f"the table {flags['output_table']}"
    return " and ".join(filter(None, (flags["output"], table)))
