"""Reads lookups from an item to its value or its name. A lookup is a mapping, a table of two columns, or a file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.column_roles import is_number_or_text
from rsc_spark.ingest.columns.event_rows import as_items
from rsc_spark.ingest.readers import read_table
from rsc_spark.ingest.readers.dataframes import is_pandas, is_spark, to_arrow, usable_type
from rsc_spark.ingest.values.encoded_columns import as_array, as_logical_type, logical_type
from rsc_spark.options import validators
from rsc_spark.surrogates import refuse_surrogates


def read_lookup(lookup: Any, option: str, meaning: str) -> tuple[pa.Array, pa.Array]:
    """Return a lookup's items and their values. Errors name the `option`, and call the second column `meaning`."""
    if isinstance(lookup, Mapping):
        sides = (
            [None if each is None else refuse_surrogates(option, str(each)) for each in side]
            for side in (lookup, lookup.values())
        )
        table = pa.table([pa.array(side, pa.string()) for side in sides], names=["item", meaning])
    else:
        table = read_table.read_lookup(lookup) if isinstance(lookup, str) else _table(lookup, option)
    kinds = [logical_type(usable_type(table, at)) for at in range(table.num_columns)]
    if len(kinds) != 2 or not all(map(is_number_or_text, kinds)):
        found = ", ".join(f"{column.name} ({column.type})" for column in table.schema)
        raise InputError(f"{option} must have two columns, an item and then its {meaning}; it has {found}.")
    return as_items(as_array(as_logical_type(table[0]))), as_array(as_logical_type(table[1]))


def load_names(lookup: Any) -> dict[str, str]:
    """Return each item's name, keyed by the item as text. An item that is listed twice keeps its first name."""
    lookup = validators.lookup("names", lookup)
    columns = (column.to_pylist()[::-1] for column in read_lookup(lookup, "names (--names)", "name"))
    return {str(item): str(name) for item, name in zip(*columns, strict=True) if None not in (item, name or None)}


def _table(lookup: Any, option: str) -> pa.Table:
    if is_spark(lookup):
        raise InputError(f"{option} cannot be a Spark DataFrame here; pass lookup.toPandas().")
    if not hasattr(lookup, "columns"):
        lookup = lookup.to_frame()  # It is a pandas Series.
    if is_pandas(lookup) and len(lookup.columns) < 3:
        lookup = lookup.reset_index(drop=len(lookup.columns) == 2)
    return to_arrow(lookup)
