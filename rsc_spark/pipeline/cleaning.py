"""Cleans a table into blocks of whole sequences, by the steps that `ingest` lists.

Whatever depends on the entire input is decided on the driver, so the partitions never change a result. In process the
table is one partition. On a cluster it takes one round, after a first one if there is text to parse or lists to count.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.engines.protocol import Dataset, Source, Table, Workers
from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.chunking import events_per_row, split_into_chunks
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows, to_event_rows
from rsc_spark.ingest.columns.external_utility import load_external_utility
from rsc_spark.ingest.columns.parsing_rules import (
    EvidenceByColumn,
    collect_evidence,
    decide_parsing_rules,
    number_columns,
)
from rsc_spark.ingest.columns.row_counts import RowCounts, check_row_counts, merge_counts
from rsc_spark.ingest.encode.clean import ValidEvents, build_database, parse_rows
from rsc_spark.ingest.readers.column_names import PLACE_COLUMN
from rsc_spark.ingest.values import spellings
from rsc_spark.ingest.values.slicing import release_memory
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline import grouping

# Looks at a block as it is made, which saves a round. It is told the input's events and partitions, roughly.
Preview = Callable[[SequenceDatabase, int, int], Any]


@dataclass(frozen=True)
class CleanedInput:
    """Each block has a vocabulary of its own. Utilities are integers, in units of 10 ** -facts.scale."""

    blocks: Dataset[SequenceDatabase]
    facts: InputMetadata
    roles: ColumnRoles
    sequences: int
    events: int
    total_utility: int
    item_names: dict[str, str]
    has_stable_ids: bool
    # For each block, this is what the `Preview` gave, and the factor that brings its utilities to the common unit.
    previews: list[tuple[Any, int]]
    # These are the events of the longest sequence, and its id.
    longest: tuple[int, Any]

    @property
    def workers(self) -> Workers:
        return self.blocks.workers

    def for_matching(self) -> Dataset[SequenceDatabase]:
        """Return the sequences in blocks that keep all cores busy. In process, that means cutting the one block."""
        if not self.workers.shares_memory:
            return self.blocks
        (whole,), partitions = self.blocks.collect(), tuning.MATCHING_PARTITIONS_PER_THREAD * self.workers.cores
        cuts = whole.ult.cuts(max(partitions, self.events // tuning.MATCHING_EVENTS))
        return self.workers.spread([whole.slice(*cut) for cut in cuts], partitions)

    def warn_if_ids_are_unstable(self) -> None:
        if not self.has_stable_ids:
            warn(
                "The sequences have no ids, so Spark numbers them by partition, and the random choices of the test "
                "change with the partitions. For repeatable results, add a column of ids and name it in sequence_col."
            )


class _Survey(NamedTuple):
    """What the driver learns about a table before it is parsed."""

    counts: RowCounts
    evidence: EvidenceByColumn
    events: int


class _BlockSummary(NamedTuple):
    """What the driver learns about a block. Its utilities are in units of 10 ** -counts.scale."""

    counts: RowCounts
    sequences: int = 0
    events: int = 0
    total_utility: int = 0
    preview: Any = None
    longest: tuple[int, Any] = (0, None)


def clean_input(
    workers: Workers,
    load: Callable[[], Table],
    options: InputOptions,
    *,
    orders: bool = False,
    positions: bool = False,
    preview: Preview | None = None,
) -> CleanedInput:
    """Clean the table that `load` returns. The blocks keep each event's `orders` and `positions` if asked to."""
    with workers.doing("read and clean the input"):
        source = workers.source(load, options)
        if options.ties == "rows" and not workers.shares_memory and PLACE_COLUMN not in source.roles.types:
            raise InputError(
                "ties='rows' (--ties rows) takes the order of the rows, and the rows of a Spark DataFrame or a catalog "
                "table have none. Pass ties='together' and add a column of row numbers to order_col (--order-col). "
                "Or give the files to a command, which keeps their order."
            )
        cleaner = _Cleaner(source, options, orders, positions, preview)
        blocks, summaries = cleaner.run()
    rules, counts = cleaner.parsing_rules, [summary.counts for summary in summaries]
    facts = check_row_counts(counts, cleaner.roles, options, rules.describe_formats(), rules.scale.unit)
    factors = [10 ** (facts.scale - each.scale) for each in counts]
    size_limits.check_sequence_count(sequences := sum(summary.sequences for summary in summaries))
    return CleanedInput(
        blocks=blocks.map(partial(SequenceDatabase.at_scale, scale=facts.scale)),
        facts=facts,
        roles=source.roles,
        sequences=sequences,
        events=sum(summary.events for summary in summaries),
        total_utility=sum(summary.total_utility * factor for summary, factor in zip(summaries, factors, strict=True)),
        item_names=source.item_names,
        has_stable_ids=source.has_stable_ids,
        previews=[(summary.preview, factor) for summary, factor in zip(summaries, factors, strict=True)],
        longest=max((summary.longest for summary in summaries), key=itemgetter(0), default=(0, None)),
    )


