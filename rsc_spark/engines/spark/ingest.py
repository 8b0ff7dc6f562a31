"""Preprocesses a DataFrame into blocks of complete sequences, by the same steps as `preprocess/prepare.py`.

One Spark job cleans the rows and persists the blocks. An earlier job collects format evidence from the text columns or,
if there are none, counts the rows to size the shuffle. A table that has one row for each sequence needs no shuffle
unless its ids repeat, and if it has no text to parse it needs no earlier job either. Items that have decomposed accents
cost one more job, and a second cleaning if the input also has them composed.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.engines.spark import grouping, jobs
from rsc_spark.engines.spark.blocks import at_scale, from_block, to_block
from rsc_spark.engines.spark.input.arrow_scan import Scan, scan_files
from rsc_spark.engines.spark.input.frame_columns import resolve_frame_columns, select_by_position
from rsc_spark.ingest.columns.chunking import split_into_chunks
from rsc_spark.ingest.columns.column_roles import ColumnRoles
from rsc_spark.ingest.columns.event_rows import EventRows, to_event_rows
from rsc_spark.ingest.columns.external_utility import load_external_utility
from rsc_spark.ingest.columns.parsing_rules import (
    EvidenceByColumn,
    collect_evidence,
    decide_parsing_rules,
    merge_evidence,
)
from rsc_spark.ingest.columns.row_counts import RowCounts, check_row_counts, merge_counts
from rsc_spark.ingest.encode.clean import clean
from rsc_spark.ingest.readers.dataframes import is_spark
from rsc_spark.ingest.values import spellings
from rsc_spark.ingest.values.format_evidence import FormatEvidence
from rsc_spark.ingest.values.numeric_times import FIRST_COMPACT_DATE, LAST_COMPACT_DATE
from rsc_spark.options.definitions import InputOptions, Item, Options
from rsc_spark.pipeline.option_warnings import heaviest_long_sequence
from rsc_spark.pipeline.run import Sizes

_ROW_ID = "row id"


@dataclass(frozen=True)
class IngestedInput:
    """A cleaned input, persisted on the executors until `release` is called."""

    facts: InputMetadata
    key_type: pa.DataType
    order_type: pa.DataType  # The type of `SequenceDatabase.orders`.
    blocks: DataFrame  # It has one binary column, `block`, which `read_blocks` decodes.
    sequences: int
    events: int
    total_utility: int  # The sum over all events, in units of 10 ** -facts.scale.
    heaviest_long_sequence: int  # In the same units, or -1 if no sequence is long.
    is_evenly_partitioned: bool  # The rows were shuffled. Otherwise the blocks have the input's own partitions.
    _persisted: DataFrame = field(repr=False)
    has_own_ids: bool = True  # Otherwise the ids depend on the input's partitions.

    @property
    def sizes(self) -> Sizes:
        return Sizes(self.sequences, self.events, self.total_utility, self.heaviest_long_sequence)

    @property
    def is_persisted(self) -> bool:
        return jobs.is_persisted(self._persisted)

    def release(self) -> None:
        jobs.unpersist(self._persisted)


class _BlockSummary(NamedTuple):
    """What the driver learns about one block."""

    counts: RowCounts
    sequences: int
    events: int
    total_utility: int  # In units of 10 ** -counts.scale. Unlike `counts.total`, it omits what `repeats` removed.
    heaviest_long_sequence: int
    key_range: tuple[Any, Any] | None  # The first and last id. Set only if ids might repeat in other blocks.


class _SelectedColumns(NamedTuple):
    """The columns that are used, renamed to c0, c1 and so on, because mapInArrow fails on names that contain dots."""

    frame: DataFrame
    roles: ColumnRoles
    exclude: tuple[Item, ...] | None
    has_own_ids: bool
    itemsets: bool

    def renamed(self, name: str) -> str:
        return f"c{list(self.roles.types).index(name)}"


def ingest(frame: DataFrame, options: InputOptions, *, orders: bool = False, positions: bool = False) -> IngestedInput:
    """Clean a DataFrame into persisted blocks, which keep each event's `orders` and `positions` if asked to."""
    source = _select_columns(frame, options)
    roles = source.roles
    external = load_external_utility(_collect_lookup(options.external_utility, frame), options.decimal_mark)
    persisted = shuffled = None
    if roles.has_text_to_parse:
        jobs.persist(source.frame)  # Both jobs must see the same rows.
    try:
        with jobs.job_description(frame.sparkSession, "read and clean the input"):
            batch_evidence, events = _gather_evidence(source, positions or bool(options.distances()))
            parsing_rules = decide_parsing_rules(batch_evidence, roles, options, external)
            cleaner = functools.partial(clean, parsing_rules=parsing_rules, orders=orders, positions=positions)
            if roles.shape == "sequences":
                persisted = _clean_into_blocks(source, cleaner)
                summaries = _collect_pickled(persisted, "summary")
                if repeats := _ids_repeat(source, summaries):
                    jobs.unpersist(persisted)
                    events = sum(summary.counts.valid for summary in summaries)
            if roles.shape != "sequences" or repeats:
                events = source.frame.count() if events is None else events
                shuffled = grouping.shuffle_into_buckets(_scan_rows(frame, source), roles, events)
                persisted = _clean_into_blocks(source, cleaner, shuffled)
                summaries = _collect_pickled(persisted, "summary")
            if respellings := _decide_respellings(source, summaries):
                assert persisted is not None
                jobs.unpersist(persisted)
                respelled = source._replace(roles=replace(roles, respellings=respellings))
                persisted = _clean_into_blocks(respelled, cleaner, shuffled)
                summaries = _collect_pickled(persisted, "summary")
        counts = [summary.counts for summary in summaries]
        facts = check_row_counts(counts, roles, options, parsing_rules.describe_formats(), parsing_rules.scale.unit)
    except BaseException:
        if persisted is not None:
            jobs.unpersist(persisted)
        raise
    finally:
        if roles.has_text_to_parse:
            jobs.unpersist(source.frame)
    assert persisted is not None
    blocks = persisted.where("block is not null").selectExpr(f"{at_scale('block', facts.scale)} as block")
    sequences, events = (sum(getattr(each, name) for each in summaries) for name in ("sequences", "events"))
    scaled = [(each, 10 ** (facts.scale - each.counts.scale)) for each in summaries]
    total = sum(each.total_utility * factor for each, factor in scaled)
    heaviest = max([-1, *(each.heaviest_long_sequence * factor for each, factor in scaled)])
    sizes = (sequences, events, total, heaviest)
    return IngestedInput(
        facts, roles.key_type, roles.order_type, blocks, *sizes, shuffled is not None, persisted, source.has_own_ids
    )


