"""Parquet on Spark, also where its own reader stops: nanosecond times, and files that differ in type."""

from __future__ import annotations

import contextlib
import functools
from collections import defaultdict

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.cluster_listing import FILE_NUMBER, Files, literal_paths
from rsc_spark.errors import InputError
from rsc_spark.readers.column_names import normalized_name
from rsc_spark.readers.formats import PARQUET
from rsc_spark.readers.schema_merging import conformed, respelled, whole_schema

# To see footers ourselves Spark has to load whole files, so past this size its own merging is tried first.
SMALL_BYTES = 256 << 20
_FOOTER_BYTES = 32 << 20
_KEY = "_rsc_spark_file"


def read(spark: SparkSession, files: Files) -> DataFrame:
    if sum(file.size for file in files.values()) > SMALL_BYTES:
        with contextlib.suppress(Exception):
            frame = _reader(spark).option("mergeSchema", "true").parquet(*literal_paths(files.values()))
            if len(set(map(normalized_name, frame.columns))) == len(frame.columns):
                return _with_partitions(frame, files)
    groups: dict[pa.Schema, Files] = defaultdict(dict)
    for number, schema in _schemas(spark, files).items():
        groups[schema][number] = files[number]
    parts = [(next(iter(group.values())).path, *_read_alike(spark, group, each)) for each, group in groups.items()]
    merged = whole_schema([(path, schema) for path, schema, _ in parts], PARQUET, "The input")
    fine = {name for _, schema, frame in parts for name in _finer_than_micros(frame, schema, merged.names)}
    final = pa.schema([(f.name, pa.string() if f.name in fine else _in_micros(f.type)) for f in merged])
    frames = [
        frame
        if schema == final
        else jobs.map_batches(frame, functools.partial(_convert, schema, final), _spark_schema(final))
        for _, schema, frame in parts
    ]
    return functools.reduce(lambda one, other: one.union(other), frames)


def _reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.option("recursiveFileLookup", "true")  # so that Spark adds no partition columns


def _spark_schema(schema: pa.Schema) -> StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def _schemas(spark: SparkSession, files: Files) -> dict[int, pa.Schema]:
    if not files:
        return {}
    if huge := [file.path for file in files.values() if file.size >= 2**31]:
        raise InputError(
            f"Spark cannot read {huge[0]} as it is, and rsc-spark adapts only files under 2 GiB. "
            "Write the files with one schema and times in microseconds."
        )
    contents = _reader(spark).format("binaryFile").load(literal_paths(files.values()))
    tail = f"substring(content, CAST(greatest(1, length - {_FOOTER_BYTES}) AS int))"
    tails = contents.selectExpr(f"{FILE_NUMBER} AS file", f"{tail} AS tail")
    rows = jobs.map_batches(tails, functools.partial(_read_footers, files), "file long, schema binary").collect()
    schemas = {number: pa.ipc.read_schema(pa.py_buffer(schema)) for number, schema in rows}
    return {number: schemas[number] for number in files}


def _read_footers(files: Files, batches: jobs.Batches) -> jobs.Batches:
    for batch in batches:
        schemas = []
        for number, tail in zip(batch[0].to_pylist(), batch[1], strict=True):
            try:
                footer = pq.ParquetFile(pa.BufferReader(tail.as_buffer()), coerce_int96_timestamp_unit="us")
            except (pa.ArrowException, OSError) as error:
                raise InputError(f"Cannot read {files[number].path} as Parquet: {error}") from None
            int96 = {column.path for column in footer.schema if column.physical_type == "INT96"}
            kinds = {
                field.name: pa.timestamp("us", "UTC") if field.name in int96 else _as_spark_has_it(field.type)
                for field in footer.schema_arrow
            }
            usable = pa.schema([(name, kind) for name, kind in kinds.items() if kind is not None])
            schemas.append(usable.serialize().to_pybytes())
        yield pa.record_batch([batch[0], pa.array(schemas, pa.binary())], ["file", "schema"])


def _as_spark_has_it(kind: pa.DataType) -> pa.DataType | None:
    """None for what no option can use, such as a struct. Nanoseconds stay, to be read as integers."""
    types = pa.types
    if types.is_dictionary(kind):
        return _as_spark_has_it(kind.value_type)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        inner = _as_spark_has_it(kind.value_type)
        return None if inner is None or _is_nanos(inner) else pa.list_(inner)
    if types.is_timestamp(kind):
        return pa.timestamp("ns" if kind.unit == "ns" else "us", kind.tz and "UTC")
    if types.is_signed_integer(kind) or types.is_decimal128(kind) or types.is_boolean(kind):
        return kind
    return _STORED_AS.get(str(kind))


_STORED_AS = {
    **dict.fromkeys(("string", "large_string", "string_view", "extension<arrow.json>"), pa.string()),
    **dict.fromkeys(("binary", "large_binary", "binary_view"), pa.binary()),
    **dict.fromkeys(("fixed_size_binary[16]", "extension<arrow.uuid>"), pa.binary()),
    **dict.fromkeys(("date32[day]", "date64[ms]"), pa.date32()),
    **dict.fromkeys(("uint8", "uint16"), pa.int32()),
    "uint32": pa.int64(),
    "uint64": pa.decimal128(20, 0),
    "float": pa.float32(),
    "double": pa.float64(),
}


def _is_nanos(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) and kind.unit == "ns")


def _in_micros(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp("us", kind.tz) if _is_nanos(kind) else kind


def _read_alike(spark: SparkSession, files: Files, schema: pa.Schema) -> tuple[pa.Schema, DataFrame]:
    """Files of one schema, and that schema with the partition columns."""
    stored = pa.schema([(field.name, pa.int64() if _is_nanos(field.type) else field.type) for field in schema])
    frame = _with_partitions(
        _reader(spark).schema(_spark_schema(stored)).parquet(*literal_paths(files.values())), files
    )
    return pa.schema([*schema, *((name, pa.string()) for name in frame.columns[len(schema) :])]), frame


def _with_partitions(frame: DataFrame, files: Files) -> DataFrame:
    present = set(map(normalized_name, frame.columns))
    values = {number: file.partition for number, file in files.items()}
    names = list({name: None for each in values.values() for name in each if normalized_name(name) not in present})
    if not names:
        return frame
    schema = _spark_schema(pa.schema([(_KEY, pa.int64()), *((name, pa.string()) for name in names)]))
    rows = [(number, *map(each.get, names)) for number, each in values.items()]
    folders = frame.sparkSession.createDataFrame(rows, schema).hint("broadcast")
    return frame.selectExpr("*", f"{FILE_NUMBER} AS {_KEY}").join(folders, _KEY).drop(_KEY)


def _finer_than_micros(frame: DataFrame, schema: pa.Schema, merged_names: list[str]) -> list[str]:
    """Spark's timestamps would merge such times into one step, so they become ISO text instead."""
    return [
        name
        for name, field in zip(respelled(schema.names, merged_names), schema, strict=True)
        if _is_nanos(field.type) and not frame.where(f"`{field.name.replace('`', '``')}` % 1000 != 0").isEmpty()
    ]


def _convert(schema: pa.Schema, final: pa.Schema, batches: jobs.Batches) -> jobs.Batches:
    for batch in batches:
        columns = [column.cast(kind) for column, kind in zip(batch.columns, schema.types, strict=True)]
        yield from conformed(pa.table(columns, schema.names), final).to_batches()
