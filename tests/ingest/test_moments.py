"""Moments that are spread over columns, the times that programs write, time zones, and ties."""

import itertools
import random
import warnings
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from tests.support.engines import on, on_clusters, without_jvm
from tests.support.expected_warnings import may_warn
from tests.support.prepared import prepared, reaches, read, steps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

IN_ORDER = {1: [["a"], ["b"], ["c"]]}
BERLIN = "Europe/Berlin"
DAYS = ["2024-03-04", "2024-03-04", "2024-03-05"]


def rows_of(**orders):
    """Return one sequence of a, b and so on, with the last row first, and the options that name these columns."""
    count = len(next(iter(orders.values())))
    table = pa.table({"sequence": [1] * count, **orders, "item": list("abcdef"[:count]), "utility": [1] * count})
    return table.take(list(reversed(range(count)))), {"order_col": list(orders)}


def assert_last_gap(orders, gap, **options):
    """Check that the three rows are in order, and that the last two are exactly `gap` apart."""
    table, named = rows_of(**orders)
    assert steps(table, **named, **options, max_gap=gap) == IN_ORDER
    assert reaches(table, **named, **options, max_gap=gap) == [0, 2, 2]
    assert prepared(table, **named, **options, min_gap=gap)[0].ult.earliest.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("orders", "gap"),
    [
        ({"year": [2023, 2023, 2024], "month": [2, 12, 1], "day": [28, 30, 2]}, "3d"),
        ({"year": [2023, 2023, 2024], "month": [2, 12, 1], "day": [28, 30, 2]}, 3),
        ({"Tag": [28.0, 30.0, 2.0], "Monat": ["2", "12", "01"], "Jahr": [99, 99, 0]}, "3d"),
        ({"c0": [2023, 2023, 2024], "c1": [2, 12, 1], "c2": [28, 30, 2]}, "3d"),
        ({"Year": [2023, 2024, 2024], "Month": ["Dec", "february", "MAR"]}, "29d"),
        ({"year": [2023, 2024, 2024], "quarter": [1, 1, 2]}, "91d"),
        ({"year": [2023, 2023, 2024], "dayOfYear": [9, 365, 1], "hour_of_day": [0, 23, 1]}, "2h"),
        ({"day": [1, 700, 701], "trans_time": [801, 2355, 5]}, "10min"),
        ({"date": DAYS, "time": ["0801", "2355", "0005"]}, "10min"),
        ({"date": DAYS, "kello": ["0801", "2355", "0005"]}, "10min"),
        ({"time": [80100, 235500, 500], "date": [20240304, 20240304, 20240305]}, "10min"),
        ({"date": DAYS, "time": ["8.01", "23.55", "0.05"]}, "10min"),
        ({"date": DAYS, "time": [8.0, 23.5, 0.01]}, "11min"),
        ({"date": DAYS, "time": ["08.01.00", "23.05.00", "01.05.10"]}, "7210s"),
        ({"date": DAYS, "time": [Decimal("8.00"), Decimal("23.55"), Decimal("0.10")]}, "15min"),
        ({"at": [20240301090000, 20240301095900, 20240301100100]}, "2min"),
        ({"date": DAYS, "heure": ["8h01", "23h55", "0h05"]}, "10min"),
        ({"date": DAYS, "hour": [8, 23, 1], "minute": [0, 55, 5], "second": [0, 0, 0.5]}, "4200.5s"),
        ({"date": DAYS, "minute_of_day": [8, 1435, 5]}, "10min"),
        ({"date": DAYS, "arrival": ["08:00:00", "24:10:00", "00:20:00"]}, "10min"),
        ({"date": DAYS, "time": [timedelta(hours=8), timedelta(hours=23), timedelta(0)]}, "1h"),
        ({"at": ["2024-03-04 10:00:00", "2024-03-04 10:00:01", "2024-03-04 10:00:01"], "ms": [900, 71, 201]}, "130ms"),
        ({"at": [datetime(2024, 3, 4, hour) for hour in (1, 9, 10)], "dwell_ms": [900, 71, 201]}, "1h"),
        ({"date": [date(2024, 3, day) for day in (1, 4, 5)], "line": [23, 1, 5]}, "1d"),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else None,
)
def test_order_columns_are_one_moment(orders, gap):
    assert_last_gap(orders, gap)