@contextlib.contextmanager
def ingested(
    frame: DataFrame, options: InputOptions, job: str, orders: bool = False, positions: bool = False
) -> Iterator[IngestedInput]:
    """Ingest a DataFrame for the duration of a `with` block, whose Spark jobs are described as `job`."""
    with jobs.job_description(frame.sparkSession, job):
        data = ingest(frame, options, orders=orders, positions=positions)
        try:
            yield data
        finally:
            data.release()


def read_blocks(batches: jobs.Batches) -> Iterator[SequenceDatabase]:
    """Decode the rows of `IngestedInput.blocks` into sequence databases."""
    for batch in batches:
        for block in batch.column("block"):
            yield from_block(block.as_py())


def _select_columns(frame: DataFrame, options: InputOptions) -> _SelectedColumns:
    roles = resolve_frame_columns(frame, options)
    numbered, columns = select_by_position(frame, list(roles.types)), [f"c{index}" for index in range(len(roles.types))]
    has_own_ids = roles.sequence is not None
    if not has_own_ids:
        roles = replace(roles, sequence=_ROW_ID, types={**roles.types, _ROW_ID: pa.int64()})
        columns.append("monotonically_increasing_id()")
    selected = numbered.selectExpr(*(f"{column} as c{index}" for index, column in enumerate(columns)))
    itemsets = isinstance(options, Options) and options.itemsets
    return _SelectedColumns(selected, roles, options.exclude, has_own_ids, itemsets)


def _collect_lookup(lookup: Any, frame: DataFrame) -> Any:
    """Bring a lookup to the driver if it is a Spark DataFrame or a path that only Spark can read."""
    if isinstance(lookup, str) and not Path(lookup).exists():
        from rsc_spark.engines.spark.input.read_frame import read_lookup

        lookup = read_lookup(frame.sparkSession, lookup)
    return jobs.collect(lookup) if is_spark(lookup) else lookup


def _gather_evidence(source: _SelectedColumns, is_measured: bool) -> tuple[list[EvidenceByColumn], int | None]:
    """Return the format evidence by the cheapest job that gives it, and the number of events if it counts them."""
    roles = source.roles
    if roles.has_text_to_parse or roles.shape == "baskets":
        return _scan_for_evidence(source, is_measured)
    if not is_measured or not roles.orders or pa.types.is_temporal(roles.types[roles.orders[0]]):
        return [], None
    if not roles.depth and not source.exclude:
        number = f"nanvl(cast({source.renamed(roles.orders[0])} as double), null)"
        rows, least, most = source.frame.selectExpr("count(1)", f"min({number})", f"max({number})").collect()[0]
        if least is None:
            return [], rows
        if most < FIRST_COMPACT_DATE or least > LAST_COMPACT_DATE:
            return [{roles.orders[0]: FormatEvidence(least=least, most=most)}], rows
    return _scan_for_evidence(source, is_measured)


