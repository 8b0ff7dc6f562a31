"""Merges items that differ only in whether their accents are composed (é) or decomposed (e and a combining mark).

An item that the input spells in only one way keeps that spelling, so the decision needs the entire input.
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.encoded_columns import EncodedColumn, encode, is_text


def decomposed_items(items: pa.Array) -> dict[str, str]:
    """Map each item that is not in composed form to that form."""
    if not is_text(items.type):
        return {}
    accented = items.filter(pc.invert(pc.string_is_ascii(items))).to_pylist()
    return {item: composed for item in accented if (composed := unicodedata.normalize("NFC", item)) != item}


def items_among(items: pa.Array, wanted: Collection[str]) -> set[str]:
    return set(items.filter(pc.is_in(items, value_set=pa.array(list(wanted), items.type))).to_pylist())


def decide_respellings(decomposed: Mapping[str, str], composed_in_input: Collection[str]) -> dict[str, str]:
    """Keep the entries of `decomposed` whose item the input also spells in another way."""
    spellings = Counter([*decomposed.values(), *composed_in_input])
    return {item: composed for item, composed in decomposed.items() if spellings[composed] > 1}


def respell(items: EncodedColumn, respellings: Mapping[str, str]) -> EncodedColumn:
    if not respellings:
        return items
    old, new = (pa.array(list(side), items.values.type) for side in (respellings, respellings.values()))
    merged = encode(pc.coalesce(new.take(pc.index_in(items.values, value_set=old)), items.values))
    assert merged.codes is not None
    return EncodedColumn(merged.values, items.per_row(merged.codes))
