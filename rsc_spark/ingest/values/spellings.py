"""Finds the ids and items that are spelled in two ways.

Two kinds of spelling are merged: a whole number with and without a decimal point (501.0 and 501), and an item with
composed and with decomposed accents. A value that the input spells in only one way keeps that spelling. Values that
differ in other small ways, such as case or leading zeros, may be different things, so they only get a warning.
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.encoded_columns import EncodedColumn, encode, has_true, is_blank, is_text, to_mask

Pair = tuple[str, str]  # Two spellings of what may be one thing.

PAIRS_SHOWN = 3
_ITEMS_COMPARED_ACROSS_BLOCKS = 200
POINT_ZERO = r"\.(?:00?|0{4,})"  # 1.000 may be a thousand.
# A compound's parts are joined by " / ". Each of these patterns finds a number that is an entire value or part.
_WHOLE_WITH_POINT = rf"(^| / )(-?\d+){POINT_ZERO}($| / )"
_PADDED = r"(^| / )0+(\d+)($| / )"
_NUMBER_FORMS = {"point": _WHOLE_WITH_POINT, "whole": r"(^| / )-?\d+($| / )", "fraction": r"^-?\d+\.\d*[1-9]\d*$"}


def without_points(texts: pa.Array) -> pa.Array:
    """Write 501.0 as 501."""
    return _replaced_in_parts(texts, pc.and_(pc.ends_with(texts, "0"), _has(texts, ".0")), _WHOLE_WITH_POINT)


def without_padding(texts: pa.Array) -> pa.Array:
    """Write 0042 as 42."""
    return _replaced_in_parts(texts, pc.and_(pc.starts_with(texts, "0"), pc.ascii_is_decimal(texts)), _PADDED)


def loose_forms(texts: pa.Array) -> pa.Array:
    """Return text that is equal for values that differ only in case, outer spaces or the way to write a number."""
    texts = _changed(texts, pc.invert(pc.string_is_ascii(texts)), _decomposed_in_lower_case)
    texts = pc.ascii_lower(pc.ascii_trim_whitespace(texts))
    texts = _changed(texts, _has(texts, "e+"), _without_exponents)
    return without_padding(without_points(texts))


def _has(texts: pa.Array, part: str) -> pa.Array:
    """Mark the texts that hold `part`. One search of all their bytes nearly always shows that there are none."""
    if part.encode() not in (texts.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
        return pa.array(np.zeros(len(texts), bool))
    return pc.match_substring(texts, part)


def _changed(texts: pa.Array, marked: pa.Array, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Apply a slow change to only the marked texts."""
    if not has_true(marked):
        return texts
    marked = marked.fill_null(False)
    return pc.replace_with_mask(texts, marked, change(texts.filter(marked)))


