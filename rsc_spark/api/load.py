"""`load`: reading a written result."""

from __future__ import annotations

import os
from typing import Any

from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_session
from rsc_spark.engines.protocol import Engine
from rsc_spark.errors import InputError
from rsc_spark.options.typed_keywords import PathLike
from rsc_spark.output import result_folder
from rsc_spark.output.manifest import RULES, Summary
from rsc_spark.output.storage_errors import without_keys


def load(path: PathLike, spark: Any = None) -> Result:
    """Read a result that `Result.write` or `rsc-spark mine` wrote, in this release or an earlier one.

    Args:
        path: The result's folder.
        spark: A SparkSession, to get the rules as a DataFrame over the folder's files. Without one, the rules are
            read into memory, so the result outlives its folder.

    Raises:
        InputError: The folder does not hold a complete result.
    """
    engine = engine_for_session(spark)
    opened = open_result(engine, path)
    return Result(engine.load(opened._output), opened.summary)


def open_result(engine: Engine, path: PathLike) -> Result:
    """Like `load`, but the rules are read only when they are asked for."""
    name = engine.resolve(os.fspath(path))
    manifest, folder, uri = engine.file_access(name)(result_folder.open_folder)
    if manifest["kind"] != RULES:
        raise InputError(
            f"{without_keys(name)} holds {manifest['kind']}, not mined rules. "
            "Look at it with `rsc-spark show`, or read it with any Parquet reader."
        )
    summary = Summary.from_json(manifest, name)
    return Result(engine.open_rules(name, folder, uri, list(manifest["files"])), summary)
