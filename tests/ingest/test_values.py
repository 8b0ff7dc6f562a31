"""Values as people have them: numbers, times, invalid rows, and pandas and Polars types."""

import os
import random
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction

import pyarrow as pa
import pytest

from rsc_spark import InputError, RscWarning
from rsc_spark.ingest.readers.read_table import read_table
from rsc_spark.ingest.values import numbers
from rsc_spark.ingest.values.times import read_times
from rsc_spark.options.definitions import InputOptions
from tests.support.cases import RETAIL_COLUMNS, events_table
from tests.support.prepared import as_lists, prepared, reaches, read
from tests.support.seeds import seeds
from tests.support.value_forms import ARROW_ORDERS, DIRTY_COUNTS, DIRTY_ROWS, ORDERS, UTILITIES, table_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def utilities(table, **options):
    return [event[2] for event in read(table, **options)[1]]


def items(table, **options):
    return "".join(event[1] for event in read(table, **options)[1])


def fractions(text):
    return [Fraction(number) for number in text.split()]


@pytest.mark.parametrize("form", ORDERS | ARROW_ORDERS)
def test_orders_sort_and_measure_as_what_they_mean(form):
    cells, gap = (ORDERS | ARROW_ORDERS)[form]
    assert items(table_of(cells)) == "abc"
    assert as_lists(*prepared(table_of(cells), max_gap=gap))[1] == [
        (0, "a", 1, 0),
        (1, "b", 1, 2),
        (2, "c", 1, 2),
    ]
    exactly = InputOptions(max_gap=gap).max_gap
    less = exactly * Decimal("0.999999") if isinstance(exactly, Decimal) else f"{exactly.nanoseconds - 1}ns"
    assert reaches(table_of(cells), max_gap=less) == [0, 1, 2]


@pytest.mark.parametrize("form", UTILITIES)
def test_utilities_are_the_numbers_they_mean(form):
    cells, meant = UTILITIES[form]
    assert utilities(table_of(utility=cells)) == fractions(meant)


@pytest.mark.parametrize(
    ("cells", "message", "option", "readings"),
    [
        (
            ["03/04/2024", "04/03/2024", "05/05/2024"],
            "ambiguous.*dmy or mdy",
            "date_order",
            {"dmy": "bac", "mdy": "abc"},
        ),
        (
            ["24/03/15", "24/03/02", "23/12/30"],
            "ambiguous.*dmy or ymd",
            "date_order",
            {"dmy": "bac", "ymd": "cba"},
        ),
        (["1,234", "2", "10"], "ambiguous.*'1,234'", "decimal_mark", {",": "abc", ".": "bca"}),
    ],
)
def test_true_ambiguity_names_the_flag_that_decides_it(cells, message, option, readings):
    with pytest.raises(InputError, match=f"{message}.*--{option.replace('_', '-')}"):
        prepared(table_of(cells), on_invalid="drop")
    assert {value: items(table_of(cells), **{option: value}) for value in readings} == readings


@pytest.mark.parametrize(
    ("cells", "message", "option"),
    [
        (
            ["13/01/2024", "01/13/2024", "14/01/2024"],
            "'13/01/2024'.*'01/13/2024'.*--date-order",
            {"date_order": "dmy"},
        ),
        (["1.5", "2,5", "3"], "'1.5'.*'2,5'.*--decimal-mark", {"decimal_mark": "."}),
    ],
)
def test_two_conventions_in_a_column_are_refused_until_one_is_chosen(cells, message, option):
    with pytest.raises(InputError, match=message):
        prepared(table_of(cells), on_invalid="drop")
    assert items(table_of(cells), on_invalid="drop", **option) == "ac"


def test_another_column_can_decide_the_decimal_mark():
    table = table_of(utility=["1.000", "2", "3"]).append_column("price", pa.array(["0,5"] * 3))
    assert utilities(table, utility_col=["utility", "price"]) == fractions("500 1 1.5")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (table_of(utility=["1.234", "2", "3"]), "'1.234' is read as a decimal mark.*--decimal-mark"),
        (table_of(utility=["$1", "€2", "3"]), "mixes currencies"),
        (table_of(["2024-01-01 09:00", "2024-01-01 11:00+01:00", "2024-01-01 10:30"]), "read as UTC"),
    ],
)
def test_a_likely_reading_is_taken_with_a_warning(table, message):
    with pytest.warns(RscWarning, match=message):
        assert items(table) == "abc"


