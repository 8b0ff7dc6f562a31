"""Values and options that could be misread: each is read rightly, refused, or warned of."""

import re
import warnings
from datetime import date, datetime, time

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from tests.support.cases import events_table
from tests.support.prepared import prepared, reaches, read, steps
from tests.support.value_forms import table_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

IN_ORDER = {1: [["a"], ["b"], ["c"]]}
COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"


def reach(table, **options):
    assert steps(table, **options) == IN_ORDER
    return reaches(table, **options)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([20231201, 20240131, 20240201], {"max_gap": 1}),
        (["20231201", "20240131", "20240201"], {"max_gap": "1d"}),
        ([1600000000000, 1700000000000, 1700000600000], {"max_gap": "10min"}),
        (["1600000000", "1700000000", "1700000000.5"], {"max_gap": "500ms"}),
        ([0, 5000, 6000], {"time_unit": "ms", "max_gap": "1s"}),
        ([0, 5000, 6000], {"time_unit": "ms", "max_gap": 1000}),
        ([31122023, 1022024, 2022024], {"time_format": "%d%m%Y", "max_gap": 1}),
        ([3.2019, 12.2019, 1.202], {"time_format": "%m.%Y", "max_gap": 31}),
        (["31|01 10h", "29|02 23h", "01|03 00h"], {"time_format": "%d|%m %Hh", "max_gap": "1h"}),
    ],
)
def test_numbers_and_patterns_are_measured_as_times(cells, options):
    assert reach(table_of(cells), **options) == [0, 2, 2]


@pytest.mark.parametrize(
    "days",
    [
        ["2024-03-04"] * 2 + ["2024-03-05"],
        [20240304, 20240304, 20240305],
        [date(2024, 3, d) for d in (4, 4, 5)],
        [datetime(2024, 3, d) for d in (4, 4, 5)],
    ],
)
@pytest.mark.parametrize("clocks", [["8:00", "23:55", "0:05"], [time(8), time(23, 55), time(0, 5)]])
def test_a_date_and_a_time_of_day_are_one_moment(days, clocks):
    table = pa.table({"sequence": [1] * 3, "day": days, "time": clocks, "item": list("abc"), "utility": [1] * 3})
    assert reach(table, order_col=["day", "time"], max_gap="10min") == [0, 2, 2]
    assert reach(table, order_col=["day", "time"], max_gap="599s") == [0, 1, 2]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["21-11-01", "22-06-01", "23-02-01"], {}, "dmy or ymd.*--date-order"),
        (["21-11-15", "22-06-15", "23-02-15"], {}, "dmy or ymd.*--date-order"),
        ([1700000000000, 1700000100, 1700000200], {}, "2 in seconds and 1 in milliseconds.*--time-unit"),
        (["1700000000000", "1700000100", "1700000200"], {}, "mix units"),
        ([0, 1700000000000, 1700000000001], {"max_gap": "30min"}, "1800000 if they are milliseconds"),
        ([1, 2, 3], {"session_gap": "1h"}, "--session-gap.*plain numbers"),
        (["Dec 31 09:00:00", "Jan  1 08:00:00", "Jan  2 08:00:00"], {}, "no year.*--time-format"),
        ([1, 2, 3], {"max_gap": "1M"}, "months or minutes"),
        ([1, 2, 3], {"time_format": "yyyy-MM-dd"}, "strptime pattern"),
        ([1, 2, 3], {"time_format": "%Y-%W"}, "weekday"),
        ([1, 2, 3], {"time_format": "%Y", "time_unit": "s"}, "exclude each other"),
        ([20240101, 20240231, 2024011], {"time_format": "%Y%m%d"}, "2 rows have an unreadable"),
    ],
)
def test_times_that_could_be_misread_are_refused(cells, options, message):
    with pytest.raises(InputError, match=message):
        prepared(table_of(cells), **options)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["11.2023", "02.2024", "3.2024"], {}, "read as a month and a year"),
        ([1.2023, 2.2024, 11.2023], {}, "sorted as numbers.*--time-format"),
        (["Feb 29 09:00:00", "Mar  1 08:00:00", "Mar 10 07:00:00"], {}, "no year"),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {"max_gap": "30min"}, "less than a day"),
        ([1, 2, 3], {"exclude": ["A"]}, "exclude names items that are not in the data: 'A'"),
        ([1, 2, 3], {"decimal_mark": ","}, "decimal_mark.*unused"),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {"date_order": "dmy"}, "date_order.*unused"),
        (["2024-01-01", "2024-01-02", "2024-01-03"], {"time_unit": "s"}, "time_unit.*unused"),
        ([date(2024, 1, day) for day in (1, 2, 3)], {"time_format": "%Y"}, "time_format.*unused"),
        ([1, 2, 3], {"item_separator": ";"}, "item_separator.*unused"),
        ([1, 2, 3], {"on_missing_utility": "zero"}, "on_missing_utility.*unused"),
        ([1, 2, 3], {"on_negative_utility": "zero"}, "on_negative_utility.*unused"),
    ],
)
def test_a_doubt_or_an_unused_option_is_warned_of(cells, options, message):
    with pytest.warns(RscWarning, match=message):
        assert steps(table_of(cells), **options) == IN_ORDER


