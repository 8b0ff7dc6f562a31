"""Ranks columns as the sequence id and as the item.

A score is the product of what the name suggests and what the values allow. A column whose name says nothing is scored
by its values alone, and so ranks below any that has a fitting name and fitting values.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from rsc_spark.ingest.columns.column_roles import is_number_or_text
from rsc_spark.ingest.guessing.column_facts import (
    ENOUGH_ROWS,
    LARGE_SAMPLE,
    NEARLY_ALL,
    TIME_PARTS,
    ColumnFacts,
    share_varying,
)
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN
from rsc_spark.ingest.guessing.row_order import RowPairs

Ranking = list[tuple[float, ColumnFacts]]

_SEQUENCE_NAMES = {"case": 1.0, "person": 1.0, "contact": 0.8, "visit": 0.75, "order": 0.55}
_ITEM_NAMES = {"product": 1.0, "activity": 0.95, "description": 0.7, "category": 0.6}
_MEASURES = ("amount", "total", "profit", "cost", "price", "quantity", "adjustment")
_TIMES = ("time", "other time", "duration", *TIME_PARTS)
_LEAST_SCORE = 0.1
_CONTENDERS = 4
# An email address, an IPv4 address, or a UUID or hash.
_IDENTIFIER = r"^(\S+@\S+\.\w+|\d+\.\d+\.\d+\.\d+|[0-9a-fA-F-]{32,64})$"
_OBJECT = r"""^\[?\{["'].*:.*,.*:"""  # A record of several fields, as JSON or Python writes it.
_CODE = _IDENTIFIER + r"|^\pL+[-_]?\d+$"


def rank_sequence_ids(columns: Sequence[ColumnFacts]) -> Ranking:
    """Rank the columns as ids. If many names are understood, a column with an unknown name must hold codes."""
    are_understood = 3 * sum(not each.is_unnamed for each in columns) > len(columns)

    def may_be_id(column: ColumnFacts) -> bool:
        is_doubtful = are_understood and column.meanings == {UNKNOWN}
        if column.depth or _counts_visits(column, columns):
            return False
        return not is_doubtful or column.share_matching(_CODE) >= NEARLY_ALL

    return _ranked(filter(may_be_id, columns), _sequence_score)


def _counts_visits(column: ColumnFacts, columns: Sequence[ColumnFacts]) -> bool:
    """Tell whether a column numbers the visits of each person from 0 or 1, so that many people share a number."""
    if not column.means("visit") or column.means("person", "case") or not len(column.known_amounts):
        return False
    people = (each for each in columns if each.means("person") and each.means("id") and each.distinct > column.distinct)
    return column.known_amounts.min() <= 1 and any((share_varying([column], [each]) or 0) > 0.5 for each in people)


def rank_items(columns: Iterable[ColumnFacts]) -> Ranking:
    return _ranked(columns, _item_score)


def best_pair(ids: Ranking, items: Ranking, has_times: bool) -> tuple[ColumnFacts | None, ColumnFacts | None]:
    """Choose an id and an item together, since they must be two columns, and the item must vary within an id.

    Unless the table `has_times`, unnamed numbers that rise or fall within each id are likelier times than items.
    """

    def score(pair: tuple[tuple[float, ColumnFacts], tuple[float, ColumnFacts]]) -> float:
        (id_score, key), (item_score, item) = pair
        is_fixed = not item.depth and not item.separator and share_varying([key], [item]) == 0
        is_process = key.means("case") and item.means("activity")
        is_order = not has_times and item.is_unnamed and RowPairs([key]).direction(item) != 0
        is_usual = is_process or (key.is_unnamed and item.is_unnamed and _are_alike_and_in_turn(key, item))
        return id_score * item_score * (0.2 if is_fixed else 0.5 if is_order else 1) * (1.2 if is_usual else 1)

    pairs = [(key, item) for key in ids[:_CONTENDERS] for item in items[:_CONTENDERS] if key[1] is not item[1]]
    if pairs:
        (_, key), (_, item) = max(pairs, key=score)
        # The statuses in a person's rows are those of different orders, and not the steps of one.
        return key, None if item.means("status") and key.means("person") else item
    if items and (not ids or items[0][0] >= ids[0][0]):
        return None, items[0][1]
    return ids[0][1] if ids else None, None


def _are_alike_and_in_turn(key: ColumnFacts, item: ColumnFacts) -> bool:
    """A column of numbers is by custom the id of later numbers, or of later codes such as `p8`."""
    is_coded = item.amounts is not None or item.share_matching(r"^\pL\d+$") >= NEARLY_ALL
    return key.amounts is not None and is_coded and key.position < item.position


def _ranked(columns: Iterable[ColumnFacts], score: Callable[[ColumnFacts], float]) -> Ranking:
    scored = [(score(each), each) for each in columns if each.is_usable and each.rows]
    return sorted((each for each in scored if each[0] >= _LEAST_SCORE), key=lambda each: -each[0])


def _sequence_score(column: ColumnFacts) -> float:
    if column.is_unnamed:
        is_code = column.amounts is not None or column.share_matching(r"^\S*\d\S*$") >= NEARLY_ALL
        is_identifier = column.share_matching(_IDENTIFIER) >= NEARLY_ALL
        runs = 1 + np.count_nonzero(np.diff(column.codes))
        score = _unnamed_score(column) + 0.06 * is_code + 0.12 * is_identifier + 0.04 * (runs == column.distinct)
        score -= 0.1 * column.means("kind")
    else:
        score = _name_score(column, _SEQUENCE_NAMES, ("property", "kind", "line", "step", *_ITEM_NAMES))
    if score < _LEAST_SCORE or column.separator:
        return 0
    if column.is_unique and column.rows >= LARGE_SAMPLE and column.means("person", "case", "visit"):
        return 0.25 * score  # Its repeats may all lie outside the sample.
    if column.is_unnamed and ENOUGH_ROWS <= column.rows < LARGE_SAMPLE and column.distinct > 0.98 * column.rows:
        return 0  # It is an id of the row, and a few rows were exported twice.
    if column.rows >= 5 * ENOUGH_ROWS and column.distinct < 5:
        score *= 0.4
    return score * _values_score(column) * max(column.filled - column.placeholder_share, 0) ** 0.5


def _item_score(column: ColumnFacts) -> float:
    if column.depth > 2 or (column.depth and not is_number_or_text(column.type)):
        return 0
    if column.is_unnamed or column.meanings == {"case"}:
        is_worded = column.share_matching(r"\pL{2}") >= NEARLY_ALL and not column.share_matching(_IDENTIFIER)
        score = _unnamed_score(column) + 0.08 * is_worded + 0.2 * bool(column.depth or column.separator)
    elif column.means("status") and column.meanings <= {"status", "property", "name", "order", "case", UNKNOWN}:
        score = 0.25  # In a history of tickets or orders, the new status is the event.
    else:
        score = _name_score(column, _ITEM_NAMES, ("property", "step", "person", "contact"))
        is_group = column.means("category") or (column.means("kind", "line") and not column.means("id", "name"))
        if column.means("product") and is_group:
            score *= 0.7
        if column.means("activity") and column.means("id"):
            score *= 0.9
    if score < _LEAST_SCORE:
        return 0
    if column.depth or column.separator:
        return 0 if pa.types.is_floating(column.type) and column.is_unnamed else score * column.filled
    if column.rows >= ENOUGH_ROWS:  # An id of the row stays nearly unique where some rows were exported twice.
        score *= min(1, 1.5 - column.distinct / column.rows)
    if column.rows >= 5 * ENOUGH_ROWS and column.distinct < 3:
        score *= 0.6
    return score * _values_score(column) * column.filled


def _name_score(column: ColumnFacts, weights: Mapping[str, float], contrary: tuple[str, ...]) -> float:
    """Score a name by its best word. Other words make it less likely, as "city" does in `customer_city`."""
    score = max((weights.get(meaning, 0) for meaning in column.meanings), default=0)
    if column.means(*contrary, *_MEASURES, *_TIMES):
        score *= 0.25 if column.means("id") else 0.09
    bonus = 0.3 * column.means("standard") + 0.04 * column.means("id") + 0.02 * column.means("name")
    return score * (1 + bonus) * (0.85 if column.means(UNKNOWN) else 1)


def _unnamed_score(column: ColumnFacts) -> float:
    """Score a column by its values and position. A key has more values than a flag or a rating, and comes early."""
    variety = min(math.log(max(column.distinct, 1)) / math.log(100), 1)
    is_rating = len(column.known_amounts) > 0 and column.known_amounts.max() <= 10
    return (
        0.14 + 0.08 * variety + 0.03 / (1 + column.position) - (0.1 if column.rows >= ENOUGH_ROWS else 0.03) * is_rating
    )


def _values_score(column: ColumnFacts) -> float:
    is_time = column.time_kind or (column.is_unnamed and column.is_written_as_time)
    if is_time or column.has_fractions or pa.types.is_boolean(column.type):
        return 0
    if column.share_matching(_OBJECT) >= NEARLY_ALL:
        return 0
    if column.is_unique or column.is_constant:
        return 0.25 if len(column.codes) < ENOUGH_ROWS else 0
    return 1
