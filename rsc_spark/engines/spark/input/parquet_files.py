"""Reads Parquet on Spark, including what Spark's own reader refuses: nanosecond times, and files whose types differ."""

from __future__ import annotations

import contextlib
import functools
import pickle
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.input.arrow_scan import MAX_FILE_BYTES, naming_file, remember_files
from rsc_spark.engines.spark.input.cluster_listing import FILE_ID, FilesById, literal_paths
from rsc_spark.engines.spark.input.row_places import first_places
from rsc_spark.engines.spark.output.output_files import file_access
from rsc_spark.ingest.readers.column_names import PLACE_COLUMN, normalized_name
from rsc_spark.ingest.readers.file_listing import File
from rsc_spark.ingest.readers.formats import PARQUET
from rsc_spark.ingest.readers.schema_merging import align_names, cast_to_schema, input_schema
from rsc_spark.output.file_systems import Location

# Above this size, Spark's own schema merging is tried first, because it spreads the footers over the executors.
SMALL_BYTES = 256 << 20
# Most footers are shorter than this. A file ends in its footer's length and four letters.
_USUAL_FOOTER_BYTES, _ENDING_BYTES = 1 << 16, 8
_FOOTERS_AT_ONCE = 16
_KEY, _FIRST_PLACE = "_rsc_spark_file", "_rsc_spark_first_place"


class _Footer(NamedTuple):
    schema: pa.Schema
    rows: int


def read(spark: SparkSession, files: FilesById, keeps_row_order: bool = False) -> DataFrame:
    """Read the files as one DataFrame. Files of the same schema are read together, then cast to the merged schema."""
    places = first_places(files) if keeps_row_order else {}
    if sum(file.size for file in files.values()) > SMALL_BYTES:
        with contextlib.suppress(Exception):
            frame = _reader(spark).option("mergeSchema", "true").parquet(*literal_paths(files.values()))
            if len(set(map(normalized_name, frame.columns))) == len(frame.columns):
                return remember_files(_with_partitions(frame, files, places), files, frame.columns)
    groups: dict[pa.Schema, FilesById] = defaultdict(dict)
    footers = _footers(spark, files)
    for file_id, file in files.items():
        groups[footers[file_id].schema][file_id] = file
    parts = [
        (next(iter(group.values())).path, *_read_with_schema(spark, group, each, places))
        for each, group in groups.items()
    ]
    merged = input_schema([(path, schema) for path, schema, _ in parts], PARQUET, "The input")
    sub_microsecond = {name for _, schema, frame in parts for name in _finer_than_micros(frame, schema, merged.names)}
    final = pa.schema([(f.name, pa.string() if f.name in sub_microsecond else _in_micros(f.type)) for f in merged])
    frames = [
        frame
        if schema == final
        else jobs.map_batches(frame, functools.partial(_convert, schema, final), _spark_schema(final))
        for _, schema, frame in parts
    ]
    if len(groups) == 1:
        stored = pa.schema([(field.name, _in_micros(field.type)) for field in next(iter(groups))])
        rows = sum(footer.rows for footer in footers.values())
        return remember_files(frames[0], files, [field.name for field in stored if field in list(final)], rows)
    return jobs.union(frames)


def _reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.option("recursiveFileLookup", "true")  # This stops Spark from adding partition columns.


def _spark_schema(schema: pa.Schema) -> StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def _footers(spark: SparkSession, files: FilesById) -> dict[int, _Footer]:
    """Read only the end of each file. Over Connect that takes a job for each, so there small files are fetched."""
    small = (
        {} if jobs.classic_context(spark) else {key: file for key, file in files.items() if file.size <= MAX_FILE_BYTES}
    )

    def read_footer(file: File) -> _Footer:
        # Spark gives the path as it is, where a `file:` URI has escapes.
        access = file_access(spark, quote(file.path, "/:") if file.path.startswith("file:") else file.path)
        return access(_read_footer, file)

    others = {file_id: file for file_id, file in files.items() if file_id not in small}
    with ThreadPoolExecutor(_FOOTERS_AT_ONCE) as pool:
        footers = dict(zip(others, pool.map(read_footer, others.values()), strict=True))
    if small:
        contents = _reader(spark).format("binaryFile").load(literal_paths(small.values()))
        fetched = contents.selectExpr(f"{FILE_ID} AS file", "content")
        rows = jobs.map_batches(fetched, functools.partial(_footers_of_fetched, small), "footers binary").collect()
        footers |= {file_id: footer for row in rows for file_id, footer in pickle.loads(row[0])}
    return footers


def _read_footer(location: Location, file: File) -> _Footer:
    with naming_file(file.path):
        end = location.files.read(location.path, max(file.size - _USUAL_FOOTER_BYTES, 0))
        length = int.from_bytes(end[-_ENDING_BYTES:-4], "little") + _ENDING_BYTES
        if len(end) < length <= file.size and end.endswith(b"PAR1"):
            end = location.files.read(location.path, file.size - length)
    return _parse_footer(file, end)