@pytest.mark.parametrize(
    ("orders", "pattern", "gap"),
    [
        ({"d": DAYS, "t": [8, 23, 1]}, "auto + %H", "2h"),
        ({"d": ["081101", "081109", "081110"], "t": [801, 1200, 900]}, "%y%m%d + %H%M", "21h"),
        ({"period": [202301, 202312, 202401], "d": [5, 31, 2]}, "%Y%m + %d", "2d"),
        ({"Month": ["Jan", "Nov", "Dec"], "Date": [5, 30, 1], "Time": ["1:00", "23:00", "1:00"]}, "%b", "2h"),
    ],
)
def test_time_format_gives_each_column_its_unit(orders, pattern, gap):
    assert_last_gap(orders, gap, time_format=pattern)


def test_a_count_of_visits_is_measured_though_a_time_breaks_its_ties():
    assert_last_gap({"visit": [1, 5, 6], "time": ["9:00", "8:00", "7:00"]}, 1)


@pytest.mark.parametrize(
    ("ties", "gap"),
    [
        ({"invoice": [1001, 1002, 1003]}, "1d"),
        ({"txn": [1001, 1002, 1003]}, "36h"),
        ({"ts": [1709539200, 1709539300, 1709639200]}, "1d"),
        ({"created": [f"{day} 1{hour}:00" for hour, day in enumerate(DAYS)]}, "1d"),
    ],
)
def test_days_are_measured_without_a_warning_if_an_id_or_a_timestamp_breaks_their_ties(ties, gap):
    table, named = rows_of(date=DAYS, **ties)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert steps(table, **named, max_gap=gap) == IN_ORDER
        assert reaches(table, **named, max_gap=gap) == [2, 2, 2]


def test_a_plain_distance_counts_the_minutes_of_a_match():
    with pytest.warns(RscWarning, match="measured on 'minute' alone"):
        assert_last_gap({"minute": [1, 70, 72], "second": [59, 0, 30]}, 2)


def test_a_pattern_that_was_given_is_not_suggested():
    with pytest.raises(InputError, match="must fit the pattern '%Y'") as caught:
        prepared(rows_of(order=["2024", "soon"])[0], time_format="%Y")
    assert "give --time-format" not in str(caught.value)


