"""`Result`: the rules of a run, with its summary."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rsc_spark.engines.choice import as_rule_table, write_catalog_table
from rsc_spark.errors import InputError
from rsc_spark.formatting import format_count
from rsc_spark.kinds import RuleKind, kind_of
from rsc_spark.options.typed_keywords import PathLike
from rsc_spark.output.description import Description
from rsc_spark.output.manifest import RULES, Manifest, Summary
from rsc_spark.output.report.html_page import notebook_table

if TYPE_CHECKING:
    import pandas as pd

_RULES_IN_NOTEBOOK = 10


class Result:
    """What `mine` and `load` return.

    A result can be pickled. The pickle holds the rules themselves, so rules that are on Spark are collected, and
    are an Arrow table after unpickling. A pickle is for the same release; to keep a result, use `write`.

    Attributes:
        summary: The `Summary` of the run that found the rules.
    """

    def __init__(self, rules: Any, summary: Summary, *, as_pandas: bool = False) -> None:
        """Results are made by `mine` and `load`. `rules` is an engine's `OutputTable`, or a table of rules."""
        self.summary = summary
        self._output = as_rule_table(rules, as_pandas)

    @cached_property
    def rules(self) -> Any:
        """The rules, best first: a Spark DataFrame from Spark, pandas from pandas, and otherwise an Arrow table."""
        return self._output.for_user()

    def to_arrow(self) -> pa.Table:
        """All rules, best first, as an Arrow table. Rules that are on Spark are collected on the driver."""
        return self._output.to_arrow()

    def to_pandas(self) -> pd.DataFrame:
        """All rules, best first, as a pandas DataFrame. Rules that are on Spark are collected on the driver."""
        try:
            return self.to_arrow().to_pandas()
        except ImportError:
            raise InputError("to_pandas needs pandas. Run `pip install pandas`, or use to_arrow().") from None

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the rules as a folder of Parquet files with a manifest, which `load` reads back.

        Args:
            path: The folder to write. On Spark it may be a URI.
            overwrite: Whether to replace an earlier result at `path`. Nothing else is ever replaced.
        """
        self._write(path, overwrite)

    def write_table(self, name: str, overwrite: bool = False) -> None:
        """Write the rules to a table of the Spark catalog.

        Args:
            name: The table's name, such as "shop.rules".
            overwrite: Whether to replace an earlier table of rules. No other table is ever replaced.
        """
        write_catalog_table(self._output, name, overwrite)

    def __repr__(self) -> str:
        rules, sequences = format_count(self.summary.rules, "rule"), format_count(self.summary.sequences, "sequence")
        return f"<rsc_spark.Result: {rules} from {sequences}>"

    def __reduce__(self) -> tuple[Any, ...]:
        as_pandas = getattr(self._output.engine, "as_pandas", False)
        return partial(Result, as_pandas=as_pandas), (self.to_arrow(), self.summary)

    def __copy__(self) -> Result:
        """A copy shares the rules, and so does not collect them as pickling does."""
        return Result(self._output, self.summary)

    def _repr_html_(self) -> str:
        return notebook_table(Description.of_summary(self.summary), self._output.best(_RULES_IN_NOTEBOOK))

    @property
    def _kind(self) -> RuleKind:
        return kind_of(self.summary.options)

    def _write(self, path: PathLike, overwrite: bool) -> Manifest:
        started = time.perf_counter()

        def describe() -> Manifest:
            seconds = replace(self.summary.seconds, write=round(time.perf_counter() - started, 3))
            self.summary = replace(self.summary, seconds=seconds)
            return self.summary.to_json()

        return self._output.write_folder(os.fspath(path), RULES, overwrite, describe)


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(f"The first argument must be what rsc.mine or rsc.load gave; got {type(result).__name__}.")