def test_excluded_rows_are_neither_evidence_nor_invalid():
    table = table_of(["never", "2", "3"], ["0,0000001", "1.5", "2"])
    database, facts = prepared(table, exclude=["a"])
    assert (database.ult.utilities.tolist(), facts.scale, facts.dropped_rows) == ([15, 20], 1, {})


@pytest.mark.parametrize(
    ("form", "gap", "message"),
    [
        ("epoch seconds", "7d", "604800 if they are seconds"),
        ("iso", 7, "needs a unit"),
        ("timestamps", 7, "'7d'"),
    ],
)
def test_a_gap_in_the_wrong_units_is_refused(form, gap, message):
    with pytest.raises(InputError, match=message):
        prepared(table_of(ORDERS[form][0]), max_gap=gap)


def test_the_machines_zone_and_locale_change_nothing():
    script = (
        "import locale, contextlib\n"
        "with contextlib.suppress(locale.Error): locale.setlocale(locale.LC_ALL, '')\n"
        "from tests.support.value_forms import *; from tests.support.prepared import *\n"
        "print({str(prepared(table_of(c), max_gap=g)[0].ult) for c, g in ORDERS.values()})"
    )
    environment = os.environ | {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3", "LC_ALL": "de_DE.UTF-8"}
    printed = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert printed.stdout.strip() == str({str(prepared(table_of([0, 5, 6]), max_gap=1)[0].ult)})


def test_times_agree_with_datetime():
    rng, epoch = random.Random(1), datetime(1970, 1, 1, tzinfo=timezone.utc)
    styles = {
        "%Y-%m-%dT%H:%M:%S.%f%z": None,
        "%m/%d/%Y %I:%M:%S.%f %p %z": "mdy",
        "%d.%m.%Y %H:%M:%S,%f%z": "dmy",
        "%a, %d %b %Y %H:%M:%S.%f %z": None,
    }
    for style, order in styles.items():
        sinces = [timedelta(microseconds=rng.randint(-(10**15), 3 * 10**15)) for _ in range(500)]
        zones = [timezone(timedelta(minutes=15 * rng.randint(-48, 56))) for _ in sinces]
        texts = [(epoch + since).astimezone(zone).strftime(style) for since, zone in zip(sinces, zones, strict=True)]
        for extra in ([], ["soon"]):  # with it, the short cut for ISO cannot be taken
            found = read_times(pa.array(texts + extra, pa.large_string()), order)
            assert found.nanoseconds[:500].tolist() == [s // timedelta(microseconds=1) * 1000 for s in sinces]
            assert found.dated.tolist() == [True] * 500 + [False] * len(extra)


def test_mangled_values_read_the_same_alone_as_among_others():
    """Each batch takes short cuts that depend on its other values; none may change a reading."""
    rng = random.Random(2)
    samples = [cell for cells, _ in (*ORDERS.values(), *UTILITIES.values()) for cell in cells if isinstance(cell, str)]

    def mangled(text):
        at = rng.randrange(len(text) + 1)
        return text[:at] + rng.choice(["", "", *"0123456789-+.,:/ eETZ(€é\0\n٣"]) + text[at + rng.randint(0, 2) :]

    texts = pa.array([mangled(rng.choice(samples)) for _ in seeds(600, quick=150)], pa.large_string())
    readers = (
        lambda t: numbers.to_decimals(t, "."),
        lambda t: numbers.to_decimals(t, ","),
        lambda t: read_times(t, "dmy")[:3],
    )
    for reader in readers:
        together = list(zip(*(part.tolist() for part in reader(texts)), strict=True))
        assert [tuple(part[0] for part in reader(texts[at : at + 1])) for at in range(len(texts))] == together


def test_products_are_exact_and_round_half_to_even():
    for seed in seeds(150, quick=40):
        rng = random.Random(seed)
        decimals, width = rng.choice([0, 1, 2, 6]), rng.choice([1, 2, 3, 12, 25])
        columns = {
            name: [Decimal(f"{rng.randrange(10**width)}e{rng.randint(-width - 2, 3 - width)}") for _ in "abc"]
            for name in rng.sample("xyz", rng.randint(1, 3))
        }
        exact = [Fraction(1)] * 3
        table = table_of().take([1, 2, 0])
        for name, cells in columns.items():
            exact = [product * Fraction(cell) for product, cell in zip(exact, cells, strict=True)]
            table = table.append_column(name, pa.array(map(str, cells), pa.string()))
        rounded = [round(product, decimals) for product in exact]
        options = {"utility_col": list(columns), "utility_decimals": decimals, "decimal_mark": "."}
        if any(product and not kept for product, kept in zip(exact, rounded, strict=True)):
            with pytest.warns(RscWarning, match="rounds to zero.*--utility-decimals"):
                database, facts = prepared(table, **options)
        else:
            database, facts = prepared(table, **options)
        assert [event[2] for event in as_lists(database, facts)[1]] == rounded, seed
        assert facts.scale == 0 or (database.ult.utilities % 10).any()


def test_halves_round_to_the_even_neighbour():
    assert utilities(table_of(utility=[0.25, 0.35, 2.45]), utility_decimals=1) == fractions("0.2 0.4 2.4")


@pytest.mark.parametrize(
    ("cells", "fix"),
    [([1e14, 0.000001, 1], "to 4 or less"), ([2**61, 2**61, 0], "divide"), ([1e300, 1e-300, 1], "divide")],
)
def test_a_total_that_could_overflow_is_refused(cells, fix):
    with pytest.raises(InputError, match=f"utility_decimals.*{fix}"):
        prepared(table_of(utility=cells))


def test_the_largest_total_is_exact():
    assert utilities(table_of(utility=[2**61 - 2, 1, 0])) == [2**61 - 2, 1, 0]


def test_dropped_rows_are_counted_by_their_first_cause_and_na_is_an_item():
    database, facts = prepared(events_table(DIRTY_ROWS), on_invalid="drop")
    assert facts.dropped_rows == DIRTY_COUNTS
    assert as_lists(database, facts) == {"s": [(0, "NA", 1, None), (1, "null", 2, None)]}


def test_invalid_rows_are_explained_with_an_example_and_the_fix():
    with pytest.raises(InputError) as caught:
        prepared(events_table(DIRTY_ROWS))
    for part in ("15 of 17 rows", "2 rows have no sequence", "order='2024-02-30'", "--on-invalid drop"):
        assert part in str(caught.value)


def test_a_ragged_csv_row_is_invalid_for_that_cause(tmp_path):
    (tmp_path / "x.csv").write_text("sequence,order,item,utility\n1,1,a,1\n1,2,b,c,1\n1,3,d,1\n")
    table = read_table([str(tmp_path / "x.csv")])
    with pytest.raises(InputError, match=r"(?s)1 row has more or fewer fields.*line 3.*in quotes"):
        prepared(table)
    assert prepared(table, on_invalid="drop")[1].dropped_rows == {"malformed_row": 1}


def test_two_negative_factors_make_no_valid_row():
    table = table_of(utility=[-1.0, float("nan"), 2])
    assert prepared(table, utility_col=["utility"] * 2, on_invalid="drop")[1].dropped_rows == {
        "missing_utility": 1,
        "negative_utility": 1,
    }


def test_dropping_every_row_and_an_id_called_null_are_warned_of():
    with pytest.warns(RscWarning, match="Every row was dropped"):
        assert read(table_of(["Monday", "Tuesday", "Friday"]), on_invalid="drop") == {}
    with pytest.warns(RscWarning, match="2 rows have the id 'NULL'"):
        assert list(read(events_table([("NULL", 1, 1, 1), ("NULL", 2, 1, 1)]))) == ["NULL"]


@pytest.mark.parametrize(
    ("column", "cells"),
    [("order", [True] * 3), ("item", [date.min] * 3), ("utility", [[1]] * 3), ("sequence", [[1]] * 3)],
)
def test_a_column_of_the_wrong_type_is_named(column, cells):
    with pytest.raises(InputError, match=f"--{column}-col.* must hold .*'{column}'"):
        prepared(table_of().drop([column]).append_column(column, pa.array(cells)))


def test_external_utility_comes_as_a_mapping_a_table_or_a_file(tmp_path):
    pd = pytest.importorskip("pandas")
    prices = {"a": 1.234, "b": Decimal("0.5"), "c": 3, "unused": None}
    series = pd.Series({"a": 1.234, "b": 0.5, "c": 3})
    (tmp_path / "prices.csv").write_text("Product;Price\na;1,234\nb;0,50 €\nc;3\nc;3,0\n", encoding="utf-8")
    table = pa.table({"product": list("abc"), "price": series.tolist()})
    for lookup in (prices, series, series.to_frame(), table, table.to_pandas(), tmp_path / "prices.csv"):
        assert utilities(table_of(utility=[2, 2, 2]), external_utility=lookup) == fractions("2.468 1 6")
    assert read(events_table([(1, 1, 6, 9)]), external_utility={"6": 2}, utility_col=None) == {1: [(0, 6, 2)]}


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        ({"a": 1, "b": float("nan")}, "2 rows have an item that external_utility has no value for"),
        ({}, "3 rows have an item"),
        ({"a": 1, "b": 1, "c": -1}, "1 row has a negative"),
        ({"a": "cheap"}, "'a' the value 'cheap'"),
        (pa.table({"item": ["a", "a"], "price": [1, 2]}), "'a' two values, 1 and 2"),
        (table_of(), "must have two columns"),
    ],
)
def test_a_bad_external_utility_is_explained(lookup, message):
    with pytest.raises(InputError, match=message):
        prepared(table_of(), external_utility=lookup)


