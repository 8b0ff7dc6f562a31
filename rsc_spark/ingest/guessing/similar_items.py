"""Finds items that differ only in case or punctuation, and so probably split one item's support."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.encoded_columns import is_text
from rsc_spark.ingest.values.spellings import loose_forms

_MOST_ITEMS = 500_000
_GROUPS_SHOWN = 3


def similar_items_warning(vocabulary: pa.Array) -> str | None:
    if not is_text(vocabulary.type):
        return None
    forms = loose_forms(items := vocabulary[:_MOST_ITEMS])
    items = items.take(pc.index_in(forms.unique(), forms))  # Cleaning warns of items that have one loose form.
    # Punctuation between digits has a meaning: 1.5 l is not 15 l.
    keys = pc.replace_substring_regex(pc.utf8_lower(items), r"(\d[\pP\pZ]+\d)|[\pP\pZ]", r"\1")
    table = pa.table({"key": keys, "item": items}).filter(pc.match_substring_regex(keys, r"\pL"))
    groups = table.group_by("key").aggregate([("item", "list")])
    groups = groups.filter(pc.greater(pc.list_value_length(groups["item_list"]), 1)).sort_by("key")
    if not len(groups):
        return None
    shown = [
        " and ".join(repr(item[:60]) for item in sorted(each)[:3])
        for each in groups["item_list"][:_GROUPS_SHOWN].to_pylist()
    ]
    more = f"; and {len(groups) - _GROUPS_SHOWN:,} more" if len(groups) > _GROUPS_SHOWN else ""
    return (
        f"Some items differ only in case or punctuation, and count as different items: {'; '.join(shown)}{more}. "
        "If they are the same, spell them alike."
    )
