"""Checks an order against the other evidence: the order of the rows, and the columns of times that it leaves out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.guessing.column_facts import NEARLY_ALL, TIME_PARTS, ColumnFacts, share_varying
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN
from rsc_spark.ingest.guessing.order_columns import Order, separates_steps
from rsc_spark.ingest.guessing.row_order import ENOUGH_PAIRS, RowPairs, trend_of
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.values.compounds import as_text
from rsc_spark.ingest.values.time_patterns import read_by_pattern
from rsc_spark.ingest.values.times import DAY_SECONDS

# The parts of a time that start again: after how much, and at what moment.
_CYCLES = {
    "month": (12, "New Year"),
    "week": (53, "New Year"),
    "day": (31, "the end of a month"),
    "hour": (24, "midnight"),
    "clock": (DAY_SECONDS, "midnight"),
}
_DIGIT_DATES = ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y")
# More ways to write times as numbers, by the form of their text. None sorts rightly across New Year.
_DIGIT_TIMES = {
    r"^\d{11,12}$": ("%d%m%Y%H%M", "%m%d%Y%H%M"),
    r"^\d{13,14}$": ("%d%m%Y%H%M%S", "%m%d%Y%H%M%S"),
}
_DIGIT_DAYS = {r"^\d\d?\.\d\d?$": ("%d.%m", "%m.%d"), r"^\d{3,4}$": ("%d%m", "%m%d")}
_ZONE = r"^((UTC|GMT) ?)?[-+]\d\d:?[03][05]$|^(UTC|GMT)([-+]\d\d?)?$|^(Africa|America|Asia|Australia|Europe|Pacific)/"
_MANY_ITEMS = 20
_MANY_TIES = 0.05
_OR_ROWS = "If the rows of each sequence are in order, oldest first, pass --no-order."


@dataclass
class OrderCheck:
    """`order` is empty if the rows are taken to be in order. `others` has the columns that have no role."""

    order: Order
    ids: list[ColumnFacts]
    item: ColumnFacts
    others: Sequence[ColumnFacts]
    has_pattern: bool  # `time_format` was given.

    @cached_property
    def _pairs(self) -> RowPairs:
        return RowPairs(self.ids)

    @cached_property
    def _times(self) -> list[ColumnFacts]:
        return [each for each in self.others if each.looks_like_time]

    @property
    def _names(self) -> str:
        return " + ".join(repr(each.name) for each in self.order)

    def objection(self) -> str | None:
        """Return the reason why this order may give wrong rules, with the way out, if there is one."""
        if not len(self._pairs.earlier):
            return None
        found = chain(self._against_columns(), self._against_values()) if self.order else self._against_rows()
        return next(chain(self._baskets(), found), None)

    def notes(self) -> Iterator[str]:
        """Say what to check in an order to which there is no objection."""
        if not self.order:
            unused = f" Not used: {quoted_list([each.name for each in self._times])}." if self._times else ""
            yield (
                "No column of times or steps varies within a sequence, so the rows are taken to be in order. "
                f"If they are not, the rules mean nothing: name the order with --order-col.{unused}"
            )
            return
        lead, trend = self.order[0], self._pairs.trend(*self.order)
        if cycle := self._cycle():
            yield f"The order starts with column {lead.name!r}, so a sequence must not pass {cycle[1]}."
        if lead.is_side_time:
            yield f"Column {lead.name!r} is the only order found, but may not say when each event happened. Check it."
        if trend.is_falling and trend.falls >= ENOUGH_PAIRS:
            yield f"The rows run from the highest {self._names} to the lowest. They are mined from the lowest."
        elif trend.falls and trend.is_rising:
            yield (
                f"The rows nearly follow {self._names}, but it goes back in {trend.falls:,} of {sum(trend):,} sampled "
                "steps. Check that it is read rightly, and is the whole time."
            )
        if lead.time_kind and not lead.time_unit and not lead.share_matching(r"(Z|UTC|:\d\d[.\d]* ?[-+][\d:]+)$"):
            for zone in self.others:
                if zone.share_matching(_ZONE) >= NEARLY_ALL and share_varying(self.ids, [zone]):
                    yield (
                        f"The time zone in column {zone.name!r} changes within a sequence, and is not used. If "
                        f"{self._names} holds local times, they sort wrongly: convert them to UTC."
                    )
        for other in self._times:
            if other.ticks is None and share_varying(self.ids, [other]) and not (other.is_side_time or lead.time_kind):
                yield f"Column {other.name!r} looks like times, but cannot be read, so {self._names} is the order."
            elif other.time_part in ("moment", "date") and not other.is_side_time and self._contradicts(other):
                yield f"Column {other.name!r} puts the rows in another order than {self._names} does. Check which fits."

    def note_on_ties(self) -> list[str]:
        """In a log, events with the same time usually stand in the order in which they happened."""
        trend = self._pairs.trend(*self.order)
        is_log = bool(self.order) and self.item.means("activity", "status") and not self.item.depth
        if not is_log or trend.ties <= _MANY_TIES * sum(trend) or not (trend.is_rising or trend.is_falling):
            return []
        advice = (
            "If the rows stand in the order in which they happened, pass --ties rows, in process."
            if trend.is_rising
            else "The rows stand newest first, so reverse them before you pass --ties rows."
        )
        share = trend.ties / sum(trend)
        return [
            f"In a sequence, {share:.0%} of neighboring rows have the same {self._names}, and are one step. {advice}"
        ]

    def falling_times(self) -> ColumnFacts | None:
        """Return a column of times by which the rows stand newest first."""
        return next((each for each in self._times if each.time_kind and self._pairs.trend(each).is_falling), None)

    def _contradicts(self, other: ColumnFacts) -> bool:
        agreement = trend_of(self._pairs.changes(*self.order) * self._pairs.changes(other))
        return agreement.falls > 0 and not agreement.is_rising

    def _baskets(self) -> Iterator[str]:
        """Object to taking the lines of one purchase for steps."""
        key = self.ids[0]
        is_purchase = key.means("order") and not key.means("person", "case", "visit") and len(self.ids) == 1
        are_lines = all(each.means("line") for each in self.order)
        times = [each for each in self._times if not each.is_side_time]
        if not is_purchase or self.item.means("activity", "status") or self.item.depth or self.item.separator:
            return
        if any(share_varying(self.ids, [each]) and separates_steps([each], self.ids) for each in times):
            return
        if are_lines or self.order[0].is_side_time:
            when = f"has one time in {times[0].name!r}" if times else "looks like one purchase"
            flag = f"--order-col {self.order[0].name!r}" if self.order else "--no-order"
            yield (
                f"Each {key.name!r} {when}, so its lines are one basket, and there is no sequence. Rules need a column "
                f"that links purchases, such as the customer: name it with --sequence-col. If the lines do stand in "
                f"the order in which things happened, pass {flag}."
            )

    def _against_rows(self) -> Iterator[str]:
        """Object to taking the rows to be in order."""
        varying = [each for each in self._times if share_varying(self.ids, [each])]
        for column in varying:
            yield f"{_unused(column)} {_OR_ROWS}"
        for column in self._times:
            if not column.is_side_time and not column.is_constant:
                falls = column.ticks is not None and trend_of(np.diff(column.ticks)).is_falling
                hint = " The sequences stand newest first, so their rows may too." if falls else ""
                yield (
                    f"Column {column.name!r} looks like times, but all rows of one {self.ids[0].name!r} have the same, "
                    f"so they are one step. Name a column that links several times with --sequence-col, or a finer "
                    f"order with --order-col. {_OR_ROWS}{hint}"
                )
        if self.item.is_unnamed and self._pairs.direction(self.item):
            yield (
                f"The numbers in column {self.item.name!r} are sorted within each sequence, so they may be its times "
                f"and not its items. Name the columns with --order-col and --item-col. {_OR_ROWS}"
            )
        for column in self.others:
            may_count = column.is_unnamed or column.meanings <= {"activity", "property", "id"}
            if column.amounts is None or not may_count:
                continue
            if self._pairs.direction(column) < 0:
                yield (
                    f"Column {column.name!r} falls from row to row, so the rows may stand newest first. If it grows "
                    f"with time, name it with --order-col. {_OR_ROWS}"
                )
            elif self.item.is_unnamed and column.is_unnamed and self._tells_rows_apart(column):
                yield f"The numbers in column {column.name!r} may be times. If so, name it with --order-col. {_OR_ROWS}"
        ratings = [each for each in self.others if each.means("rating")]
        if ratings and share_varying([*self.ids, self.item], []) is None:
            yield (
                f"Each {self.ids[0].name!r} has one {ratings[0].name!r} of each of its items, and no column shows "
                f"when it was given. Name the order with --order-col. {_OR_ROWS}"
            )
        if self.item.distinct >= _MANY_ITEMS and self._is_sorted_by_item():
            yield (
                f"The rows of each sequence are sorted by the item, {self.item.name!r}, and no column shows when they "
                f"happened. Name the order with --order-col. {_OR_ROWS}"
            )

    def _tells_rows_apart(self, column: ColumnFacts) -> bool:
        trend = self._pairs.trend(column)
        return sum(trend) >= ENOUGH_PAIRS and 20 * trend.ties <= sum(trend) and self._pairs.direction(column) <= 0

    def _is_sorted_by_item(self) -> bool:
        ranks = self.item.sorted_codes if self.item.amounts is None else self.item.amounts
        trend = trend_of(np.asarray(ranks[self._pairs.later] - ranks[self._pairs.earlier], np.float64))
        return trend.rises >= 5 * ENOUGH_PAIRS and 50 * trend.falls <= trend.rises

    def _against_columns(self) -> Iterator[str]:
        """Object to an order that is only a part of the time."""
        lead, parts = self.order[0], {each.time_part for each in self.order}
        has_clock = bool(parts & {"moment", "clock", "hour"})
        is_bare_number = lead.time_part == "clock" and not lead.time_kind  # It may well count from some start.
        for column in self._times if lead.looks_like_time else ():
            if column.is_side_time or not share_varying(self.ids, [column]):
                continue
            is_above = _level(column.named_part) < _level(lead.time_part) and self._cycle() is not None
            is_below = not has_clock and share_varying(self.ids + self.order, [column])
            is_meridiem = has_clock and column.share_matching(r"(?i)^[ap]\.?m\.?$") == 1
            lacks_day = not parts & {"moment", "date", "day"} and (not is_bare_number or column.ticks is None)
            if is_above or is_below or (has_clock and lacks_day) or (lead.is_side_time and column.ticks is None):
                yield f"{self._names} is not the whole time. {_unused(column)}"
            elif is_meridiem and all(each.ticks is None or _is_before_one(each) for each in self.order[-1:]):
                yield f"{self._names} needs the AM or PM of column {column.name!r}. Join them into one column."
        if lead.looks_like_time and not has_clock and (hidden := self._hidden_part()):
            yield (
                f"The rows of one {self._names} are sorted by column {hidden.name!r}, which may be the time of day. If "
                f"so, give --order-col for both. If not, give it for {self._names} alone."
            )
        if has_clock and not parts & {"moment", "date", "day"} and parts & {"year", "month", "week"}:
            yield f"{self._names} lacks the day. Give --order-col for each part of the time, the largest first."
        if (cycle := self._cycle()) and self._wraps(cycle[0]):
            yield (
                f"Some sequences seem to pass {cycle[1]}, where column {lead.name!r} starts again, so it would sort "
                f"them wrongly. Name columns that hold the whole time with --order-col. {_OR_ROWS}"
            )

    def _against_values(self) -> Iterator[str]:
        """Object to times that do not sort as they are written, unless the rows bear them out."""
        lead, trend = self.order[0], self._pairs.trend(*self.order)
        are_rows_sorted = not (trend.rises and trend.falls)
        if lead.time_part == "date" and not lead.time_kind and not self.has_pattern:
            fitting = [each for each in _DIGIT_DATES if read_by_pattern(lead.examples, each)[1].all()]
            if set(fitting) - {"%y%m%d"} and not (are_rows_sorted and "%y%m%d" in fitting):
                yield (
                    f"Column {lead.name!r} holds dates as digits, such as {lead.examples[0]}, which may not sort as "
                    f"numbers. Give their pattern with --time-format: {' or '.join(fitting)}."
                )
        if lead.looks_like_time and not (lead.time_kind or self.has_pattern or are_rows_sorted):
            forms = _DIGIT_TIMES | (_DIGIT_DAYS if lead.means("date") else {})
            texts = as_text(lead.examples)
            patterns = chain.from_iterable(forms[form] for form in forms if _all_match(texts, form))
            if fitting := [each for each in patterns if read_by_pattern(texts, each)[1].all()]:
                yield (
                    f"Column {lead.name!r} holds times as digits, such as {texts[0]}, which may not sort as numbers. "
                    f"Add the year if they have none and pass New Year. Give their pattern with --time-format: "
                    f"{' or '.join(fitting)}."
                )
        for column in self.order:
            if column.time_kind in ("moments", "clocks") and column.ticks is not None and not are_rows_sorted:
                hours = column.ticks % DAY_SECONDS // 3600
                if (np.nanmin(hours), np.nanmax(hours)) == (1, 12) and not column.share_matching(r"(?i)[ap]\.?m"):
                    yield (
                        f"The hours in column {column.name!r} run from 1 to 12, so it may have lost its AM and PM. If "
                        f"it has not, name it with --order-col. {_OR_ROWS}"
                    )

    def _hidden_part(self) -> ColumnFacts | None:
        """Return unnamed numbers that order the rows of one time, and start again at the next time."""
        changes = self._pairs.changes(*self.order)
        for column in self.others:
            if column.amounts is None or not column.meanings <= {UNKNOWN}:
                continue
            own = self._pairs.changes(column)
            within, across = trend_of(own[changes == 0]), trend_of(own[changes != 0])
            is_sorted = max(within.rises, within.falls) >= max(ENOUGH_PAIRS, within.ties)
            is_sorted = is_sorted and not (within.rises and within.falls)
            is_line_number = np.mean(np.abs(own[changes == 0]) == 1) >= NEARLY_ALL if is_sorted else False
            if is_sorted and not is_line_number and (across.falls if within.rises else across.rises):
                return column
        return None

    def _cycle(self) -> tuple[int, str] | None:
        lead = self.order[0]
        if lead.time_part == "clock" and lead.is_padded_clock:
            return 24 * 10 ** (len(lead.examples[0].as_py()) - 2), "midnight"
        if lead.time_part not in _CYCLES or lead.ticks is None or (lead.time_part == "clock" and not lead.time_kind):
            return None
        cycle = _CYCLES[lead.time_part]
        return cycle if np.nanmax(lead.ticks) <= cycle[0] else None

    def _wraps(self, period: int) -> bool:
        """Tell whether the rows are in order, or close together, only if the first column goes round."""
        changes = self._pairs.changes(self.order[0])
        plain, around = trend_of(changes), trend_of((changes + period / 2) % period - period / 2)
        if around.is_rising:
            return around.falls < plain.falls
        if around.is_falling:
            return plain.falls > 0 and around.rises < plain.rises
        # The rows show nothing. Days and weeks may be counted from some start, so only the others are doubted.
        is_counted = self.order[0].time_part in ("day", "week")
        return not is_counted and bool(plain.rises and plain.falls and (np.abs(changes) > 0.75 * period).any())


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def _level(part: str | None) -> int:
    return TIME_PARTS.index(part) if part in TIME_PARTS else len(TIME_PARTS)


def _is_before_one(clock: ColumnFacts) -> bool:
    """Tell whether a column of times has none from 13:00 on."""
    assert clock.ticks is not None
    hours = clock.ticks % DAY_SECONDS / 3600 if clock.time_kind else clock.ticks
    return clock.time_part not in ("moment", "clock", "hour") or bool(np.nanmax(hours) < 13)


def _unused(column: ColumnFacts) -> str:
    """Say why a column of times is not used, and how to use it."""
    start = f"Column {column.name!r} looks like times, such as {str(column.examples[0])[:60]!r},"
    if column.means("countdown"):
        return f"{start} that count backwards. Negate them, and name the new column with --order-col."
    if column.ticks is None:
        return (
            f"{start} that cannot be read. Name it with --order-col and give its pattern with --time-format, or "
            "convert it to ISO 8601."
        )
    return f"{start} but its place in the order is not clear. Give --order-col for each part, the largest first."