class _Cleaner:
    """Each form of the rows is freed as soon as the next one is made, which bounds the memory in process."""

    def __init__(
        self, source: Source, options: InputOptions, orders: bool, positions: bool, preview: Preview | None
    ) -> None:
        self._source, self.roles, self._options, self._preview = source, source.roles, options, preview
        self._orders, self._positions = orders, positions
        self._is_measured = positions or bool(options.distances())
        self._external = load_external_utility(source.external_utility, options.decimal_mark)
        self._workers, self._tables = source.tables.workers, source.tables
        if not self._workers.shares_memory:
            chunks = partial(split_into_chunks, roles=self.roles, max_events=tuning.CHUNK_EVENTS)
            self._tables = self._tables.map_partitions(chunks)

    def run(self) -> tuple[Dataset[SequenceDatabase], list[_BlockSummary]]:
        roles = self.roles
        has_numeric_times = bool(number_columns(roles, self._options, self._is_measured))
        if not (self._workers.shares_memory or roles.has_text_to_parse or roles.depth or has_numeric_times):
            self.parsing_rules = decide_parsing_rules([], roles, self._options, self._external)
            return self._with_one_spelling(partial(self._group_and_clean, self._tables, self._source.count_rows()))
        kept, surveys = self._with_one_spelling(self._survey)
        self._tables.release()
        evidence, events = [survey.evidence for survey in surveys], sum(survey.events for survey in surveys)
        self.parsing_rules = decide_parsing_rules(evidence, roles, self._options, self._external)
        release_memory(events)
        cleaned = (
            self._clean(kept.drained(), events) if self._workers.shares_memory else self._group_and_clean(kept, events)
        )
        kept.release()
        return cleaned

    def _with_one_spelling(self, first_round: Callable[[], tuple[Dataset[Any], list[Any]]]) -> Any:
        """Run the first round, and run it again if it shows that some item is spelled in two ways."""
        kept, summaries = first_round()
        counts = merge_counts([summary.counts for summary in summaries])
        usual_forms = counts.decomposed_items
        if spellings.may_mix_points(counts.number_forms):
            for part in self._tables.map(partial(_items_with_points, self.roles)).collect():
                usual_forms |= part
        if not usual_forms:
            return kept, summaries
        found = self._tables.map(partial(_items_among, self.roles, list(usual_forms.values()))).collect()
        if not (respellings := spellings.decide_respellings(usual_forms, set().union(*found))):
            return kept, summaries
        kept.release()
        self.roles = replace(self.roles, respellings=respellings)
        return first_round()

    def _survey(self) -> tuple[Dataset[Any], list[_Survey]]:
        """Keep the rows, so that the next round sees the very same. In process they need not be flattened again."""
        options = self._options.for_tasks()
        survey = partial(_survey, self.roles, options, self._is_measured, self._workers.shares_memory)
        return self._tables.map(survey).cache_and_collect()

    def _group_and_clean(self, tables: Dataset[pa.Table], events: int) -> tuple[Dataset[Any], list[_BlockSummary]]:
        grouped = grouping.in_whole_sequences(tables, self.roles, grouping.partition_count(events, self._workers.cores))
        return self._clean(grouped.map(partial(to_event_rows, roles=self.roles, exclude=self._options.exclude)), events)

    def _clean(self, rows: Dataset[EventRows], events: int) -> tuple[Dataset[Any], list[_BlockSummary]]:
        parse = partial(parse_rows, parsing_rules=self.parsing_rules, orders=self._orders, positions=self._positions)
        build = partial(_build_blocks, self._preview, events, rows.partitions)
        return rows.map(parse).map_partitions(build).cache_and_collect()


def _survey(
    roles: ColumnRoles, options: InputOptions, is_measured: bool, keeps_rows: bool, table: pa.Table
) -> tuple[EventRows | pa.Table, _Survey]:
    release_memory(len(table))
    rows = to_event_rows(table, roles, options.exclude)
    events = len(rows) if keeps_rows else int(events_per_row(table, roles).sum())
    evidence = collect_evidence(rows, options, is_measured=is_measured)
    return rows if keeps_rows else table, _Survey(rows.counts, evidence, events)


def _items_with_points(roles: ColumnRoles, table: pa.Table) -> dict[str, str]:
    return spellings.items_with_points(to_event_rows(table, roles).item_values)


def _items_among(roles: ColumnRoles, wanted: list[str], table: pa.Table) -> set[str]:
    return spellings.items_among(to_event_rows(table, roles).item_values, wanted)


def _build_blocks(
    preview: Preview | None, events: int, partitions: int, parsed: Iterator[tuple[ValidEvents | None, RowCounts]]
) -> Iterator[tuple[SequenceDatabase | None, _BlockSummary]]:
    for valid, counts in parsed:
        if valid is None:
            yield None, _BlockSummary(counts)
            continue
        release_memory(counts.valid)
        block = build_database(valid)
        del valid
        release_memory(counts.valid)
        sizes = (block.ult.sequences, block.ult.events, int(block.ult.utilities.sum()))
        yield block, _BlockSummary(counts, *sizes, preview and preview(block, events, partitions), _longest(block))


def _longest(block: SequenceDatabase) -> tuple[int, Any]:
    lengths = np.diff(block.ult.offsets)
    return (int(lengths.max()), block.keys[int(lengths.argmax())].as_py()) if len(lengths) else (0, None)
