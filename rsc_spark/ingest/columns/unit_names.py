"""What the name of an order column says about its numbers: that they are years, hours and so on, or only a count."""

from __future__ import annotations

import re
import unicodedata

_UNITS = {
    word: unit
    for unit, words in {
        "year": "year yr yyyy yy jahr annee ano anio anno jaar rok год 年 년",
        "quarter": "quarter qtr quartal trimestre",
        "month": "month mon mth mo mnth monat mois mes mese maand miesiac месяц 月 월",
        "week": "week wk woche kw semaine semana settimana",
        "day": "day dd dom mday dayofmonth dayofyear doy yday tag jour dia giorno dag dzien день 日 일",
        "hour": "hour hours h hr hrs hh stunde heure hora ora uur godzina час 時 时 시",
        "minute": "minute minutes min mins minuto minuut минута 分 분",
        "second": "second seconds sec secs ss sekunde seconde segundo secondo секунда 秒 초",
        "millisecond": "millisecond milliseconds millis milli msec ms",
        "microsecond": "microsecond microseconds micros usec",
        "nanosecond": "nanosecond nanoseconds nanos nsec ns",
        "clock": "time tod clock hhmm hhmmss zeit uhrzeit horario orario tijd czas время 時刻 時間 时间 시간",
    }.items()
    for word in words.split()
}
_COUNTERS = "line lineno seq sequence id no nr num number n index idx row step pos position rank order item counter"
_RECORDS = "invoice receipt transaction txn ticket basket cart visit session event record key"
_LENGTHS = "duration elapsed latency delay response wait spent length dwell"


def _words(name: str) -> list[str]:
    bare = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", bare)).casefold())


def named_unit(name: str) -> str | None:
    """Return the unit in a name. `hour_of_day` has "hour", `time` has "clock", and `dwell_ms` has none."""
    words = _words(name)
    units = [_UNITS[word] for word in words if word in _UNITS]
    if not units or names_a_length(name) or units[:2] == ["day", "week"]:
        return None
    if units[0] == "clock" and words[-1] in _COUNTERS.split():
        return None
    finer = [unit for unit in units[1:] if unit not in ("day", "clock")]
    return finer[0] if units[0] == "clock" and finer else "clock" if units[:2] == ["day", "clock"] else units[0]


def names_a_date(name: str) -> bool:
    return not {"date", "dt", "datum", "fecha", "data"}.isdisjoint(_words(name))


def names_day_of_year(name: str) -> bool:
    return not {"year", "dayofyear", "doy", "yday"}.isdisjoint(_words(name))


def names_a_length(name: str) -> bool:
    """Tell whether the column holds how long something took, and not when it was."""
    return not set(_LENGTHS.split()).isdisjoint(_words(name))


def names_a_counter(name: str) -> bool:
    words = _words(name)
    # `invoice` holds the number of an invoice, but `invoice_ts` does not.
    counts = not set(_COUNTERS.split()).isdisjoint(words) or not set(_RECORDS.split()).isdisjoint(words[-1:])
    return not named_unit(name) and (counts or names_a_length(name))
