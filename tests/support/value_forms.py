"""The ways that people write orders and utilities. Both engines are tested on all of them."""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal

import pyarrow as pa

CET = timezone(timedelta(hours=1))

# Each case has three ascending order values, and a max_gap that is exactly the distance between the last two.
# The first two are further apart than that. Most cases would sort wrongly as text.
ORDERS = {
    "integers": (["2", "9", "10"], 1),
    "negative": (["-10", "-2", "1"], 3),
    "fractional": (["-.5", "0.1", "0.30"], 0.2),
    "decimal comma": (["2,5", "9,75", "10"], 0.25),
    "scientific": (["9e-3", "1E2", "1.5e+2"], 50),
    "epoch seconds": (["999999000", "1000000000", "1000000060"], 60),
    "epoch fractions": (["999999999.5", "1700000000.000001", "1700000000.000002"], "0.000001"),
    "epoch nanoseconds": (["999", "1700000000000000001", "1700000000000000002"], 1),
    "thirty digits": (["9", "1" + "0" * 29, "1" + "0" * 28 + "1"], 1),
    "compact dates": (["20231230", "20240131", "20240201"], 1),
    "iso dates": (["2023-12-01", "2024-02-28", "2024-03-01"], 2),
    "iso months": (["2023-09", "2024-01", "2024-02"], "31d"),
    "iso": (["2024-01-01", "2024-03-31 01:30", "2024-03-31T03:30:00.5"], "7200.5s"),
    "iso unpadded": (["2024-1-2 9:05", "2024-1-10 9:05", "2024/01/10 10:05:00,25"], "3600.25s"),
    "iso zones": (["2024-01-02T09:00:00+09:00", "2024-01-02T05:00:00Z", "2024-01-02T01:00:00-0500"], "1h"),
    "named zones": (["2024-01-02 09:00 CET", "2024-01-02 05:30:00 EST", "2024-01-02 13:00 GMT+2"], "30min"),
    "nanoseconds": (["2024-01-02", "2024-01-02 05:00:00.000000001", "2024-01-02 05:00:00.000000003"], "2ns"),
    "far years": (["0001-01-01", "9999-12-30 23:00", "9999-12-31"], "1h"),
    "before 1970": (["1901-01-01", "1969-12-31 23:59:59.5", "1970-01-01 00:00:00"], "500ms"),
    "us": (["12/13/2023", "1/2/2024", "01/10/2024"], "8d"),
    "us twelve hours": (["1/13/2024 12:05 AM", "1/13/2024, 11:05:00 am", "1/13/2024 12:05\u202fPM"], "1h"),
    "us short years": (["12/13/99 8:26", "1/2/00 8:26", "1/10/00 8:26"], "8d"),
    "us zones": (["01/13/2024 09:00 +09:00", "01/13/2024 05:00 UTC", "01/13/2024 1:00 AM -05"], "1h"),
    "european": (["13/11/2023 10:00", "02/01/2024 10:00", "01/02/2024 10:00"], "30d"),
    "european short years": (["13/12/23", "25/01/24", "01/02/24"], 7),
    "european dots": (["1.9.2023", "02.01.2024", "01.02.2024"], 30),
    "european dashes": (["13-12-2023 24:00 +01:00", "02-02-2024 00:30+01:00", "01-02-2024 23:45Z"], "15min"),
    "month names": (["Sept 3rd, 2023 0:00Z", "Wed, 31 Jan 2024 23:00:00 GMT", "01-FEB-24 0:00 UTC"], "1h"),
    "more month names": (["1 December 2023", "January 2, 2024 at 9:00 AM", "2024-Jan-03 9:00"], "1d"),
    "apache": (["31/Jan/2024:09:00:00 +0000", "[01/Feb/2024:09:00:00 +0100]", "01/Feb/2024:09:00:00 +0000"], "1h"),
    "ctime": (["Sun Dec 31 09:00:00 2023", "Fri Mar  1 09:00:00 2024", "[Fri Mar 01 09:00:01.5 2024]"], "1.5s"),
    "compact iso": (["20240301T0900Z", "20240302T080000+0100", "20240302T073000.5Z"], "1800.5s"),
    "oracle": (["31-JAN-24 09.00.00.000000 AM", "15-MAR-24 11.00.00 AM", "15-MAR-24 01.00.00.000000 PM"], "2h"),
    "sas": (["31JAN2023:09:00", "01MAR2023:09:00:00", "02MAR23:08:00:00"], "23h"),
    "months": (["11/2023", "Feb 2024", "2024M03"], 29),
    "quarters": (["2023Q2", "Q4 2023", "2024-Q1"], 92),
    "times of day": (["0:05", "9:59:30", "10:00"], "30s"),
    "floats": ([-1.0, 0.1, 0.3], 0.2),
    "small floats": (pa.array([-1.0, 0.1, 0.3], pa.float32()), 0.2),
    "decimals": ([Decimal("2"), Decimal("9.99"), Decimal("10.01")], 0.02),
    "dates": ([date(1960, 1, 1), date(2024, 2, 28), date(2024, 3, 1)], 2),
    "timestamps": ([datetime(2024, 1, 1), datetime(2024, 3, 31, 1), datetime(2024, 3, 31, 4)], "3h"),
    "zoned timestamps": ([datetime(2024, 1, 1, hour, tzinfo=CET) for hour in (0, 9, 10)], timedelta(hours=1)),
    "durations": ([timedelta(days=-1), timedelta(0), timedelta(seconds=90)], "90s"),
}
# Spark has no such types.
ARROW_ORDERS = {
    "nanosecond timestamps": (pa.array([0, 10**18 + 1, 10**18 + 3], pa.timestamp("ns")), "2ns"),
    "long dates": (pa.array([0, 9 * 86_400_000, 10 * 86_400_000], pa.date64()), 1),
    "times": (pa.array([time(0), time(9), time(10)], pa.time32("s")), "1h"),
    "unsigned": (pa.array([0, 2**64 - 2, 2**64 - 1], pa.uint64()), 1),
}

