"""Notices values that are valid but probably do not mean what they will be taken for."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.compounds import JOINT
from rsc_spark.ingest.values.encoded_columns import NULL_WORDS, EncodedColumn, is_text, to_mask
from rsc_spark.ingest.values.list_cells import likely_list
from rsc_spark.ingest.values.slicing import count_codes

# These are compared in lower case. `NULL_WORDS` are not, since Nan and Nat are names.
_PLACEHOLDERS = (
    *("(not set)", "not set", "(none)", "none", "(null)", "null", "(blank)", "(empty)", "(unknown)", "unknown"),
    *("undefined", "anonymous", "guest", "n/a", "?", "[object object]", "00000000-0000-0000-0000-000000000000"),
)
_ITEMS_EXAMINED = 500


def count_placeholder_ids(keys: EncodedColumn, is_compound: bool) -> Counter[str]:
    """Count the rows whose sequence id, or a part of it, is a word that stands for an unknown id."""
    counts: Counter[str] = Counter()
    if not is_text(keys.values.type):
        return counts
    words, owners = keys.values, np.arange(len(keys.values))
    if is_compound:
        parts = pc.split_pattern(words, JOINT)
        words, owners = parts.flatten(), pc.list_parent_indices(parts).to_numpy()
    marked = to_mask(pc.is_in(words, value_set=pa.array(NULL_WORDS, words.type)))
    marked |= to_mask(pc.is_in(pc.ascii_lower(words), value_set=pa.array(_PLACEHOLDERS, words.type)))
    if marked.any():
        rows = count_codes(np.asarray(keys.codes), len(keys.values))[owners[marked]]
        for word, count in zip(pc.filter(words, marked).to_pylist(), rows.tolist(), strict=True):
            counts[word] += count
    return counts


def unsplit_lists_warning(vocabulary: pa.Array, column: str) -> str | None:
    if not is_text(vocabulary.type) or not (found := likely_list(vocabulary[:_ITEMS_EXAMINED].to_pylist())):
        return None
    separator, example = found
    return (
        f"Column {column!r} seems to hold lists, such as {example[:60]!r}, and each cell counts as one item. "
        f"To split them, pass item_separator={separator!r} (--item-separator {separator!r})."
    )
