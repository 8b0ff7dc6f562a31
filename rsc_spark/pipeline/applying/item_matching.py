"""Cleans the table to which rules are applied, and compares its items with those of the rules.

A spreadsheet or pandas often changes how a number is written, so 42 or 42.0 in the table stands for a rule's 0042, if
neither side has another spelling of it. Each block is compared as it is made, which needs no round of its own.
"""

from __future__ import annotations

import difflib
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.engines.protocol import Table, Workers
from rsc_spark.errors import warn
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.ingest.values import spellings
from rsc_spark.options.definitions import InputOptions
from rsc_spark.pipeline.cleaning import CleanedInput, clean_input

# The items in common are few if they are at most this share of the rules' items, and also of the table's.
_FEW = 0.25
_EXAMPLES = 200


class _Comparison(NamedTuple):
    """How the items of one block compare with those of the rules."""

    found: bytes  # A bit for each item of the rules.
    near_misses: list[str]  # The items that no rule has, but that are spelled nearly like a rule's.
    examples: list[str]
    size: int
    has_fractions: bool


def clean_for_rules(
    workers: Workers,
    table: Table,
    options: InputOptions,
    items: pa.Array,
    *,
    orders: bool = False,
    positions: bool = False,
    needs_all: bool = False,
) -> CleanedInput:
    """Clean the table for rules that have these distinct `items`. Warn if few occur, or with `needs_all` not all."""
    items = items.cast(pa.string())
    compare = partial(_compare, items, spellings.loose_forms(items))
    data = clean_input(workers, lambda: table, options, orders=orders, positions=positions, preview=compare)
    blocks: list[_Comparison] = [each for each, _ in data.previews if each]
    if not (len(items) and data.events):
        return data
    bits = np.bitwise_or.reduce([np.frombuffer(each.found, np.uint8) for each in blocks])
    absent = pc.filter(items, np.unpackbits(bits, count=len(items)) == 0)
    near_misses = pa.array(sorted({item for each in blocks for item in each.near_misses}), pa.string())
    has_fractions = any(each.has_fractions for each in blocks) or "fraction" in spellings.number_forms(items)
    if respellings := _same_numbers(near_misses, absent, items, has_fractions):
        warn(
            "The table writes numbers in another way than the rules do. These and others like them count as one item: "
            f"{spellings.describe_pairs((new, old) for old, new in respellings.items())}."
        )
        data = replace(data, blocks=data.blocks.map(partial(_respelled, respellings)))
        absent = pc.filter(absent, item_codes(absent, pa.array(list(respellings.values()))) < 0)
    found = len(items) - len(absent)
    are_few = found <= _FEW * min(len(items), max(each.size for each in blocks))
    pairs = _pairs(absent, spellings.loose_forms(absent), near_misses, spellings.loose_forms(near_misses))
    if len(absent) and (are_few or needs_all or pairs):
        examples = sorted({item for each in blocks for item in each.examples})[:_EXAMPLES]
        warn(_absence_message(found, absent.to_pylist(), pairs, examples, data.roles.item))
    return data


def _compare(items: pa.Array, forms: pa.Array, block: SequenceDatabase, *_: int) -> _Comparison:
    own = block.vocabulary.cast(pa.string())
    found = item_codes(items, own) >= 0
    others = own[:0] if found.all() else pc.filter(own, item_codes(own, items) < 0)
    near_misses = others.filter(pc.is_in(spellings.loose_forms(others), forms)).to_pylist()
    has_fractions = "fraction" in spellings.number_forms(own)
    return _Comparison(
        np.packbits(found).tobytes(), near_misses, others[:_EXAMPLES].to_pylist(), len(own), has_fractions
    )


def _same_numbers(near_misses: pa.Array, absent: pa.Array, items: pa.Array, has_fractions: bool) -> dict[str, str]:
    """Map the table's items to the absent items that are the same number, where each side has one spelling of it."""

    def numbers(texts: pa.Array) -> pa.Array:
        return spellings.without_padding(texts if has_fractions else spellings.without_points(texts))

    if not len(near_misses):
        return {}
    spelled = Counter(numbers(items).to_pylist() + numbers(near_misses).to_pylist())
    is_single = [spelled[number] == 2 for number in numbers(near_misses).to_pylist()]
    single = pc.filter(near_misses, is_single)
    return {old: new for new, old in _pairs(absent, numbers(absent), single, numbers(single))}


def _pairs(ones: pa.Array, their_forms: pa.Array, others: pa.Array, other_forms: pa.Array) -> list[spellings.Pair]:
    """Pair each of `ones` with the first of `others` that has its form."""
    partners = others.take(pc.index_in(their_forms, other_forms)).to_pylist()
    return [(one, other) for one, other in zip(ones.to_pylist(), partners, strict=True) if other is not None]


def _respelled(respellings: dict[str, str], block: SequenceDatabase) -> SequenceDatabase:
    """The vocabulary is then no longer ascending, which does not matter to matching."""
    own = block.vocabulary.cast(pa.string())
    new = pa.array(list(respellings.values())).take(pc.index_in(own, pa.array(list(respellings))))
    return replace(block, vocabulary=pc.coalesce(new, own))


def _absence_message(
    found: int, absent: list[str], pairs: list[spellings.Pair], examples: list[str], column: str
) -> str:
    total, shown = found + len(absent), spellings.PAIRS_SHOWN
    pairs = pairs or [(item, near) for item in absent[:20] for near in difflib.get_close_matches(item, examples, 1)]
    if pairs:
        detail = f"Near misses, with the rules' spelling first: {spellings.describe_pairs(pairs)}."
    else:
        others = f", and has others such as {quoted_list(examples[:shown])}" if examples else ""
        detail = f"It lacks {quoted_list(absent[:shown])}{others}."
    count = f"only {found:,}" if found else "none"
    return (
        f"The table has {count} of the rules' {total:,} items in column {column!r}. {detail} "
        "If they should match, spell them alike, or name another column with item_col (--item-col)."
    )