def test_pandas_categoricals_nullables_and_indexes():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(
        {
            "sequence": pd.array(["x", "x", None, "x"], "string"),
            "order": pd.to_datetime(["2024-01-10", "2024-01-02", "2024-01-01", None]).tz_localize("UTC"),
            "item": pd.Categorical(["b", "a", "a", "a"], categories=["unused", "b", "a"]),
            "utility": pd.array([1.1, 2, None, 4], "Float64"),
            "n": pd.array([2, 3, 1, None], "UInt8"),
            7: [object(), 1, "unused and of mixed types", None],
        }
    )
    for table in (frame, frame.set_index(["sequence", "order"])):
        found = read(table, utility_col=["utility", "n"], on_invalid="drop")
        assert found == {"x": [(0, "a", 6), (1, "b", Fraction("2.2"))]}


def test_pandas_objects_of_mixed_types_are_read_as_text():
    pd = pytest.importorskip("pandas")
    moments = [date(2024, 1, 1), datetime(2024, 1, 1, 10), datetime(2024, 1, 1, 9)]
    frame = pd.DataFrame({"sequence": 1, "order": pd.Series(moments, dtype=object), "item": [71053, "85123A", 7]})
    assert read(frame, utility_col=None) == {1: [(0, "71053", 1), (1, "7", 1), (2, "85123A", 1)]}


