"""Preprocesses a table that is in memory. `engines/spark/ingest.py` takes the same steps, batch by batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pyarrow as pa

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.ingest.columns.column_roles import resolve_columns
from rsc_spark.ingest.columns.event_rows import EventRows, to_event_rows
from rsc_spark.ingest.columns.external_utility import ExternalUtility, load_external_utility
from rsc_spark.ingest.columns.parsing_rules import collect_evidence, decide_parsing_rules
from rsc_spark.ingest.columns.row_counts import check_row_counts
from rsc_spark.ingest.columns.table_probe import ArrowProbe
from rsc_spark.ingest.encode.clean import build_database, parse_rows
from rsc_spark.ingest.readers.dataframes import usable_type
from rsc_spark.ingest.values import spellings
from rsc_spark.ingest.values.encoded_columns import as_array, needs_no_parsing
from rsc_spark.ingest.values.slicing import release_memory
from rsc_spark.options.definitions import InputOptions


def prepare(
    table: pa.Table, options: InputOptions, *, orders: bool = False, positions: bool = False
) -> tuple[SequenceDatabase, InputMetadata]:
    """Turn a table into a sequence database, which keeps each event's `orders` and `positions` if asked to."""
    return load_and_prepare(lambda: table, options, orders=orders, positions=positions)


def load_and_prepare(
    load: Callable[[], pa.Table], options: InputOptions, *, orders: bool = False, positions: bool = False
) -> tuple[SequenceDatabase, InputMetadata]:
    """Prepare the table that `load` returns. Each form of the rows is dropped as soon as the next one is made."""
    rows, external = _load_event_rows(load, options)
    roles, events = rows.roles, len(rows)
    release_memory(events)
    evidence = collect_evidence(rows, is_measured=positions or bool(options.distances()))
    parsing_rules = decide_parsing_rules([evidence], roles, options, external)
    valid, counts = parse_rows(rows, parsing_rules, orders=orders, positions=positions)
    del rows
    release_memory(events)
    facts = check_row_counts([counts], roles, options, parsing_rules.describe_formats(), parsing_rules.scale.unit)
    assert valid is not None  # `check_row_counts` raises whenever `parse_rows` returns no events.
    database = build_database(valid)
    del valid
    release_memory(events)
    return database, facts


def _load_event_rows(load: Callable[[], pa.Table], options: InputOptions) -> tuple[EventRows, ExternalUtility | None]:
    table = load()
    roles = resolve_columns(table.column_names, partial(usable_type, table), options, ArrowProbe(table))
    external = load_external_utility(options.external_utility, options.decimal_mark)
    table = table.select(list(roles.types))
    for at, name in enumerate(table.column_names):
        # These columns are needed in one piece. Joining them here lets their chunks be freed first.
        if name in (*roles.orders, *roles.utilities) and needs_no_parsing(table[name].type):
            table = table.set_column(at, name, as_array(table[name]))
    release_memory(len(table))
    rows = to_event_rows(table, roles, options.exclude)
    if decomposed := rows.counts.decomposed_items:
        composed = spellings.items_among(rows.item_values, decomposed.values())
        if respellings := spellings.decide_respellings(decomposed, composed):
            del rows
            rows = to_event_rows(table, replace(roles, respellings=respellings), options.exclude)
    return rows, external