@pytest.mark.parametrize("word", ["(not set)", "Undefined", "anonymous"])
@pytest.mark.parametrize("ids", ["sequence", ["sequence", "order"]])
def test_an_id_that_stands_for_nobody_is_warned_of(word, ids):
    with pytest.warns(RscWarning, match=f"2 rows have the id '{re.escape(word)}'"):
        prepared(events_table([(word, 1, "a", 1), (word, 2, "b", 1), ("Nat", 1, "a", 1)]), sequence_col=ids)


def test_blank_and_negative_utilities_can_count_as_zero():
    table = events_table([(1, 1, "a", ""), (1, 2, "b", "-2.5"), (1, 3, "c", "3"), (1, 4, "d", "x"), (1, None, "e", "")])
    options = {"utility_col": ["utility"] * 2, "on_missing_utility": "zero", "on_invalid": "drop"}
    assert read(table, **options) == {1: [(0, "a", 0), (1, "c", 9)]}
    summary = rsc.mine(table, on_negative_utility="zero", top_k=1, **options).summary
    assert (summary.events, summary.total_utility) == (3, 9)
    assert summary.zeroed_rows == {"missing_utility": 1, "negative_utility": 1}
    assert summary.dropped_rows == {"missing_order": 1, "unreadable_utility": 1}


def test_two_spellings_of_an_accent_are_one_item_and_one_spelling_is_kept():
    table = events_table([(1, 1, COMPOSED, 1), (1, 1, DECOMPOSED, 2), (1, 2, "the\u0301", 1)])
    assert read(table) == {1: [(0, COMPOSED, 3), (1, "the\u0301", 1)]}
    assert steps(table, exclude=[DECOMPOSED]) == {1: [["the\u0301"]]}
    assert read(table[1:2], external_utility={COMPOSED: 2}) == {1: [(0, DECOMPOSED, 4)]}
    assert rsc.evaluate(rsc.mine(table, top_k=1), table[1:])["support"].to_pylist() == [1]


@pytest.mark.parametrize("call", [rsc.evaluate, rsc.recommend])
def test_applying_rules_counts_dropped_rows_and_is_quiet_about_inherited_options(call):
    result = rsc.mine(table_of(utility=["1", "1", "1"]), top_k=1, on_invalid="drop", exclude="c", decimal_mark=".")
    with pytest.warns(RscWarning, match="Dropped 1 of 2 rows.*1 missing order"):
        assert len(call(result, events_table([(1, 1, "a", 1), (1, None, "b", 1)]))) == 1
    with pytest.warns(RscWarning, match="task_memory.*unused"):
        call(result, table_of(), task_memory="1m")


@pytest.mark.parametrize(
    ("cells", "pattern"),
    [
        (["31122023", "01022024", "02022024"], "%d%m%Y"),
        ([12312023, 1152024, 1162024], "%m%d%Y"),
        (["112023", "022024", "032024"], "%m%Y"),
    ],
)
def test_numbers_that_look_like_dates_with_the_year_last_are_warned_of(cells, pattern):
    table = pa.table({"sequence": [1] * 3, "order": cells, "item": list("abc"), "utility": [1] * 3})
    with pytest.warns(RscWarning, match=f"--time-format {pattern}"):
        steps(table)
    assert steps(table, time_format=pattern) == IN_ORDER


@pytest.mark.parametrize(
    ("cells", "mixed"),
    [(["Rp100", "$2", "3"], r"\$ Rp"), (["USD 1", "2 eur", "1e3"], r"\$ €"), (["US$1", "2 USD", "$3"], None)],
)
def test_currencies_in_letters_count_among_mixed_ones(cells, mixed):
    with pytest.warns(RscWarning, match=rf"mixes currencies \({mixed}\)") if mixed else warnings.catch_warnings():
        if not mixed:
            warnings.simplefilter("error")
        assert prepared(table_of(utility=cells))[1].valid_rows == 3
