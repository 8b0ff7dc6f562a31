"""From a command's flags to the engine that it runs on."""

from __future__ import annotations

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from rsc_spark.cli import terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.errors import InputError
from rsc_spark.options.keywords import flag_of

if TYPE_CHECKING:
    from rsc_spark.engines.protocol import Engine

_SPARK_FLAGS = ("master", "remote", "table", "output_table")


def _wants_spark(flags: Flags) -> bool:
    from rsc_spark.output.file_systems import is_uri, needs_hadoop

    given = [flag_of(name) for name in _SPARK_FLAGS if flags.get(name)]
    if flags["master"] and flags["remote"]:
        raise click.UsageError("--master and --remote exclude each other; give one of them.")
    if flags["engine"] == "local" and given:
        raise click.UsageError(f"{given[0]} needs Spark, so it cannot go with --engine local.")
    if flags["engine"]:
        return bool(flags["engine"] == "spark")
    paths = [*flags.get("inputs", ()), flags.get("result"), flags.get("output")]
    if given or "PYSPARK_GATEWAY_PORT" in os.environ or any(is_uri(p) for p in paths if p):
        return True
    files = [flags.get(name) for name in ("file", "names", "external_utility")]
    on_hadoop = any(isinstance(file, str) and needs_hadoop(file) for file in files) or _may_be_on_cluster(flags)
    return on_hadoop and importlib.util.find_spec("pyspark") is not None


def _may_be_on_cluster(flags: Flags) -> bool:
    """Say whether OUT is not on this machine, and a run on Spark would have written it elsewhere."""
    from rsc_spark.output.default_file_system import configured_remote
    from rsc_spark.output.file_systems import arrow_location
    from rsc_spark.output.result_folder import find_result

    if not flags.get("result") or not configured_remote():
        return False
    location = find_result(arrow_location(flags["result"]))
    return location.files.size(location.path) is None


@contextlib.contextmanager
def open_engine(flags: Flags) -> Iterator[Engine]:
    """The engine that the flags ask for. A SparkSession that is started for it is stopped afterwards."""
    from rsc_spark.ingest.readers.formats import CSV, format_by_ending
    from rsc_spark.ingest.readers.read_options import applied_to_lookups

    endings = (str(flags[name]).lower().rpartition(".")[2] for name in ("names", "external_utility") if flags.get(name))
    used = {option for ending in endings for option in (format_by_ending(ending) or CSV).options} - {"header"}
    with applied_to_lookups(flags.get("encoding"), flags.get("sheet"), used), _open_engine(flags) as engine:
        yield engine


@contextlib.contextmanager
def _open_engine(flags: Flags) -> Iterator[Engine]:
    from rsc_spark.engines.choice import engine_for_session
    from rsc_spark.output.default_file_system import configured_remote

    if not _wants_spark(flags):
        if not flags["engine"] and (default := configured_remote()):
            terminal.note(f"Running in process, so paths are on this machine. For {default}, give --engine spark.")
        yield engine_for_session(None)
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
    with sessions.open_session(name, flags["master"], flags["remote"], uses_tables) as spark:
        terminal.relay = sessions.spark_submit_stderr(spark)
        yield engine_for_session(spark)