def _replaced_in_parts(texts: pa.Array, may_match: pa.Array, pattern: str) -> pa.Array:
    def replace(some: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(some, pattern, r"\1\2\3")

    # The matches in neighbouring parts overlap, so compounds take two turns.
    texts = _changed(texts, pc.or_(may_match, are_compounds := _has(texts, " / ")), replace)
    return _changed(texts, are_compounds, replace)


def _decomposed_in_lower_case(texts: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.utf8_normalize(texts, "NFKD"))


def _without_exponents(texts: pa.Array) -> pa.Array:
    """Write 1e+05, which is how R writes that id, as 100000."""
    are_numbers = pc.match_substring_regex(texts, r"^\d(\.\d+)?e\+\d\d?$").to_pylist()
    pairs = zip(texts.to_pylist(), are_numbers, strict=True)
    return pa.array([f"{Decimal(text):f}" if is_number else text for text, is_number in pairs], texts.type)


def lookalikes(values: pa.Array) -> set[Pair]:
    """Return the first few pairs of these distinct values that have one loose form."""
    if not is_text(values.type) or _are_uniform(values):
        return set()
    forms = loose_forms(values)
    if forms.equals(values) or len((encoded := encode(forms)).values) == len(values):
        return set()
    codes = np.asarray(encoded.codes)
    alike = pa.table({"form": forms, "value": values}).filter((np.bincount(codes)[codes] > 1) & ~is_blank(values))
    first = alike.sort_by([("form", "ascending"), ("value", "ascending")])[:1000].to_pydict()
    groups: dict[str, list[str]] = {}
    for form, value in zip(first["form"], first["value"], strict=True):
        groups.setdefault(form, []).append(value)
    return {(group[0], group[1]) for group in list(groups.values())[:PAIRS_SHOWN] if group[1:]}


def has_rounded_numbers(values: pa.Array) -> bool:
    """Tell whether some value is a long number that a spreadsheet has shortened, such as 1.23457E+12."""
    if not is_text(values.type) or not has_true(marked := _has(values, "E+")):
        return False
    return has_true(pc.match_substring_regex(values.filter(marked), r"(^| / )\d([.,]\d{1,5})?E\+[1-9]\d($| / )"))


def _are_uniform(values: pa.Array) -> bool:
    """Tell quickly that no two values are alike, because all are letters of one case and digits, as ids often are."""
    if not pc.all(pc.ascii_is_alnum(values)).as_py() or not pc.ascii_upper(values).equals(values):
        return False
    lengths = pc.min_max(pc.binary_length(values))
    return bool(lengths["min"] == lengths["max"] or not pc.any(pc.starts_with(values, "0")).as_py())


def comparable_sample(items: pa.Array) -> set[str]:
    """Return the items whose loose forms come first. Every block chooses alike, so two spellings meet on the driver."""
    if not is_text(items.type) or not len(items):
        return set()
    return set(items.take(pc.bottom_k_unstable(loose_forms(items), _ITEMS_COMPARED_ACROSS_BLOCKS)).to_pylist())


def describe_pairs(pairs: Iterable[Pair]) -> str:
    return "; ".join(f"{one[:60]!r} and {other[:60]!r}" for one, other in sorted(pairs)[:PAIRS_SHOWN])


def merge_ids(ids: EncodedColumn) -> tuple[EncodedColumn, set[Pair]]:
    """Merge 501.0 into 501 where both occur. Also return the first few pairs that were merged."""
    if not is_text(ids.values.type) or (plain := without_points(ids.values)).equals(ids.values):
        return ids, set()
    codes = np.asarray(encode(plain).codes)
    is_merged = (np.bincount(codes)[codes] > 1) & to_mask(pc.not_equal(plain, ids.values))
    if not is_merged.any():
        return ids, set()
    pairs = pa.table({"new": plain, "old": ids.values}).filter(is_merged).sort_by("old")[:PAIRS_SHOWN].to_pydict()
    merged = encode(pc.if_else(is_merged, plain, ids.values))
    return EncodedColumn(merged.values, ids.per_row(np.asarray(merged.codes))), set(zip(*pairs.values(), strict=True))


def number_forms(items: pa.Array) -> set[str]:
    """Return the ways in which the items write numbers, among "whole", "point" (as in 501.0) and "fraction"."""
    if not is_text(items.type):
        return set()
    possible = _NUMBER_FORMS if has_true(_has(items, ".")) else ["whole"]
    return {form for form in possible if has_true(pc.match_substring_regex(items, _NUMBER_FORMS[form]))}


def may_mix_points(forms: set[str]) -> bool:
    """Tell whether 501.0 may stand for 501. Among codes such as 250.1, the code 250.0 is not the code 250."""
    return forms == {"whole", "point"}


def items_with_points(items: pa.Array) -> dict[str, str]:
    """Map each item such as 501.0 to 501."""
    is_changed = pc.not_equal(plain := without_points(items), items)
    return dict(zip(items.filter(is_changed).to_pylist(), plain.filter(is_changed).to_pylist(), strict=True))


def decomposed_items(items: pa.Array) -> dict[str, str]:
    """Map each item that is not in composed form to that form."""
    if not is_text(items.type):
        return {}
    accented = items.filter(pc.invert(pc.string_is_ascii(items))).to_pylist()
    return {item: composed for item in accented if (composed := unicodedata.normalize("NFC", item)) != item}


def items_among(items: pa.Array, wanted: Collection[str]) -> set[str]:
    return set(items.filter(pc.is_in(items, value_set=pa.array(list(wanted), items.type))).to_pylist())


def decide_respellings(usual_forms: Mapping[str, str], usual_in_input: Collection[str]) -> dict[str, str]:
    """Keep the entries of `usual_forms` whose item the input also spells in another way."""
    spellings = Counter([*usual_forms.values(), *usual_in_input])
    return {item: usual for item, usual in usual_forms.items() if spellings[usual] > 1}


def respell(items: EncodedColumn, respellings: Mapping[str, str]) -> EncodedColumn:
    if not respellings:
        return items
    old, new = (pa.array(list(side), items.values.type) for side in (respellings, respellings.values()))
    merged = encode(pc.coalesce(new.take(pc.index_in(items.values, value_set=old)), items.values))
    assert merged.codes is not None
    return EncodedColumn(merged.values, items.per_row(merged.codes))
