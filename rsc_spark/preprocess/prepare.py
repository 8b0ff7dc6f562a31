"""A whole table in memory, cleaned. `spark/ingest.py` takes the same steps, batch by batch."""

from __future__ import annotations

import pyarrow as pa

from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.clean import clean
from rsc_spark.preprocess.column_roles import resolve_columns
from rsc_spark.preprocess.event_rows import rows_of
from rsc_spark.preprocess.external_utility import load_external
from rsc_spark.preprocess.parsing_rules import settle, survey
from rsc_spark.preprocess.row_counts import conclude
from rsc_spark.preprocess.sequence_database import InputFacts, SequenceDatabase


def prepare(table: pa.Table, options: InputOptions, *, orders: bool = False) -> tuple[SequenceDatabase, InputFacts]:
    """The table's sequences, with each event's order value too if `orders` is set."""
    layout = resolve_columns(table.column_names, lambda name: table[name].type, options)
    external = load_external(options.external_utility, options.decimal_mark)
    rows = rows_of(table, layout, options.exclude)
    recipe = settle([survey(rows)], layout, options, external)
    database, tally = clean(rows, recipe, orders=orders)
    facts = conclude([tally], layout, options, recipe.described())
    assert database is not None  # `conclude` raises whenever `clean` gave up
    return database, facts