def _footers_of_fetched(files: FilesById, batches: jobs.Batches) -> jobs.Batches:
    for batch in batches:
        contents = zip(batch[0].to_pylist(), batch[1], strict=True)
        footers = [(file_id, _parse_footer(files[file_id], content.as_buffer())) for file_id, content in contents]
        yield pa.record_batch([[pickle.dumps(footers)]], ["footers"])


def _parse_footer(file: File, end: bytes | pa.Buffer) -> _Footer:
    with naming_file(file.path):
        footer = pq.ParquetFile(pa.BufferReader(end), coerce_int96_timestamp_unit="us")
    int96 = {column.path for column in footer.schema if column.physical_type == "INT96"}
    kinds = {
        field.name: pa.timestamp("us", "UTC") if field.name in int96 else _spark_compatible_type(field.type)
        for field in footer.schema_arrow
    }
    return _Footer(
        pa.schema([(name, kind) for name, kind in kinds.items() if kind is not None]), footer.metadata.num_rows
    )


def _spark_compatible_type(kind: pa.DataType) -> pa.DataType | None:
    """Return the type in which Spark can read a column, or None if no option can use the column, as with a struct.

    Nanosecond timestamps keep their type here, and are later read as integers.
    """
    types = pa.types
    if types.is_dictionary(kind):
        return _spark_compatible_type(kind.value_type)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        inner = _spark_compatible_type(kind.value_type)
        return None if inner is None or _is_nanos(inner) else pa.list_(inner)
    if types.is_timestamp(kind):
        return pa.timestamp("ns" if kind.unit == "ns" else "us", kind.tz and "UTC")
    if types.is_signed_integer(kind) or types.is_decimal128(kind) or types.is_boolean(kind):
        return kind
    return _SPARK_COMPATIBLE_TYPES.get(str(kind))


_SPARK_COMPATIBLE_TYPES = {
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


def _read_with_schema(
    spark: SparkSession, files: FilesById, schema: pa.Schema, places: dict[int, int]
) -> tuple[pa.Schema, DataFrame]:
    """Read files that share a schema. Return that schema with the partition columns added, and the DataFrame."""
    stored = pa.schema([(field.name, pa.int64() if _is_nanos(field.type) else field.type) for field in schema])
    frame = _with_partitions(
        _reader(spark).schema(_spark_schema(stored)).parquet(*literal_paths(files.values())), files, places
    )
    added = [(name, pa.int64() if name == PLACE_COLUMN else pa.string()) for name in frame.columns[len(schema) :]]
    return pa.schema([*schema, *added]), frame


def _with_partitions(frame: DataFrame, files: FilesById, places: dict[int, int]) -> DataFrame:
    """Add the partition columns that the files' folder names give, by joining on the file id.

    If `places` has the first place of each file, add each row's place too.
    """
    present = set(map(normalized_name, frame.columns))
    values = {file_id: file.partition for file_id, file in files.items()}
    names = list({name: None for each in values.values() for name in each if normalized_name(name) not in present})
    if not names and not places:
        return frame
    schema = _spark_schema(
        pa.schema([(_KEY, pa.int64()), (_FIRST_PLACE, pa.int64()), *((name, pa.string()) for name in names)])
    )
    rows = [(file_id, places.get(file_id), *map(each.get, names)) for file_id, each in values.items()]
    folders = frame.sparkSession.createDataFrame(rows, schema).hint("broadcast")
    indexes = [f"_metadata.row_index AS {PLACE_COLUMN}"] if places else []
    joined = frame.selectExpr("*", f"{FILE_ID} AS {_KEY}", *indexes).join(folders, _KEY)
    if places:
        joined = joined.withColumn(PLACE_COLUMN, joined[PLACE_COLUMN] + joined[_FIRST_PLACE])
    return joined.drop(_KEY, _FIRST_PLACE)


def _finer_than_micros(frame: DataFrame, schema: pa.Schema, merged_names: list[str]) -> list[str]:
    """Name the timestamp columns that hold fractions of a microsecond.

    Spark's timestamps would merge such times into one step, so these columns become ISO text instead.
    """
    return [
        name
        for name, field in zip(align_names(schema.names, merged_names), schema, strict=True)
        if _is_nanos(field.type) and not frame.where(f"`{field.name.replace('`', '``')}` % 1000 != 0").isEmpty()
    ]


def _convert(schema: pa.Schema, final: pa.Schema, batches: jobs.Batches) -> jobs.Batches:
    for batch in batches:
        columns = [column.cast(kind) for column, kind in zip(batch.columns, schema.types, strict=True)]
        yield from cast_to_schema(pa.table(columns, schema.names), final).to_batches()