# Each case has three cells, and the numbers that they mean.
UTILITIES = {
    "plain": (["007", "2.50", "0"], "7 2.5 0"),
    "padded": ([" 1 ", "+2.", "\t.5"], "1 2 0.5"),
    "scientific": (["1e3", "2.5E-2", "0e0"], "1000 0.025 0"),
    "thousands": (["1,234", "1,234,567", "12"], "1234 1234567 12"),
    "thousands and point": (["1,234", "1,234.5", "1,23,456"], "1234 1234.5 123456"),
    "decimal comma": (["1,234", "2,5", "10"], "1.234 2.5 10"),
    "comma after zero": (["0,125", "1,234", "3"], "0.125 1.234 3"),
    "european thousands": (["1.234", "1.234,56", "1,5E3"], "1234 1234.56 1500"),
    "spaced thousands": (["1 234,5", "1\u00a0234\u00a0567", "1\u202f000"], "1234.5 1234567 1000"),
    "swiss": (["1'234.50", "CHF 1’000", "5"], "1234.5 1000 5"),
    "dollars": (["$1,234.50", "US$ 3", "4 USD"], "1234.5 3 4"),
    "euros": (["1.234,50\u00a0€", "€3,2", "EUR 4"], "1234.5 3.2 4"),
    "rupiahs": (["Rp41000.00", "Rp. 1,500.5", "7 IDR"], "41000 1500.5 7"),
    "rupees": (["Rs.100", "Rs 1,23,456", "₹2.5"], "100 123456 2.5"),
    "pounds": (["£0.85", "£.5", "-£0.00"], "0.85 0.5 0"),
    "long zeros": (["1." + "0" * 30, "0.25" + "0" * 30, "3"], "1 0.25 3"),
    "floats": ([0.1, 0.1 + 0.2, 1e9], "0.1 0.3 1000000000"),
    "small floats": (pa.array([0.1, 16777.21, 2], pa.float32()), "0.1 16777.21 2"),
    "decimals": (
        pa.array([Decimal("1234.5"), Decimal(0), Decimal("1e-6")], pa.decimal128(38, 18)),
        "1234.5 0 1e-6",
    ),
    "booleans": ([True, False, True], "1 0 1"),
}

DIRTY_ROWS = [
    ("s", "2024-01-01", "NA", "1"),
    ("s", "2024-01-02", "null", "2"),
    (None, "never", "a", "-1"),
    (" ", "2024-01-01", "a", "1"),
    ("s", "2024-01-01", "", "1"),
    ("s", "NULL", "a", "1"),
    ("s", "2024-02-30", "a", "1"),
    ("s", "17", "a", "1"),
    ("s", "2024-01-01", "a", "NA"),
    *(("s", "2024-01-01", "a", cell) for cell in ("12%", "inf", "0x10", "1,2,3", "-1", "($2.50)", "3-", "−4")),
]
DIRTY_COUNTS = {
    "missing_sequence": 2,
    "missing_item": 1,
    "missing_order": 1,
    "unreadable_order": 2,
    "missing_utility": 1,
    "unreadable_utility": 4,
    "negative_utility": 4,
}


def table_of(order=(1, 2, 3), utility=(1, 1, 1)):
    """One sequence of a, b, c, with its rows out of order."""
    return pa.table({"sequence": [1] * 3, "order": order, "item": list("abc"), "utility": utility}).take([2, 0, 1])
