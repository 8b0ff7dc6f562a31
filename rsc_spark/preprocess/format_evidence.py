"""What a column of text shows about how it is written, and the decisions that follow from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.errors import InputError, warn
from rsc_spark.preprocess import numbers
from rsc_spark.preprocess.dates import DATE_ORDERS, day_number
from rsc_spark.preprocess.encoded_columns import Coded, filled_in, flags
from rsc_spark.preprocess.times import read_times
from rsc_spark.search.ult import BoolArray

_MARK_FLAG = "--decimal-mark . or --decimal-mark , (decimal_mark='.' or ',')"
_ORDER_FLAG = "--date-order dmy, mdy or ymd (date_order=...)"


@dataclass
class Evidence:
    rows: Counter[str] = field(default_factory=Counter)  # numbers, dates, clocks; and timed, zoned dates
    proofs: dict[str, str] = field(default_factory=dict)  # mark -> a number that needs it as decimal mark
    doubts: dict[str, str] = field(default_factory=dict)  # mark -> a number like 1,234
    open_days: set[str] = field(default_factory=set)
    currencies: set[str] = field(default_factory=set)

    def add(self, other: Evidence) -> None:
        self.rows.update(other.rows)
        self.open_days |= other.open_days
        self.currencies |= other.currencies
        for mine, theirs in ((self.proofs, other.proofs), (self.doubts, other.doubts)):
            mine.update({mark: min(text, mine.get(mark, text)) for mark, text in theirs.items()})

    @property
    def kind(self) -> str:
        """What most rows are. The others are then unreadable."""
        return max(("numbers", "dates", "clocks"), key=lambda kind: self.rows[kind])


def evidence_of(column: Coded, *, times: bool) -> Evidence:
    text, found = filled_in(column.values), Evidence()
    plain = numbers.is_plain(text)
    if times and not plain:
        read = read_times(text, None)
        marked = {"dates": read.dated, "clocks": read.timed & ~read.dated, "timed": read.timed & read.dated}
        found.rows.update({kind: column.rows_with(mask) for kind, mask in marked.items()})
        found.rows["zoned"], found.open_days = column.rows_with(read.zoned & read.dated), read.open_days
        if (read.dated | read.timed | flags(text.is_null())).all():
            return found
    bare = text if plain else numbers.strip_currency(text)
    with_point = flags(text.is_valid()) if plain else numbers.fits(bare, ".")
    with_comma = numbers.fits(bare, ",")
    found.rows["numbers"] = column.rows_with(with_point | with_comma)
    for mark, own, other in ((".", with_point, with_comma), (",", with_comma, with_point)):
        _note(found.proofs, mark, text, own & ~other)
        _note(found.doubts, mark, text, own & other & flags(pc.match_substring(bare, mark)))
    if not plain:
        found.currencies = numbers.currencies(pc.filter(text, with_point | with_comma))
    return found


def _note(examples: dict[str, str], mark: str, text: pa.Array, marked: BoolArray) -> None:
    if marked.any():
        examples[mark] = pc.min(pc.filter(text, marked)).as_py()


def decide_mark(name: str, evidence: Evidence, columns: Iterable[Evidence] = ()) -> str:
    """The decimal mark that this column proves, or else the one that the other columns agree on."""
    if len(evidence.proofs) == 2:
        raise InputError(
            f"Column {name!r} has both decimal points ({evidence.proofs['.']!r}) and decimal commas "
            f"({evidence.proofs[',']!r}). Choose with {_MARK_FLAG}; the other rows are then invalid."
        )
    proven = set(evidence.proofs) or {mark for column in columns for mark in column.proofs}
    if len(proven) == 1:
        return proven.pop()
    if "," in evidence.doubts:
        raise InputError(
            f"Column {name!r} is ambiguous: the comma in {evidence.doubts[',']!r} may be a decimal mark or "
            f"separate thousands, and no other value tells. Say which mark is the decimal one: {_MARK_FLAG}."
        )
    if "." in evidence.doubts:
        warn(
            f"In column {name!r} the point in {evidence.doubts['.']!r} is read as a decimal mark, though it "
            f"could separate thousands. To settle it, pass {_MARK_FLAG}."
        )
    return "."


def decide_date_order(name: str, evidence: Evidence) -> str:
    """The one order that reads every date."""
    open_days = sorted(evidence.open_days)
    readings = {order: [day_number(day, order) for day in open_days] for order in DATE_ORDERS}
    # A slip such as 31/02/24 happens to be a date in ymd, and is no reason to read the rest so.
    usual = [at for at, pair in enumerate(zip(readings["dmy"], readings["mdy"], strict=True)) if pair != (None, None)]
    if not usual:
        return "ymd"
    fitting = {
        order: known
        for order, reading in readings.items()
        if len(known := [day for at in usual if (day := reading[at]) is not None]) == len(usual)
    }
    if not fitting.keys() & {"dmy", "mdy"}:
        day_first, month_first = (
            next(open_days[at] for at in usual if readings[order][at] is None) for order in ("mdy", "dmy")
        )
        raise InputError(
            f"Column {name!r} has dates with the day first ({day_first!r}) and with the month first "
            f"({month_first!r}). Choose with {_ORDER_FLAG}; the other rows are then invalid."
        )
    if "dmy" in fitting and all("." in day for day in open_days):
        fitting.pop("mdy", None)  # no country writes month.day.year
    spans = {order: max(known, default=0) - min(known, default=0) for order, known in fitting.items()}
    if spans.get("ymd", 0) > min(spans.values()):
        del fitting["ymd"]  # days taken for years scatter the dates over decades
    (order, first), *others = fitting.items()
    differing = [at for _, other in others for at, a, b in zip(usual, first, other, strict=True) if a != b]
    if differing:
        raise InputError(
            f"Column {name!r} is ambiguous: {open_days[differing[0]]!r} can be read as "
            f"{' or '.join(fitting)} (day, month, year), and no other date tells. "
            f"Say which with {_ORDER_FLAG}."
        )
    return order
