"""`Listing`: rules, an evaluation or recommendations, ready to be shown, exported or reported."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import pyarrow as pa

from rsc_spark.api.result import Result
from rsc_spark.engines.choice import as_output_table
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.dataframes import is_pandas, is_spark, to_arrow
from rsc_spark.output import column_sets, result_folder
from rsc_spark.output.description import Description
from rsc_spark.output.manifest import EVALUATION, RECOMMENDATIONS, RULES, Manifest, new_manifest

_FACTS = "_rsc_spark_facts"


class Listing(NamedTuple):
    rows: OutputTable
    description: Description

    def batches(self, sort: str | None, count: int | None) -> pa.RecordBatchReader:
        """The first `count` rows, or all. Without `sort`, rules are best first and recommendations by sequence."""
        return self.rows.sorted_by(column_sets.sort_order(sort, self.rows.columns), count)

    def first(self, sort: str | None, count: int) -> pa.Table:
        return self.batches(sort, count).read_all()


def open_listing(engine: Engine, path: str) -> tuple[Listing, Manifest]:
    """Open an output folder of any kind. Its rows are read only when they are asked for."""
    manifest, folder, uri = engine.file_access(path)(result_folder.open_folder)
    description = Description.of_manifest(manifest, path)
    rows = engine.open_rules(path, folder, uri, list(manifest["files"]), is_rules=description.kind == RULES)
    return Listing(rows, description), manifest


def with_facts(rows: OutputTable, result: Result, **facts: Any) -> Any:
    """The rows for the user, carrying what `listing_of` cannot see in them, such as the unit of their delays."""
    table, text = rows.for_user(), json.dumps(facts | {"item_names": result.summary.item_names})
    if isinstance(table, pa.Table):
        return table.replace_schema_metadata({_FACTS: text})
    (table.attrs if is_pandas(table) else vars(table))[_FACTS] = text
    return table


def listing_of(source: Any) -> Listing:
    """A `Result`, or a table that `evaluate` or `recommend` returned, which the user may have filtered since."""
    if isinstance(source, Result):
        return Listing(source._output, Description.of_summary(source.summary))
    table, facts = _table_and_facts(source)
    columns = [] if table is None else list(table.columns if is_spark(table) else table.column_names)
    if column_sets.has_rules(columns):
        kind, known = EVALUATION, [name for name in column_sets.ALL_OF_RULES if name in columns]
    elif set(column_sets.OF_RECOMMENDATIONS) <= set(columns):
        kind, known = RECOMMENDATIONS, column_sets.OF_RECOMMENDATIONS
    else:
        raise InputError(
            "The first argument must be what rsc.mine or rsc.load gave, or a table with all the columns that "
            f"rsc.evaluate or rsc.recommend gave; got {type(source).__name__}"
            + (f" with the columns {', '.join(columns)}." if columns else ".")
        )
    if unknown := [name for name in columns if name not in known]:
        warn(f"The report leaves out the columns that rsc-spark did not make: {', '.join(unknown)}.")
    rows = as_output_table(table.select(known))
    manifest = new_manifest(kind) | json.loads(facts or "{}") | {"rows": rows.count()}
    return Listing(rows, Description.of_manifest(manifest, "the table"))


def _table_and_facts(source: Any) -> tuple[Any, str | bytes | None]:
    if is_spark(source):
        return source, vars(source).get(_FACTS)
    if is_pandas(source):
        return pa.Table.from_pandas(source, preserve_index=False), source.attrs.get(_FACTS)
    if isinstance(source, pa.Table):
        return source, (source.schema.metadata or {}).get(_FACTS.encode())
    return to_arrow(source) if hasattr(source, "columns") else None, None
