"""A DataFrame cleaned into blocks of whole sequences, by the steps that `io/prepare.py` takes.

One job cleans the rows and keeps the blocks. Before it, one surveys the text columns, or, if there are
none, counts the rows to size the shuffle. Typed sequences need neither that job nor the shuffle.
"""

from __future__ import annotations

import contextlib
import math
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from inspect import signature
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.blocks import at_scale, from_block, to_block
from rsc_spark.errors import InputError
from rsc_spark.options.definitions import InputOptions, Item
from rsc_spark.preprocess.chunking import PIECE_EVENTS, pieces
from rsc_spark.preprocess.clean import clean
from rsc_spark.preprocess.column_roles import ColumnRoles, resolve_columns
from rsc_spark.preprocess.encoded_columns import is_text
from rsc_spark.preprocess.event_rows import rows_of
from rsc_spark.preprocess.external_utility import load_external
from rsc_spark.preprocess.parsing_rules import Recipe, Survey, merged, settle, survey
from rsc_spark.preprocess.row_counts import Tally, conclude
from rsc_spark.preprocess.sequence_database import InputFacts, SequenceDatabase
from rsc_spark.readers.dataframes import is_spark

_PARTITION_EVENTS = 2_000_000
_ROW_ID = "row id"
# Newer releases of pyspark insist on the zone that older ones assume.
_IN_UTC: dict[str, Any] = {"timezone": "UTC"} if "timezone" in signature(to_arrow_type).parameters else {}


@dataclass(frozen=True)
class IngestedInput:
    facts: InputFacts
    key_type: pa.DataType
    order_type: pa.DataType  # of `SequenceDatabase.orders`
    blocks: DataFrame  # one binary column, `block`, for `read_blocks`
    sequences: int
    events: int
    _kept: DataFrame = field(repr=False)

    def release(self) -> None:
        jobs.unpersist(self._kept)


class _Receipt(NamedTuple):
    """What the driver learns of a block."""

    tally: Tally
    sequences: int
    events: int
    key_range: tuple[Any, Any] | None  # only where ids might repeat in other blocks


class _Source(NamedTuple):
    """The columns in use, called c0, c1 and so on, since mapInArrow stumbles over dots in names."""

    frame: DataFrame
    layout: ColumnRoles
    exclude: tuple[Item, ...] | None
    has_own_ids: bool

    @property
    def key(self) -> str:
        return f"c{list(self.layout.types).index(str(self.layout.sequence))}"


def ingest(frame: DataFrame, options: InputOptions, *, orders: bool = False) -> IngestedInput:
    source = _source(frame, options)
    layout = source.layout
    external = load_external(_on_driver(options.external_utility, frame), options.decimal_mark)
    kept = None
    if layout.has_text_to_parse:
        jobs.persist(source.frame)  # so that the rows that are cleaned are the rows that were surveyed
    try:
        with jobs.job_description(frame.sparkSession, "read and clean the input"):
            surveys, events = _survey(source) if layout.has_text_to_parse else ([], None)
            recipe = settle(surveys, layout, options, external)
            if layout.depth:
                kept = _cleaned(source, recipe, orders, grouped=False)
                receipts = _unpickled(kept, "receipt")
                if repeats := _ids_repeat(source, receipts):
                    jobs.unpersist(kept)
                    events = sum(receipt.tally.valid for receipt in receipts)
            if not layout.depth or repeats:
                kept = _cleaned(_grouped(source, events), recipe, orders, grouped=True)
                receipts = _unpickled(kept, "receipt")
        facts = conclude([receipt.tally for receipt in receipts], layout, options, recipe.described())
    except BaseException:
        if kept is not None:
            jobs.unpersist(kept)
        raise
    finally:
        if layout.has_text_to_parse:
            jobs.unpersist(source.frame)
    assert kept is not None
    blocks = kept.where("block is not null").selectExpr(f"{at_scale('block', facts.scale)} as block")
    sequences, events = (sum(getattr(each, name) for each in receipts) for name in ("sequences", "events"))
    return IngestedInput(facts, layout.key_type, layout.order_type, blocks, sequences, events, kept)


@contextlib.contextmanager
def ingested(frame: DataFrame, options: InputOptions, job: str, orders: bool = False) -> Iterator[IngestedInput]:
    with jobs.job_description(frame.sparkSession, job):
        data = ingest(frame, options, orders=orders)
        try:
            yield data
        finally:
            data.release()


def read_blocks(batches: jobs.Batches) -> Iterator[SequenceDatabase]:
    """What the rows of `IngestedInput.blocks` hold."""
    for batch in batches:
        for block in batch.column("block"):
            yield from_block(block.as_py())


