"""Ranks the ways to put the rows of a sequence in order: a time, the columns that make up a time, or a counter."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np

from rsc_spark.ingest.guessing.column_facts import LARGE_SAMPLE, NEARLY_ALL, ColumnFacts, share_varying
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN
from rsc_spark.ingest.guessing.row_order import RowPairs
from rsc_spark.ingest.values.times import DAY_SECONDS

Order = list[ColumnFacts]

_LEAST_SCORE = 0.1


def rank_orders(columns: Sequence[ColumnFacts], ids: list[ColumnFacts], has_pattern: bool) -> list[Order]:
    """Rank the possible orders, leaving out any that would make each sequence a single step.

    `has_pattern` says that `time_format` was given, so that times which cannot be read without it count too.
    """
    columns, pairs = [each for each in columns if each.rows and not each.depth], RowPairs(ids)
    columns = [each for each in columns if not each.means("countdown")]
    scored: list[tuple[float, Order]] = []
    for column in columns:
        if column.time_part == "moment":
            is_bare_number = column.amounts is not None and column.is_unnamed
            scored.append(((0.7 if is_bare_number else 1) * _name_score(column), [column]))
        elif column.time_part == "date":
            clock = _time_of_day(columns, column)
            weight = 1 if clock else 0.5 if any(_is_day_of(column, each) for each in columns) else 0.9
            scored.append((weight * _name_score(column) * (1 if column.time_kind else 0.65), [column, *clock]))
        elif column.time_kind == "clocks":
            scored.append((0.45 * _name_score(column), [column]))
        elif column.amounts is not None:
            scored.append((_counter_score(column, pairs), [column]))
        elif (has_pattern and column.looks_like_time) or (not len(column.codes) and column.means("time")):
            scored.append((1.05 * _name_score(column), [column]))
    if date := _calendar_date(columns):
        scored.append((0.55, [*date, *_time_of_day(columns, date[-1])]))
    elif hours := _parts(columns, "hour", "minute", "second"):
        scored.append((0.15, hours))
    scored = [(score * min(each.filled for each in order), order) for score, order in scored]
    likely = sorted((each for each in scored if each[0] >= _LEAST_SCORE), key=lambda each: -each[0])
    return [_with_tie_breaker(order, columns, ids, pairs) for _, order in likely if separates_steps(order, ids)]


def separates_steps(order: Order, ids: list[ColumnFacts]) -> bool:
    if len(order[0].codes) >= LARGE_SAMPLE and ids[0].means("person") and not order[0].is_side_time:
        return not all(each.is_constant for each in order)  # A person's other visits may all lie outside the sample.
    share = share_varying(ids, order)
    # The lines of one order may be stamped a moment apart, now and then.
    return share is None or share > (0.05 if ids[0].means("order") else 0)


def _name_score(column: ColumnFacts) -> float:
    score = 0.8 + 0.1 * column.means("time") + 0.1 * column.means("start", "order", "activity")
    return score * (0.5 if column.is_side_time else 0.92 if column.means(UNKNOWN) else 1)


def _is_step_number(column: ColumnFacts, pairs: RowPairs) -> bool:
    if column.amounts is None or column.means("line"):
        return False
    is_named = column.meanings - {"id", "start", "activity", UNKNOWN, "case", "visit"} == {"step"}
    return is_named or pairs.counts_rows(column)


def _counter_score(column: ColumnFacts, pairs: RowPairs) -> float:
    """Score a column of plain numbers, which only its name or the order of the rows can show to be an order."""
    words = column.meanings - {"id", "start", "activity"}
    if words == {"time"} or _is_step_number(column, pairs):
        return 0.5
    if column.means("id") and "line" in words and words <= {"line", "order"}:
        return 0.25
    if words == {"line"} or (words in ({"order"}, {"visit"}, {"case"}) and not column.has_fractions):
        return 0.2
    may_be_time = column.looks_like_time or (column.is_unnamed and not column.means("id"))
    return 0.18 if may_be_time and pairs.direction(column) > 0 else 0


def _is_day_of(date: ColumnFacts, moment: ColumnFacts) -> bool:
    """Tell whether a date only repeats the day of a timestamp, in some time zone."""
    if moment.time_part != "moment" or moment.is_side_time or date.ticks is None or moment.ticks is None:
        return False
    return bool(np.mean(np.abs(moment.ticks - date.ticks - DAY_SECONDS / 2) < 1.1 * DAY_SECONDS) >= NEARLY_ALL)


def _parts(columns: Sequence[ColumnFacts], *units: str) -> Order:
    """Return the first column of each of these units that has one."""
    found = (next((each for each in columns if each.time_part == unit), None) for unit in units)
    return [each for each in found if each]


def _calendar_date(columns: Sequence[ColumnFacts]) -> Order:
    """Return columns such as year, month and day, largest unit first."""
    date = _parts(columns, "year", "month", "day")
    if [each.time_part for each in date[-2:]] != ["month", "day"]:
        date = _parts(columns, "year", "month", "week", "day")
    return date


def _time_of_day(columns: Sequence[ColumnFacts], date: ColumnFacts) -> Order:
    """Return the time of day that goes with a date: the nearest, of those with a similar name if any."""
    clocks = [each for each in columns if each.time_part == "clock" and not each.is_constant]

    def distance(clock: ColumnFacts) -> tuple[bool, bool, float]:
        shared = difflib.SequenceMatcher(a=clock.name, b=date.name).find_longest_match().size
        return not clock.time_kind, shared < 4, abs(clock.position - date.position - 0.5)

    fitting = sorted((each for each in clocks if each.is_side_time == date.is_side_time), key=distance)
    hours = _parts(columns, "hour", "minute", "second")
    return fitting[:1] or (hours if hours and hours[0].time_part == "hour" and not date.is_side_time else [])


def _with_tie_breaker(order: Order, columns: Sequence[ColumnFacts], ids: list[ColumnFacts], pairs: RowPairs) -> Order:
    """Add the milliseconds or the step number, if that tells apart the rows of one time. A line number never does."""
    if not order[0].looks_like_time:
        return order
    steps = [each for each in columns if each.means("step") and _is_step_number(each, pairs)]
    finer = (each for each in (*_parts(columns, "fraction"), *steps) if each not in order and each.filled == 1)
    return order + [each for each in finer if share_varying(ids + order, [each])][:1]
