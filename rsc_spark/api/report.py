"""`report`: a result as one HTML page."""

from __future__ import annotations

import os
from typing import Any

from rsc_spark.api.result import Result, require_result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.options import validators
from rsc_spark.options.keywords import PathLike
from rsc_spark.output.report.html_page import write_report
from rsc_spark.preprocess.lookups import load_names


def report(result: Result, path: PathLike, *, names: Any = None, top: int = 1000) -> None:
    """Write one HTML file that works offline. It replaces an earlier report, and no other file.

    Args:
        result: What `mine` or `load` returned.
        path: The file to write.
        names: Names to show for the items: a mapping, a table of item and name, or the path of such a table.
        top: Maximum number of rules on the page. It shows the best ones.
    """
    require_result(result)
    best = result._output.best(validators.integer(1)("top", top))
    given = {} if names is None else load_names(engine_for_table(names).collect(names))
    write_report(result.summary, best, result.summary.item_names | given, os.fspath(path))