def _source(frame: DataFrame, options: InputOptions) -> _Source:
    if frame.isStreaming:
        raise InputError("A streaming DataFrame has no end to mine to. Read the table with spark.read instead.")
    schema = frame.schema

    def type_of(name: str) -> pa.DataType:
        try:
            return to_arrow_type(schema[name].dataType, **_IN_UTC)
        except TypeError:
            raise InputError(f"Column {name!r} is {schema[name].dataType.simpleString()}; cast it.") from None

    layout = resolve_columns(schema.names, type_of, options)
    # By position, as Spark would confuse names that differ only in case.
    numbered = frame.toDF(*(f"p{position}" for position in range(len(schema))))
    columns = [f"p{schema.names.index(name)}" for name in layout.types]
    has_own_ids = layout.sequence is not None
    if not has_own_ids:
        layout = replace(layout, sequence=_ROW_ID, types={**layout.types, _ROW_ID: pa.int64()})
        columns.append("monotonically_increasing_id()")
    selected = numbered.selectExpr(*(f"{column} as c{index}" for index, column in enumerate(columns)))
    return _Source(selected, layout, options.exclude, has_own_ids)


def _on_driver(lookup: Any, frame: DataFrame) -> Any:
    if isinstance(lookup, str) and not Path(lookup).exists():
        from rsc_spark.engines.spark.input.read_frame import read_frame

        lookup = read_frame(frame.sparkSession, [lookup], None)
    return jobs.collect(lookup) if is_spark(lookup) else lookup


def _survey(source: _Source) -> tuple[list[Survey], int]:
    layout, exclude = source.layout, source.exclude

    def survey_partition(batches: jobs.Batches) -> jobs.Batches:
        found: Survey = {}
        events = 0
        for piece in pieces(_named(batches, layout), layout, grouped=False):
            rows = rows_of(piece, layout, exclude)
            found, events = merged([found, survey(rows)]), events + len(rows)
        yield jobs.binary_row(survey=pickle.dumps((found, events)))

    results = _unpickled(jobs.map_batches(source.frame, survey_partition, "survey binary"), "survey")
    return [found for found, _ in results], sum(events for _, events in results)


def _grouped(source: _Source, events: int | None) -> _Source:
    """With each sequence's rows next to one another. Spark's sort spills, so a partition may be any size."""
    frame = source.frame
    events = frame.count() if events is None else events
    busy = min(jobs.cores(frame.sparkSession), math.ceil(4 * events / PIECE_EVENTS))
    partitions = max(1, busy, math.ceil(events / _PARTITION_EVENTS))
    # Bytes, since a collation could interleave ids that Arrow tells apart.
    key = frame[source.key].cast("binary") if is_text(source.layout.key_type) else frame[source.key]
    return source._replace(frame=frame.repartition(partitions, key).sortWithinPartitions(key))


def _cleaned(source: _Source, recipe: Recipe, orders: bool, *, grouped: bool) -> DataFrame:
    layout, exclude, may_repeat = source.layout, source.exclude, source.has_own_ids and not grouped

    def clean_partition(batches: jobs.Batches) -> jobs.Batches:
        for piece in pieces(_named(batches, layout), layout, grouped=grouped):
            database, tally = clean(rows_of(piece, layout, exclude), recipe, orders=orders)
            if database is None or not database.ult.events:
                yield jobs.binary_row(block=None, receipt=pickle.dumps(_Receipt(tally, 0, 0, None)))
                continue
            key_range = (database.keys[0].as_py(), database.keys[-1].as_py()) if may_repeat else None
            receipt = _Receipt(tally, database.ult.sequences, database.ult.events, key_range)
            yield jobs.binary_row(block=to_block(database, tally.scale), receipt=pickle.dumps(receipt))

    return jobs.persist(jobs.map_batches(source.frame, clean_partition, "block binary, receipt binary"))


def _ids_repeat(source: _Source, receipts: list[_Receipt]) -> bool:
    """Whether a sequence may have rows in two blocks. Ids that ascend through the input need no job."""
    ranges = sorted(receipt.key_range for receipt in receipts if receipt.key_range)
    if all(before[1] < after[0] for before, after in pairwise(ranges)):
        return False
    counts = source.frame.where(f"{source.key} is not null").groupBy(source.key).agg(F.expr("count(1) as n"))
    return bool(counts.where("n > 1").take(1))


def _named(batches: jobs.Batches, layout: ColumnRoles) -> Iterator[pa.Table]:
    return (pa.Table.from_batches([batch]).rename_columns(list(layout.types)) for batch in batches)


def _unpickled(frame: DataFrame, column: str) -> list[Any]:
    return [pickle.loads(row[0]) for row in frame.select(column).collect()]
