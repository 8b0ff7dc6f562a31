"""Ranks the ways to put the rows of a sequence in order: a time, a date with its time of day, or a counter."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from rsc_spark.ingest.guessing.column_facts import ENOUGH_ROWS, MONTH_PATTERNS, ColumnFacts, share_varying
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN

Order = list[ColumnFacts]

_CALENDAR = ("year", "month", "week", "day", "hour", "minute")
_LEAST_SCORE = 0.1


def rank_orders(columns: Sequence[ColumnFacts], ids: list[ColumnFacts]) -> list[Order]:
    """Rank the possible orders, leaving out any that would make each sequence a single step."""
    columns = [each for each in columns if each.rows and not each.depth]
    clocks = [each for each in columns if each.time_kind == "clocks" and not each.is_constant]
    scored: list[tuple[float, Order]] = []
    for column in columns:
        if column.time_format in MONTH_PATTERNS:
            continue
        if column.time_kind == "dates":
            clock = _clock_of(column, clocks)
            scored.append(((1 if clock else 0.9) * _name_score(column), [column, *clock]))
        elif column.time_kind:
            is_bare_number = column.amounts is not None and column.is_unnamed
            weight = 0.45 if column.time_kind == "clocks" else 0.7 if is_bare_number else 1
            scored.append((weight * _name_score(column), [column]))
        elif column.amounts is not None:
            scored.append((_counter_score(column), [column]))
        elif _may_hold_times(column):
            scored.append((0.3, [column]))  # Reading it will fail, with an error that asks for its format.
    if parts := _calendar_parts(columns, clocks):
        scored.append((0.55, parts))
    scored = [(score * min(each.filled for each in order), order) for score, order in scored]
    likely = sorted((each for each in scored if each[0] >= _LEAST_SCORE), key=lambda each: -each[0])
    return [order for _, order in likely if _separates_steps(order, ids)]


def _may_hold_times(column: ColumnFacts) -> bool:
    has_digits = not len(column.examples) or column.share_matching(r"\d{4}|\d:\d") > 0.5
    return has_digits and column.means("time") and not column.means("other time")


def _separates_steps(order: Order, ids: list[ColumnFacts]) -> bool:
    if not ids or len(order[0].codes) < ENOUGH_ROWS:
        return True
    share = share_varying(ids, order)
    # The lines of one order may be stamped a moment apart, now and then.
    return share is None or share > (0.05 if ids[0].means("order") else 0)


def _name_score(column: ColumnFacts) -> float:
    score = 0.8 + 0.1 * column.means("time") + 0.1 * column.means("start", "order", "activity")
    return score * (0.5 if column.means("other time", "property") else 0.92 if column.means(UNKNOWN) else 1)


def _counter_score(column: ColumnFacts) -> float:
    """Score a column of plain numbers, which only its name can show to be an order."""
    words = column.meanings - {"id", "start", "activity"}
    if words == {"time"} or (words - {UNKNOWN, "case", "visit"} == {"step"}):
        return 0.5
    if column.means("id") and "line" in words and words <= {"line", "order"}:
        return 0.25
    if words == {"line"} or (words in ({"order"}, {"visit"}, {"case"}) and not column.has_fractions):
        return 0.2
    return 0


def _clock_of(date: ColumnFacts, clocks: Sequence[ColumnFacts]) -> Order:
    """Return the time of day that goes with a date: the nearest, of those with a similar name if any."""
    fitting = [each for each in clocks if each.means("other time") == date.means("other time")]

    def distance(clock: ColumnFacts) -> tuple[bool, float]:
        shared = difflib.SequenceMatcher(a=clock.name, b=date.name).find_longest_match().size
        return shared < 4, abs(clock.position - date.position - 0.5)

    return sorted(fitting, key=distance)[:1]


def _calendar_parts(columns: Sequence[ColumnFacts], clocks: Sequence[ColumnFacts]) -> Order:
    """Return columns such as year, month and day, largest unit first, and any time of day."""
    parts: dict[str, ColumnFacts] = {}
    for column in columns:
        words = column.meanings - {"id", "order", "activity", "start"}
        if column.time_format in MONTH_PATTERNS:
            parts.setdefault("month", column)
        elif len(words) == 1 and column.amounts is not None and not column.time_kind:
            parts.setdefault(next(iter(words)), column)
    if "year" in parts and "month" in parts and parts["month"].time_format:
        return []  # Only the first order column can have a pattern.
    if "day" in parts and "month" in parts:
        parts.pop("week", None)
    found = [parts[unit] for unit in _CALENDAR if unit in parts]
    return [*found, *clocks[:1]] if found else []