def test_a_spreadsheet_may_hold_durations_over_a_day(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    pytest.importorskip("python_calamine")
    for row in (("sequence", "order", "item"), *(("s", timedelta(hours=h), str(h)) for h in (100, 9, 26, 24))):
        book.active.append(row)
    book.save(tmp_path / "laps.xlsx")
    table = rsc.read(tmp_path / "laps.xlsx")
    assert steps(table) == {"s": [["9"], ["24"], ["26"], ["100"]]}
    assert reaches(table, utility_col=None, max_gap="2h") == [0, 2, 2, 3]


def test_the_columns_of_syslog_are_one_moment_of_one_year():
    with pytest.warns(RscWarning, match="no year"):
        assert_last_gap({"Month": ["Jun", "Jun", "Jul"], "Date": [9, 30, 1], "Time": ["1:00", "23:00", "1:00"]}, "2h")


def test_inspect_does_not_vouch_for_one_year():
    table = pa.table(
        {"Month": ["Dec", "Jan"] * 12, "Date": [31, 1] * 12, "Time": ["23:00", "01:00"] * 12}
        | {"User": [f"u{row // 2}" for row in range(24)], "Event": ["login", "logout"] * 12}
    )
    with pytest.raises(InputError, match="(?i)year"):
        rsc.inspect(table)


@pytest.mark.parametrize(
    ("orders", "options", "message"),
    [
        ({"year": [2023, 2023, 2024], "week": [1, 52, 1]}, {"max_gap": 1}, "measured on 'year' alone"),
        ({"year": [2023, 2023, 2024], "month": [1, 13, 1]}, {"max_gap": 1}, "measured on 'year' alone"),
        ({"year": [2023, 2023, 2024], "month": [1, 12, 1]}, {"max_gap": 1}, "needs a unit"),
        ({"year": [2023] * 3, "month": [1, 2, 3], "day": [1, 29, 1]}, {}, "1 row has an unreadable"),
        ({"date": DAYS, "time": [480, 1200, 300]}, {"max_gap": "1d"}, "'time' would only break ties"),
        ({"date": DAYS, "hour": [8.5, 9.25, 1.0]}, {"max_gap": "1d"}, "'hour' would only break ties"),
        ({"date": DAYS, "slot": [1, 2, 3]}, {"session_gap": "1h"}, "--session-gap.*'date' alone"),
        ({"date": DAYS, "at": [f"{day} 10:00" for day in DAYS]}, {"max_gap": "1h"}, "give it first"),
        ({"Month": ["Dec", "Dec", "Jan"], "Date": [30, 31, 1]}, {}, "different years"),
        ({"month": [12, 12, 1], "day": [30, 31, 1]}, {}, "different years"),
        ({"Month": ["Jun", "Jul"], "Time": ["1:00", "2:00"]}, {}, "names of months"),
        ({"d": DAYS, "t": [8, 99, 1]}, {"time_format": "auto + %H"}, "do not fit their units"),
        ({"at": ["2024-03-04 10:00 IST", "2024-03-04 10:00 UTC"]}, {}, "1 row has an unreadable"),
        ({"at": ["2024-03-04 10:00:00:07", "2024-03-04 10:00:00:100"]}, {}, "varies in width"),
        ({"at": ["2024-03-04 10:00:00:12", "2024-03-04 10:00:00:24"]}, {}, "unit is unclear"),
        ({"at": ["1 Mar 2023:09:00:00", "1 Mar 2023 09:00:00"]}, {}, "1 row has an unreadable"),
        ({"at": ["45:10", "1:02:03"]}, {}, "1 row has an unreadable"),
        ({"at": DAYS}, {"time_zone": "Berlin"}, "IANA.*'Europe/Berlin'"),
        ({"at": ["2024-03-04 10:00"]}, {"time_zone": "localtime"}, "IANA"),
        ({"at": ["10 Jun 10:00"]}, {"time_zone": BERLIN, "time_format": "%d %b %H:%M"}, "no year"),
    ],
)
def test_what_could_be_misread_is_refused(orders, options, message):
    table, named = rows_of(**orders)
    with pytest.raises(InputError, match=message):
        prepared(table, **named, **options)


@pytest.mark.parametrize(
    ("orders", "options", "message"),
    [
        ({"date": DAYS, "slot": [1, 2, 3]}, {"max_gap": "1d"}, "measured on 'date' alone"),
        ({"month": [2, 2, 3], "day": [1, 28, 1]}, {"max_gap": "1d"}, "end of February"),
        ({"at": ["Feb 27 09:00:00", "Feb 28 09:00:00", "Mar  1 09:00:00"]}, {"max_gap": "1d"}, "end of February"),
        ({"month": [1, 9, 10], "day": [3, 2, 1]}, {}, "no year"),
        ({"week": [1, 2, 3], "year": [2024] * 3}, {}, "'year', which seems the larger unit"),
        ({"at": [1, 2, 3]}, {"time_zone": BERLIN}, "time_zone.*unused"),
        ({"at": ["2024-10-27 01:00", "2024-10-27 02:30", "2024-10-27 03:00"]}, {"time_zone": BERLIN}, "showed twice"),
        ({"week": [1, 2, 3], "at": DAYS}, {"max_gap": 1}, "measured on 'week' alone"),
        ({"at": ["10:00:00.201", "10:00:00.450", "10:00:00.71"]}, {}, "varies in width"),
    ],
)
def test_a_doubt_is_warned_of(orders, options, message):
    table, named = rows_of(**orders)
    with pytest.warns(RscWarning, match=message):
        assert steps(table, **named, **options) == IN_ORDER


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["20240301-9:5:1:9", "20240301-10:20:01:71", "20240301-10:20:01:201"], {}),
        (["1|09:05:01:9", "1|10:20:01:71", "1|10:20:01:201"], {"time_format": "%d|%H:%M:%S:%f"}),
        (["09:05:01.9", "10:20:01.07", "10:20:01.2"], {}),
    ],
)
def test_milliseconds_without_padding_are_a_count_and_decimals_are_not(cells, options):
    assert_last_gap({"at": cells}, "130ms", **options)