def test_whole_floats_and_decimals_are_integer_items():
    floats = events_table([(1.0, 1, 7.0, 1), (1.0, 2, 7.5, 1), (1.0, 3, float("nan"), 1), (1.0, 4, 1e15, 1)])
    database, facts = prepared(floats, on_invalid="drop")
    assert database.vocabulary == pa.array([7, 10**15])
    assert facts.dropped_rows == {"missing_item": 1, "unreadable_item": 1}
    assert read(events_table([(1, 1, Decimal("70.00"), 1)])) == {1: [(0, 70, 1)]}


def test_polars_frames_of_both_shapes():
    pl = pytest.importorskip("polars")
    events = pl.from_arrow(table_of(ORDERS["timestamps"][0], UTILITIES["decimals"][0]))
    events = events.with_columns(pl.col("item").cast(pl.Categorical))
    lists = events.sort("order").group_by("sequence").agg("item", "utility")
    wanted = {1: list(zip(range(3), "abc", fractions(UTILITIES["decimals"][1]), strict=True))}
    assert read(events) == read(events.lazy()) == read(lists) == wanted


def test_empty_tables_have_no_sequences():
    for kind in (pa.null(), pa.string(), pa.float64()):
        table = pa.table(dict.fromkeys(["sequence", "order", "item", "utility"], pa.chunked_array([], kind)))
        assert read(table, max_gap=1, repeats="max") == {}
    assert read(pa.table({"item": pa.chunked_array([], pa.list_(pa.list_(pa.int8())))}), utility_col=None) == {}


def test_what_is_no_table_says_what_to_pass():
    with pytest.raises(InputError, match=r"rsc\.read\('events.csv'\)"):
        prepared("events.csv")
    with pytest.raises(InputError, match="got list"):
        prepared([])


@pytest.mark.slow
def test_online_retail_explains_its_missing_customers_and_returns(data_dir):
    table = read_table([str(data_dir / "online-retail")])
    with pytest.raises(InputError, match=r"(?s)135,080 rows have no CustomerID.*8,905 rows have a negative"):
        prepared(table, **RETAIL_COLUMNS | {"on_invalid": "error"})
