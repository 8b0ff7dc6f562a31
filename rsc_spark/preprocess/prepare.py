"""Preprocesses a table that is in memory. `engines/spark/ingest.py` takes the same steps, batch by batch."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa

from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess import spellings
from rsc_spark.preprocess.clean import clean
from rsc_spark.preprocess.column_roles import resolve_columns
from rsc_spark.preprocess.event_rows import to_event_rows
from rsc_spark.preprocess.external_utility import load_external_utility
from rsc_spark.preprocess.parsing_rules import collect_evidence, decide_parsing_rules
from rsc_spark.preprocess.row_counts import check_row_counts
from rsc_spark.preprocess.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.preprocess.table_probe import ArrowProbe


def prepare(
    table: pa.Table, options: InputOptions, *, orders: bool = False, positions: bool = False
) -> tuple[SequenceDatabase, InputMetadata]:
    """Turn a table into a sequence database, which keeps each event's `orders` and `positions` if asked to."""
    roles = resolve_columns(table.column_names, lambda name: table[name].type, options, ArrowProbe(table))
    external = load_external_utility(options.external_utility, options.decimal_mark)
    rows = to_event_rows(table, roles, options.exclude)
    if decomposed := rows.counts.decomposed_items:
        composed = spellings.items_among(rows.item_values, decomposed.values())
        if respellings := spellings.decide_respellings(decomposed, composed):
            rows = to_event_rows(table, replace(roles, respellings=respellings), options.exclude)
    evidence = collect_evidence(rows, is_measured=positions or bool(options.distances()))
    parsing_rules = decide_parsing_rules([evidence], roles, options, external)
    database, counts = clean(rows, parsing_rules, orders=orders, positions=positions)
    facts = check_row_counts([counts], roles, options, parsing_rules.describe_formats(), parsing_rules.scale.unit)
    assert database is not None  # `check_row_counts` raises whenever `clean` returns no database.
    return database, facts