@pytest.mark.parametrize("options", [{}, {"time_format": "%Y-%m-%d %H:%M:%S.%f"}])
def test_many_fractions_after_a_point_that_lack_their_padding_are_refused(options):
    cells = [f"2024-03-04 10:00:00.{count}" for count in range(10, 1000, 35)]
    with pytest.raises(InputError, match="varies in width"):
        prepared(pa.table({"sequence": cells, "order": cells, "item": cells}), utility_col=None, **options)


def test_many_fractions_of_which_none_is_below_a_tenth_are_warned_of():
    cells = [f"2024-03-04 10:00:00.{count}" for count in range(11, 1000, 40)]
    with pytest.warns(RscWarning, match="varies in width"):
        prepared(pa.table({"sequence": cells, "order": cells, "item": cells}), utility_col=None)


@pytest.mark.parametrize(
    "cells",
    [
        ["-9 days, 0:00:00", "1 day, 2:00:00", "4 days, 4:00:00"],
        ["9:00:00", "100:00:00", "174:00:00"],
        ["-9 days +23:00:00", "0 days 01:00:00", "3 days 03:00:00"],
    ],
)
def test_durations_over_a_day_are_read(cells):
    assert_last_gap({"elapsed": cells}, "74h")


def test_a_zone_says_what_its_own_abbreviation_means():
    cells = ["2024-03-01 00:00 UTC", "2024-03-04 09:00 CST", "2024-03-04 02:00 UTC"]
    assert_last_gap({"at": cells}, "1h", time_zone="Asia/Shanghai")


@pytest.mark.parametrize(
    "orders",
    [
        {"at": ["2024-06-01T00:00+02:00", "2024-10-27T00:00+02:00", "2024-10-28T00:00+01:00"]},
        {"at": ["2024-06-01 00:00", "2024-10-26T22:00Z", "2024-10-28 00:00"]},
        {"at": [datetime(2024, 6, 1), datetime(2024, 10, 27), datetime(2024, 10, 28)]},
        {"at": [1717192800, 1729980000, 1730070000]},
        {"year": [2024] * 3, "month": [6, 10, 10], "day": [1, 26, 27], "hour": [9, 9, 9]},
        {"day": [datetime(2024, 10, day, tzinfo=ZoneInfo(BERLIN)) for day in (1, 26, 27)], "time": ["9:00"] * 3},
    ],
)
@pytest.mark.parametrize("gap", ["1d", timedelta(days=1), "25h"])
def test_the_day_on_which_the_clocks_go_back_is_one_day_and_25_hours(orders, gap):
    assert_last_gap(orders, gap, time_zone=BERLIN)


