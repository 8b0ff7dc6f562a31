"""Finds Spark's default file system in the site's settings, without starting Spark."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path
from xml.etree import ElementTree

_KEYS = ("fs.defaultFS", "fs.default.name")


def is_remote(file_system: str) -> bool:
    """Say whether a path means something else on this file system than on this machine.

    Databricks' `dbfs:` does not count, as its volumes have the same paths in both.
    """
    return re.match(r"(?!file:|dbfs:)\w+:/", file_system) is not None


def configured_remote() -> str | None:
    """Return the default file system that a new Spark would have, unless that is the local disk.

    This only chooses an engine and words messages. Once Spark runs, it is asked instead.
    """
    home = os.environ.get("SPARK_HOME")
    spark = os.environ.get("SPARK_CONF_DIR") or (home and f"{home}/conf")
    folders = filter(None, (spark, os.environ.get("HADOOP_CONF_DIR"), os.environ.get("YARN_CONF_DIR")))
    found = [_in_spark_defaults(spark) if spark else None, *map(_in_core_site, folders)]
    first = next(filter(None, found), "")
    return first.rstrip("/") if is_remote(first) else None


def _in_spark_defaults(folder: str) -> str | None:
    with contextlib.suppress(OSError):
        text = Path(folder, "spark-defaults.conf").read_text(errors="replace")
        return [None, *re.findall(r"(?m)^\s*spark\.hadoop\.fs\.defaultFS[\s=:]+(\S+)", text)][-1]
    return None


def _in_core_site(folder: str) -> str | None:
    with contextlib.suppress(OSError, ElementTree.ParseError):
        for setting in ElementTree.parse(Path(folder, "core-site.xml")).iter("property"):
            if setting.findtext("name", "").strip() in _KEYS:
                return setting.findtext("value", "").strip()
    return None
