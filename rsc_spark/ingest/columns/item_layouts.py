"""Recognizes tables in which a row is not one event of one item.

The steps may be spread over columns, each item may have a column, or an activity may have rows for its start and end.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.columns.table_probe import SAMPLE_ROWS, TableProbe
from rsc_spark.ingest.readers.column_names import normalized_name, quoted_list
from rsc_spark.ingest.values.compounds import as_text

Cells = Counter[str]  # The rows of each value in a column, in lower case. Blanks are left out.

LIFECYCLE_COLUMNS = ("lifecycle:transition", "lifecycletransition", "lifecycle", "lifecycleid", "transition")
_STARTS = {"start", "started", "begin"}
_ENDS = {"complete", "completed", "end", "ended", "finish", "finished", "stop"}
_FLAGS = {"0", "1", "true", "false", "t", "f", "yes", "no", "y", "n", "x", "?"}
_MOST_NAMED = 6


def cells_of(column: pa.ChunkedArray) -> Cells:
    """Count the values of the first rows."""
    return Counter(pc.utf8_lower(as_text(column[:SAMPLE_ROWS])).drop_null().to_pylist())


def are_flags(cells: Cells) -> bool:
    return cells.keys() <= _FLAGS


def has_starts_and_ends(cells: Cells) -> bool:
    return not _STARTS.isdisjoint(cells) and not _ENDS.isdisjoint(cells)


def stem_of(name: str) -> str:
    """Return a name with `#` for its number, so that `step1` and `Step 2` are alike."""
    return re.sub(r"\d+(st|nd|rd|th)?", "#", normalized_name(name))


def share_values(columns: Sequence[Cells]) -> bool:
    """Tell whether many cells of these columns have a value that another of them has too."""
    holders = Counter(value for cells in columns for value in cells)
    shared = sum(rows for cells in columns for value, rows in cells.items() if holders[value] > 1)
    return shared > 0 and 4 * shared >= sum(cells.total() for cells in columns)


def _some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return quoted_list(names[:_MOST_NAMED]) + more


def steps_in_columns(names: Sequence[str], ids_repeat: bool) -> str:
    if ids_repeat:
        return (
            f"The items of each row are spread over the columns {_some_of(names)}. Give each item a row of its own "
            "(melt in pandas, unpivot in Spark or Excel), and drop the blank ones. Or join the columns into one, as in "
            "'tent;gas', and pass --item-separator ';'."
        )
    return (
        f"Each row is a whole sequence, and its steps are in the columns {_some_of(names)}. Give each step a row of "
        "its own, with the id, the step's number and the item (melt in pandas, unpivot in Spark or Excel). Or join the "
        "columns into one, as in 'home > search', and pass --item-separator '>'. If the rows are baskets, whose items "
        "have no order, rules need a customer and a time for each."
    )


def items_as_columns(names: Sequence[str]) -> str:
    return (
        f"The items are columns: each of {_some_of(names)} says whether a row has that item. Give each item a row of "
        "its own, with the id, the time and the column's name as the item (melt in pandas, unpivot in Spark or Excel), "
        "and keep only the rows in which it is present."
    )


def check_item_layout(
    names: Sequence[str], types: Mapping[str, pa.DataType], ids: Sequence[str], probe: TableProbe
) -> None:
    """Say so if the item columns, which have these `types`, would be misread. `names` has all columns."""
    if any(map(pa.types.is_nested, types.values())):
        return
    items = list(types)
    if len(items) > 1:
        columns = [cells_of(column) for column in probe.first_rows(items).columns]
        are_numbered = len({*map(stem_of, items)}) == 1
        joined = "Several item columns are joined into one item."
        if all(map(are_flags, columns)) and any(columns):
            warn(f"{joined} {items_as_columns(items)}")
        elif signs := are_numbered + share_values(columns):
            ids_repeat = bool(ids) and probe.ids_repeat(ids)
            if signs == 2 and not ids_repeat:
                raise InputError(f"{joined} {steps_in_columns(items, ids_repeat)}")
            if signs == 2 or not ids_repeat:
                warn(f"{joined} {steps_in_columns(items, ids_repeat)}")
    for name in names:
        if normalized_name(name) in LIFECYCLE_COLUMNS and name not in items:
            column = probe.first_rows([name])[0]
            if not pa.types.is_nested(column.type) and has_starts_and_ends(cells_of(column)):
                warn(
                    f"Column {name!r} marks rows as the start or the end of an activity, so one activity counts as two "
                    "events of one item. Add that column to item_col (--item-col), or keep only the rows of one kind."
                )