def test_calendar_distances_agree_with_datetime():
    rng = random.Random(3)
    for zone, start in ((BERLIN, (2024, 3, 28)), (BERLIN, (2024, 10, 24)), ("Australia/Lord_Howe", (2050, 9, 29))):
        first = datetime(*start, tzinfo=timezone.utc)
        moments = [
            (first + timedelta(hours=2 * n)).astimezone(ZoneInfo(zone)) for n in sorted(rng.sample(range(90), 60))
        ]
        table = pa.table({"sequence": [1] * 60, "order": [each.isoformat() for each in moments], "item": range(60)})
        options = {"utility_col": None, "time_zone": zone}
        # Python subtracts times of one zone by their clocks.
        for text, length in (("1d", timedelta(days=1)), ("1.5d", timedelta(days=1.5))):
            within = [sum(other - each <= length for other in moments) - 1 for each in moments]
            assert reaches(table, max_gap=text, **options) == within
            assert prepared(table, max_span=text, **options)[0].ult.span.clip(max=59).tolist() == within
            too_near = [sum(other - each < length for other in moments) for each in moments]
            assert prepared(table, min_gap=text, **options)[0].ult.earliest.tolist() == too_near


@pytest.mark.parametrize(("gap", "sessions"), [("1d", 1), ("24h", 2)])
def test_sessions_count_calendar_days_too(gap, sessions):
    table, named = rows_of(at=["2024-10-26 12:00", "2024-10-27 12:00"])
    assert len(read(table, **named, session_gap=gap, time_zone=BERLIN)) == sessions


@on("local simulated", slow="spark")
@pytest.mark.parametrize(("gap", "support"), [("1d", 2), ("24h", 1)])
def test_a_stored_result_keeps_its_zone_and_its_unit(engine, tmp_path, gap, support):
    days = ["2024-06-01 12:00", "2024-06-02 12:00", "2024-10-26 12:00", "2024-10-27 12:00"]
    table = pa.table({"sequence": [1, 1, 2, 2], "order": days, "item": list("abab")})
    result = engine.mine(table, utility_col=None, top_k=1, min_confidence=0, max_gap=gap, time_zone="europe/berlin")
    result.write(tmp_path / "rules")
    assert rsc.load(tmp_path / "rules").summary.options.items() >= {"max_gap": gap, "time_zone": BERLIN}.items()
    assert engine.evaluate(rsc.load(tmp_path / "rules"), table)["support"].to_pylist() == [support]


def test_ties_in_the_order_of_the_rows_are_steps_at_no_distance():
    orders, items = [7, 5, 5, 5, 5, 5], list("zcxbba")
    table = pa.table({"sequence": [1, 1, 1, 2, 1, 1], "order": orders, "item": items, "utility": [1] * 6})
    assert steps(table, ties="rows", exclude="x") == {1: [["c"], ["b"], ["a"], ["z"]], 2: [["b"]]}
    assert reaches(table, ties="rows", exclude="x", max_gap=0) == [2, 2, 2, 3, 0]
    result = rsc.mine(table, ties="rows", max_gap=0, top_k=99, min_confidence=0)
    assert rsc.explain(result, table, ["c"], ["a"])["order"].to_pylist() == [[5, 5]]
    assert not rsc.evaluate(result, table, ties="together")["support"].to_numpy().any()


def test_tied_baskets_and_tied_entries_of_a_list_keep_their_order():
    baskets = pa.table({"sequence": [1, 1], "order": [5, 5], "item": [["c", "b"], ["a"]]})
    lists = pa.table({"sequence": [1], "order": [[5, 5]], "item": [[["c", "b"], ["a"]]]})
    assert steps(baskets, ties="rows") == steps(lists, ties="rows") == {1: [["b", "c"], ["a"]]}


@on_clusters
def test_a_cluster_has_no_order_of_rows(engine):
    with pytest.raises(InputError, match="--ties rows\\).*row numbers"):
        engine.mine(rows_of(order=[1, 1])[0], ties="rows", top_k=1)