def _scan_for_evidence(source: _SelectedColumns, is_measured: bool) -> tuple[list[EvidenceByColumn], int]:
    """Run a job that returns the format evidence of each partition, and the total number of events."""
    roles, exclude = source.roles, source.exclude

    def scan_partition(batches: jobs.Batches) -> jobs.Batches:
        found: EvidenceByColumn = {}
        events = 0
        for chunk in _chunks_in_place(batches, roles):
            rows = to_event_rows(chunk, roles, exclude)
            found = merge_evidence([found, collect_evidence(rows, is_measured=is_measured)])
            events += len(rows)
        yield jobs.binary_row(evidence=pickle.dumps((found, events)))

    results = _collect_pickled(jobs.map_batches(source.frame, scan_partition, "evidence binary"), "evidence")
    return [found for found, _ in results], sum(events for _, events in results)


def _decide_respellings(source: _SelectedColumns, summaries: list[_BlockSummary]) -> dict[str, str]:
    """If some items have decomposed accents, run a job that looks for their composed forms in all partitions."""
    roles, decomposed = source.roles, merge_counts([summary.counts for summary in summaries]).decomposed_items
    if not decomposed:
        return {}

    def scan_partition(batches: jobs.Batches) -> jobs.Batches:
        found: set[str] = set()
        for chunk in _chunks_in_place(batches, roles):
            found |= spellings.items_among(to_event_rows(chunk, roles).item_values, decomposed.values())
        yield jobs.binary_row(items=pickle.dumps(found))

    results = _collect_pickled(jobs.map_batches(source.frame, scan_partition, "items binary"), "items")
    return spellings.decide_respellings(decomposed, set().union(*results))


def _scan_rows(frame: DataFrame, source: _SelectedColumns) -> Scan:
    """Choose the faster way to read the rows. Text to parse has been read already, and is persisted."""
    roles = source.roles
    from_files = None if roles.depth or roles.has_text_to_parse else scan_files(frame, roles.types)
    return from_files or Scan(source.frame, functools.partial(_with_original_names, roles=roles))


def _clean_into_blocks(
    source: _SelectedColumns,
    cleaner: Callable[[EventRows], tuple[SequenceDatabase | None, RowCounts]],
    shuffled: Scan | None = None,
) -> DataFrame:
    """Return a persisted DataFrame that has a block and its pickled summary for each chunk of the input."""
    roles, exclude, may_repeat = source.roles, source.exclude, source.has_own_ids and shuffled is None
    itemsets = source.itemsets
    frame, to_chunks = shuffled or Scan(source.frame, functools.partial(_chunks_in_place, roles=roles))

    def clean_partition(batches: jobs.Batches) -> jobs.Batches:
        for chunk in to_chunks(batches):
            database, counts = cleaner(to_event_rows(chunk, roles, exclude))
            if database is None or not database.ult.events:
                yield jobs.binary_row(block=None, summary=pickle.dumps(_BlockSummary(counts, 0, 0, 0, -1, None)))
                continue
            key_range = (database.keys[0].as_py(), database.keys[-1].as_py()) if may_repeat else None
            ult = database.ult
            total, heaviest = int(ult.utilities.sum()), heaviest_long_sequence(ult, itemsets)
            summary = _BlockSummary(counts, ult.sequences, ult.events, total, heaviest, key_range)
            yield jobs.binary_row(block=to_block(database, counts.scale), summary=pickle.dumps(summary))

    return jobs.persist(jobs.map_batches(frame, clean_partition, "block binary, summary binary"))


def _ids_repeat(source: _SelectedColumns, summaries: list[_BlockSummary]) -> bool:
    """Tell whether a sequence may have rows in two blocks. No job is needed if the blocks' id ranges do not overlap."""
    ranges = sorted(summary.key_range for summary in summaries if summary.key_range)
    # The ids of sessions do not show the range of the ids that they were made from.
    if not ranges or (
        not source.roles.has_sessions and all(before[1] < after[0] for before, after in pairwise(ranges))
    ):
        return False
    if source.roles.sequence_parts:
        return True  # Only a shuffle brings together different ids that read alike.
    key = source.renamed(str(source.roles.sequence))
    counts = source.frame.where(f"{key} is not null").groupBy(key).agg(F.expr("count(1) as n"))
    return bool(counts.where("n > 1").take(1))


def _chunks_in_place(batches: jobs.Batches, roles: ColumnRoles) -> Iterator[pa.Table]:
    return split_into_chunks(_with_original_names(batches, roles), roles, grouped=False)


def _with_original_names(batches: jobs.Batches, roles: ColumnRoles) -> Iterator[pa.Table]:
    return (pa.Table.from_batches([batch]).rename_columns(list(roles.types)) for batch in batches)


def _collect_pickled(frame: DataFrame, column: str) -> list[Any]:
    return [pickle.loads(row[0]) for row in frame.select(column).collect()]