@pytest.mark.skipif(not hasattr(pa, "decimal64"), reason="this Arrow has no narrow decimals")
def test_narrow_decimals_are_numbers():
    cells = [Decimal("1.50"), Decimal(2)]
    columns = {"order": pa.array(cells, pa.decimal32(5, 2)), "utility": pa.array(cells, pa.decimal64(12, 2))}
    table = pa.table(
        {"sequence": pa.array([7, 7], pa.decimal32(3)), "item": pa.array([1, 2], pa.decimal64(9)), **columns}
    )
    assert read(table) == {7: [(0, 1, 1.5), (1, 2, 2)]}


def _fields(**patterns):
    return lambda moment: {name: moment.strftime(pattern) for name, pattern in patterns.items()}


def _numbers(**patterns):
    def write(moment):
        return {name: (float if "." in p else int)(moment.strftime(p)) for name, p in patterns.items()}

    return write


def _with_milliseconds(pattern, width=3):
    return lambda moment: {"at": moment.strftime(pattern).replace("MS", f"{moment.microsecond // 1000:0{width}}")}


# Each way to write a moment, by the smallest unit that it keeps and by whether it has the offset. The ways that may be
# refused leave something open, such as the year or the order of day and month.
MILLISECOND, SECOND, MINUTE, HOUR = (timedelta(milliseconds=n) for n in (1, 1000, 60_000, 3_600_000))
WRITERS = {
    "go": (MILLISECOND, True, _with_milliseconds("%Y-%m-%d %H:%M:%S.MS %z %Z m=+0.5")),
    "java": (MILLISECOND, True, _with_milliseconds("%Y-%m-%dT%H:%M:%S.MS%z[Some/Zone]")),
    "javascript": (SECOND, True, _fields(at="%a %b %d %Y %H:%M:%S GMT%z (Some Standard Time)")),
    "apache": (SECOND, True, _fields(at="[%d/%b/%Y:%H:%M:%S %z]")),
    "git": (SECOND, True, _fields(at="%a %b %d %H:%M:%S %Y %z")),
    "date and zoned clock": (SECOND, True, _fields(date="%Y-%m-%d", time="%H:%M:%S%z")),
    "epoch": (SECOND, True, lambda moment: {"at": int(moment.timestamp())}),
    "abbreviation?": (SECOND, True, _fields(at="%Y-%m-%d %H:%M:%S %Z")),
    "unix date?": (SECOND, True, _fields(at="%a %b %d %I:%M:%S %p %Z %Y")),
    "colon after the date": (SECOND, False, _fields(at="%Y-%m-%d:%H:%M:%S")),
    "bind": (MILLISECOND, False, _with_milliseconds("%d-%b-%Y:%H:%M:%S:MS", 1)),
    "korean": (SECOND, False, _fields(at="%Y년 %m월 %d일 %H:%M:%S")),
    "brackets": (SECOND, False, _fields(at="[%Y-%m-%d %H:%M:%S]")),
    "kibana": (MILLISECOND, False, _with_milliseconds("%b %d, %Y @ %H:%M:%S.MS")),
    "colon": (MILLISECOND, False, _with_milliseconds("%Y-%m-%d %H:%M:%S:MS")),
    "unpadded": (MILLISECOND, False, _with_milliseconds("%Y%m%d-%H:%M:%S:MS", 1)),
    "db2": (MILLISECOND, False, _fields(at="%Y-%m-%d-%H.%M.%S.%f")),
    "exif": (SECOND, False, _fields(at="%Y:%m:%d %H:%M:%S")),
    "file name": (SECOND, False, _fields(at="%Y-%m-%d_%H-%M-%S")),
    "japanese": (MINUTE, False, _fields(at="%Y年%m月%d日 %H:%M")),
    "american?": (MINUTE, False, _fields(at="%m/%d/%Y %I:%M %p")),
    "european?": (MINUTE, False, _fields(date="%d/%m/%y", time="%Hh%M")),
    "no year?": (SECOND, False, _fields(at="%a %b %d %H:%M:%S")),
    "syslog?": (SECOND, False, _fields(Month="%b", Date="%d", Time="%H:%M:%S")),
    "numbers without a year?": (HOUR, False, _numbers(month="%m", day="%d", hour="%H")),
    "parts": (SECOND, False, _numbers(year="%Y", month="%m", day="%d", hour="%H", minute="%M", second="%S")),
    "parts in any order": (HOUR, False, _fields(hour="%H", month="%B", day="%d", year="%y")),
    "day of year": (HOUR, False, _numbers(year="%Y", doy="%j", hour="%H")),
    "weeks?": (HOUR, False, _numbers(year="%G", week="%V", day="%u", hour="%H")),
    "hhmm": (MINUTE, False, _fields(date="%Y%m%d", time="%H%M")),
    "hhmmss as a number?": (SECOND, False, _numbers(date="%Y%m%d", time="%H%M%S")),
    "dots": (SECOND, False, _fields(date="%d %b %Y", time="%H.%M.%S")),
    "dots as a number?": (MINUTE, False, _numbers(date="%Y%m%d", time="%H.%M")),
    "minutes since midnight?": (MINUTE, False, lambda at: {"date": at.date(), "time": at.hour * 60 + at.minute}),
}
ZONES = ("UTC", BERLIN, "America/New_York", "Asia/Kolkata", "Asia/Shanghai", "Australia/Adelaide", "Asia/Dubai")
STARTS = ((2023, 12, 29), (2024, 2, 26), (2023, 2, 26), (2024, 3, 8), (2024, 3, 29), (2024, 10, 25), (2024, 7, 1))


def _random_moments(rng, unit, zone):
    """Draw 36 moments over some days, in bursts, outside the hour that a zone shows twice."""
    start = datetime(*rng.choice(STARTS), tzinfo=zone).astimezone(timezone.utc)
    bursts = [rng.randrange(timedelta(days=5) // unit) for _ in range(9)]
    moments = ((start + unit * (rng.choice(bursts) + rng.randrange(90))).astimezone(zone) for _ in itertools.count())
    clear = (each for each in moments if each.replace(fold=1).utcoffset() == each.replace(fold=0).utcoffset())
    return list(itertools.islice(clear, 36))


@without_jvm
@may_warn("The times in column .* have no year|time_zone .* is unused")
@pytest.mark.parametrize("writer", WRITERS)
def test_any_way_to_write_times_gives_the_rules_of_iso_times_or_a_refusal(engine, writer):
    unit, has_offset, write = WRITERS[writer]
    for seed in engine.seeds(12 if engine.is_local else 2, quick=2 if engine.is_local else 1):
        rng = random.Random(f"{writer} {seed}")
        zone = ZoneInfo(rng.choice(ZONES))
        moments = _random_moments(rng, unit, zone)
        events = {"sequence": [rng.randrange(3) for _ in moments], "item": rng.choices("abcde", k=len(moments))}
        options = {"utility_col": None, "min_utility": 0, "min_confidence": 0, "max_length": 3}
        if seed % 3:
            distance = rng.choice(["max_gap", "min_gap", "max_span", "session_gap"])
            options[distance] = rng.choice(["1d", "2d", "24h", "5h", 40 * unit])
        if rng.random() < 0.5 and (writer != "epoch" or seed % 3):
            options["time_zone"] = zone.key
        is_exact = has_offset or "time_zone" in options
        iso = [(each if is_exact else each.replace(tzinfo=None)).isoformat() for each in moments]
        written = pa.Table.from_pylist(list(map(write, moments)))
        table = pa.table(events | written.to_pydict())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No rule")
            wanted = rsc.mine(pa.table(events | {"order": iso}), **options).rules
            try:
                found = engine.mine(table, order_col=written.column_names, **options).rules
            except InputError:
                if not writer.endswith("?"):
                    raise
                continue
        assert found.to_pylist() == wanted.to_pylist(), (seed, options)
