"""`inspect` never guesses an order or a shape against the evidence."""

from datetime import datetime, timedelta

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark.cli import main
from rsc_spark.ingest.guessing.sampling import sample_size
from tests.support.engines import on
from tests.support.expected_warnings import may_warn

STEPS = ["wake", "eat", "sleep"]
EVENING = datetime(2024, 6, 14, 22, 5)
LATE = datetime(2024, 6, 14, 20)


def log(columns, *, start=EVENING, step=timedelta(minutes=70), newest_first=False, key="user", item="event"):
    """Twelve people take `STEPS` in turn. Each of `columns` is a strftime pattern, or a function of the time."""
    rows = [
        (f"u{person}", name, start + timedelta(days=person) + at * step)
        for person in range(12)
        for at, name in enumerate(STEPS)
    ][:: -1 if newest_first else 1]
    ids, items, times = zip(*rows, strict=True)
    cells = {name: [how(at) if callable(how) else f"{at:{how}}" for at in times] for name, how in columns.items()}
    return pa.table({key: ids, item: items} | cells)


def minutes(at):
    return (at - EVENING) // timedelta(minutes=1)


def pairs(table, options, engine=rsc):
    rules = engine.mine(table, **options | {"max_length": 2}).rules.to_pylist()
    return {(*rule["antecedent"], *rule["consequent"]) for rule in rules}


FORWARDS = {("wake", "eat"), ("wake", "sleep"), ("eat", "sleep")}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        {"date": "%Y-%m-%d", "time": "%H%M"},
        {"date": "%Y-%m-%d", "time": "%H.%M"},
        {"date": "%y%m%d", "time": "%H%M%S"},
        {"date": lambda at: at.date(), "time": lambda at: 100 * at.hour + at.minute},
        {"date": "%Y%m%d", "hour_of_day": "%H"},
        {"date": "%d.%m.%Y", "hour": "%H", "minute": "%M"},
        {"yr": "%Y", "mon": "%B", "dd": "%d", "tod": "%Hh%M"},
        {"Month": "%b", "Date": "%d", "Time": "%H:%M:%S"},
        {"year": "%Y", "month": "%m", "day_of_month": "%d", "time": "%H%M"},
    ],
)
@may_warn("The times in column 'Month' have no year")
def test_all_parts_of_a_time_are_used(columns, newest_first):
    table = log(columns, newest_first=newest_first)
    options = rsc.inspect(table).options
    assert options["order_col"] == list(columns)
    assert pairs(table, options) == FORWARDS


def test_the_finest_time_is_preferred_and_a_step_number_breaks_ties():
    assert rsc.inspect(log({"order_date": "%Y-%m-%d", "zzz": "%Y-%m-%d %H:%M"})).options["order_col"] == "zzz"
    assert rsc.inspect(log({"date": "%Y-%m-%d", "step": minutes})).options["order_col"] == ["date", "step"]


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"Logged": "%Y-%m-%d at about %H:%M or so"}, {"newest_first": True}, "'Logged' looks like times.*be read"),
        ({"seen": lambda at: f"{99999 - minutes(at)} min ago"}, {"newest_first": True}, "'seen' looks like times"),
        ({"date": "%Y-%m-%d", "time": "%H o'clock %M"}, {}, "'date' is not the whole time. Column 'time'"),
        ({"date": "%Y-%m-%d", "zzz": "%H%M"}, {}, "'date' is not the whole time. Column 'zzz'"),
        ({"date": "day %j", "time": "%H:%M"}, {}, "'time' is not the whole time. Column 'date'"),
        ({"date": "day %j", "time": "%H%M"}, {}, "'time' is not the whole time. Column 'date'"),
        ({"dow": "%a", "time": "%H:%M"}, {}, "'time' is not the whole time. Column 'dow'"),
        ({"date": "%Y-%m-%d", "time": "%I:%M", "half": "%p"}, {}, "needs the AM or PM of column 'half'"),
        ({"time": "%H:%M"}, {}, "pass midnight"),
        ({"time": "%H:%M"}, {"newest_first": True}, "pass midnight"),
        ({"month": "%m", "day": "%d"}, {"start": datetime(2024, 12, 25), "step": timedelta(1)}, "pass New Year"),
        ({"date": "%Y-%m-%d"}, {"step": timedelta(0)}, "all rows of one 'user' have the same"),
        ({"event_id": minutes}, {"newest_first": True}, "'event_id' falls from row to row"),
        ({"date": "%Y-%m-%d"}, {"step": timedelta(0), "key": "Order ID", "item": "sku"}, "one basket.*customer"),
        ({"line": minutes}, {"key": "invoice", "item": "sku"}, "one basket.*--order-col 'line'"),
        ({"rating": lambda at: at.hour % 5}, {"item": "movie"}, "one 'rating' of each of its items"),
        ({"eventdate": "%Y-%m-%d", "timeframe": minutes}, {}, "not the whole time. Column 'timeframe'"),
        (
            {"date": "%Y-%m-%d", "zzz": lambda at: at.hour},
            {"step": timedelta(hours=2), "start": LATE},
            "by column 'zzz'",
        ),
        ({"date": "%d%m%Y", "time": "%H%M"}, {}, "dates as digits.*%d%m%Y"),
        ({"time": "%H%M"}, {}, "pass midnight"),
        ({"month": "%b", "time": "%H:%M"}, {}, "lacks the day"),
        ({"time": "%Y-%m-%d %I:%M"}, {"start": datetime(2024, 6, 14, 11)}, "lost its AM and PM"),
        ({"days_ago": lambda at: 99999 - minutes(at)}, {"newest_first": True}, "count backwards"),
        ({"zzz": lambda at: 45000 + minutes(at) / 1440}, {"newest_first": True}, "'zzz' looks like times"),
        ({}, {"key": "invoice", "item": "sku"}, "one basket.*--no-order"),
    ],
)
def test_an_order_against_the_evidence_is_refused(columns, settings, message):
    with pytest.raises(rsc.InputError, match=message):
        rsc.inspect(log(columns, **settings))


def test_rows_that_are_sorted_by_item_are_not_taken_to_be_in_order():
    rows = [(user, movie) for user in range(9) for movie in range(user, 60, 3)]
    with pytest.raises(rsc.InputError, match="sorted by the item, 'movie'"):
        rsc.inspect(pa.table(list(zip(*rows, strict=True)), ["user", "movie"]))


def test_a_status_that_changes_is_the_item_and_a_category_that_does_not_is_doubted():
    table = log({"time": minutes}, key="Order Nr.", item="Status")
    table = table.append_column("Channel", pa.array([f"channel {row // 3 % 4}" for row in range(36)]))
    assert rsc.inspect(table).options["item_col"] == "Status"
    notes = " ".join(rsc.inspect(table.drop(["Status"])).notes)
    assert "'Channel', never changes within a sequence" in notes
    assert "The trial found no rule" in notes


def test_an_id_of_the_row_with_a_few_duplicates_is_not_the_sequence_id():
    table = pa.table({"LogId": [*range(199), 0], "time": range(200), "event": [f"e{row % 7}" for row in range(200)]})
    with pytest.raises(rsc.InputError, match="No column looks like the sequence id"):
        rsc.inspect(table)


def test_counts_and_page_assets_are_doubted():
    table = pa.table({"session_hits": [1, 1, 2, 2], "time": range(4), "path": ["/", "/site.css?v=2"] * 2})
    notes = " ".join(rsc.inspect(table).notes)
    assert "'session_hits', whose numbers may be counts" in notes
    assert "50% of the events are images, styles or scripts" in notes


def test_lines_that_were_not_split_into_columns_are_named_as_such():
    with pytest.raises(rsc.InputError, match="aligned with spaces"):
        rsc.inspect(pa.table({"1": [f"{row % 3}  {row}  tent" for row in range(30)]}))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "how", ["%Y-%m-%d %H:%M:%S +0000 UTC", lambda at: f"{at:%Y%m%d}-10:20:01:{at.microsecond // 1000}"]
)
def test_the_times_of_logs_are_the_order(how, newest_first):
    step = timedelta(seconds=1, milliseconds=70)
    table = log({"Logged": how}, start=EVENING + step, step=step, newest_first=newest_first)
    found = rsc.inspect(table)
    assert pairs(table, found.options) == FORWARDS
    assert ["The rows run from the highest" in note for note in found.notes] == [True] * newest_first


def test_ties_in_a_log_are_pointed_out():
    assert "happened, pass --ties rows" in str(rsc.inspect(log({"date": "%Y-%m-%d"})))
    assert "reverse them before" in str(rsc.inspect(log({"date": "%Y-%m-%d"}, newest_first=True)))
    assert not rsc.inspect(log({"date": "%Y-%m-%d"}, item="product")).notes


def test_the_statuses_of_a_persons_orders_are_not_items():
    with pytest.raises(rsc.InputError, match="No column looks like the item"):
        rsc.inspect(log({"time": minutes}, item="status"))


def test_measurements_are_no_utility_and_a_counter_may_be_a_rank():
    found = rsc.inspect(log({"seq_num": minutes, "value": lambda at: at.hour, "unit": "%a/l"}))
    assert found.options["utility_col"] is None
    assert "measurements in several units" in str(found)
    assert "'seq_num' is taken to number the steps in time" in str(found)


def test_of_two_unnamed_columns_of_numbers_the_first_is_the_id():
    rows = range(2000)
    table = pa.table({"1": [row % 150 for row in rows], "2": [row * 37 % 211 for row in rows]})
    options = rsc.inspect(table.append_column("3", pa.array([880_000_000 + row for row in rows]))).options
    assert (options["sequence_col"], options["item_col"]) == ("1", "2")


def test_an_order_that_was_given_is_only_commented_on():
    table = log({"date": "%Y-%m-%d", "time": "%H:%M"}, newest_first=True)
    assert "'date' is not the whole time" in str(rsc.inspect(table, order_col="date"))
    assert "--no-order mines backwards" in str(rsc.inspect(table, order_col=None))


def test_times_that_only_a_given_pattern_reads_are_the_order():
    pattern = "%Y-%m-%d at about %H:%M or so"
    table = log({"Logged": pattern}, newest_first=True)
    assert pairs(table, rsc.inspect(table, time_format=pattern).options) == FORWARDS


def test_durations_and_birthdays_do_not_stand_in_the_way_of_the_row_order():
    found = rsc.inspect(log({"time_on_page": lambda at: minutes(at) % 7, "birth_date": "1990-05-17"}))
    assert found.options["order_col"] is None
    assert "Not used: 'birth_date'" in str(found)


def test_a_time_that_disagrees_with_the_order_is_named():
    table = log({"time": "%Y-%m-%d %H:%M", "zzz": lambda at: EVENING - (at - EVENING)})
    assert "Column 'zzz' puts the rows in another order than 'time'" in str(rsc.inspect(table))


@pytest.mark.parametrize("baskets", [[[2, 4], [1], [3]], [52, 51, 53]])
def test_unnamed_numbers_that_rise_in_each_sequence_are_its_times(engine, baskets):
    rows = [(key, 10 * at + key % 4, basket) for key in range(20) for at, basket in enumerate(baskets)]
    table = pa.table(list(map(list, zip(*rows, strict=True))), ["0", "1", "2"])
    options = engine.inspect(table).options
    assert [options[role] for role in ("sequence_col", "order_col", "item_col")] == ["0", "1", "2"]


PATHS = [("home", "search", "cart"), ("search", "cart", None), ("home", "cart", "home")] * 4


def paths(names, ids=range(12)):
    return pa.table([[f"c{each}" for each in ids], *map(list, zip(*PATHS, strict=True))], ["customer", *names])


def one_hot(yes, no):
    flags = {
        name: [yes if row % 3 == at else no for row in range(36)] for at, name in enumerate(["tent", "gas", "mat"])
    }
    return log({"date": "%Y-%m-%d %H:%M"} | {name: lambda _, cells=cells: cells.pop() for name, cells in flags.items()})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (paths(["step1", "step2", "step3"]), "steps are in the columns 'step1', 'step2', 'step3'"),
        (paths(["Page 1", "Page 2", "Page 3"]), "steps are in the columns 'Page 1'"),
        (paths(["a", "b", "c"]), "steps are in the columns 'a', 'b', 'c'"),
        (
            paths(["item_1", "item_2", "item_3"], [0, 1, 2] * 4),
            "items of each row are spread over the columns 'item_1'",
        ),
        *(
            (one_hot(*marks).drop(["event"]), "The items are columns: each of 'tent', 'gas', 'mat'")
            for marks in [(1, 0), (True, False), ("yes", ""), (3, None)]
        ),
    ],
)
def test_items_that_are_spread_over_columns_are_named_as_such(table, message):
    with pytest.raises(rsc.InputError, match=message):
        rsc.inspect(table)


def test_flags_beside_a_column_of_items_are_passed_over():
    assert rsc.inspect(one_hot(1, 0)).options["item_col"] == "event"


def test_mine_says_what_the_shape_is_if_such_columns_are_named(engine):
    steps, options = ["step1", "step2", "step3"], {"utility_col": None, "top_k": 3, "min_confidence": 0}
    with pytest.raises(rsc.InputError, match="joined into one item. Each row is a whole sequence"):
        engine.mine(paths(steps), sequence_col="customer", item_col=steps, **options)
    with pytest.warns(rsc.RscWarning, match="joined into one item. The items are columns"):
        engine.mine(one_hot(1, 0), sequence_col="user", order_col="date", item_col=["tent", "gas"], **options)


def repairs(name, start="start", end="complete"):
    events = [("Repair", start), ("Call", start), ("Call", end), ("Repair", end)]
    rows = [(case, at, *event) for case in range(6) for at, event in enumerate(events)]
    return pa.table(list(map(list, zip(*rows, strict=True))), ["case", "time", "activity", name])


@pytest.mark.parametrize("table", [repairs("lifecycle:transition"), repairs("status", "STARTED", "FINISHED")])
def test_the_start_and_the_end_of_an_activity_are_different_items(engine, table):
    found = engine.inspect(table)
    assert (found.options["item_col"], found.repeat_share) == (["activity", table.column_names[-1]], 0)


def test_a_lifecycle_of_one_value_is_no_part_of_the_item():
    assert rsc.inspect(repairs("lifecycle:transition", "complete")).options["item_col"] == "activity"


@pytest.mark.filterwarnings("always:Column 'lifecycle")
def test_the_mine_command_warns_of_starts_and_ends_in_xes(tmp_path, capsys):
    event = '<event><string key="item" value="{}"/><string key="lifecycle:transition" value="{}"/></event>'
    trace = "".join(event.format(name, kind) for name in "ab" for kind in ("start", "complete"))
    (tmp_path / "log.xes").write_text("<log>" + f"<trace>{trace}</trace>" * 2 + "</log>")
    flags = "--sequence-col case:concept:name --no-order --no-utility --top-k 1 --min-support 2 --min-confidence 0"
    main(["mine", str(tmp_path / "log.xes"), "-o", str(tmp_path / "rules"), *flags.split()])
    assert "one activity counts as two events" in capsys.readouterr().err


def sales(rows):
    cells = [(f"c{row // 3}", f"2024-01-{row % 3 + 13}", STEPS[row % 3], str(row % 3 + 1)) for row in range(rows)]
    return [dict(zip(("customer", "date", "product", "amount"), row, strict=True)) for row in cells]


@pytest.mark.parametrize(
    ("first", "last", "note"),
    [
        ([{"customer": "id", "date": "yyyy-mm-dd", "product": "name", "amount": "EUR"}], [], "a row of units"),
        ([], [{"customer": "Grand Total", "amount": "12"}], "a row of totals ('Grand Total', '12')"),
        ([], [{"amount": "12"}], "a row of totals ('12')"),
    ],
)
def test_rows_of_units_and_totals_are_named(first, last, note):
    found = rsc.inspect(pa.Table.from_pylist([*first, *sales(6), *last]))
    assert note in found.notes[0]
    assert found.options["utility_col"] == ["amount"]
    assert not rsc.inspect(pa.Table.from_pylist(sales(6))).notes


def test_a_short_line_of_totals_is_named(tmp_path):
    lines = [",".join(sales(1)[0]), *(",".join(row.values()) for row in sales(30)), "Total,60"]
    (tmp_path / "sales.csv").write_text("\n".join(lines))
    assert "a row of totals" in rsc.inspect(tmp_path / "sales.csv").notes[0]


@on("local", slow="spark")
def test_the_totals_of_a_large_table_are_in_its_sample(engine):
    table = pa.Table.from_pylist([*sales(2 * sample_size(4) + 7), {"customer": "Total", "amount": "999999"}])
    assert "a row of totals" in str(engine.inspect(table))


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([{"date": "2024-02-13", "amount": "0"}] * 900, "Sequence 'bot' has 900 events, 90% of all"),
        ([{"date": "2024-02-13", "amount": "1800"}], "Sequence 'bot' has 90% of all utility"),
    ],
)
def test_a_sequence_that_dominates_is_named(engine, rows, note):
    extra = [row | {"customer": "bot", "product": f"p{at % 450}"} for at, row in enumerate(rows)]
    extra = [row | {"date": f"2024-02-{13 + at // 450}"} for at, row in enumerate(extra)]
    assert note in str(engine.inspect(pa.Table.from_pylist([*sales(99), *extra])))


def test_advice_on_a_dominant_sequence_names_no_option_that_is_in_use():
    def notes(events, **options):
        bot = [
            {"customer": "bot", "date": f"2024-02-{13 + at // 200}", "product": f"p{at % 200}"} for at in range(events)
        ]
        return " ".join(rsc.inspect(pa.Table.from_pylist([*sales(99), *bot]), utility_col=None, **options).notes)

    assert "--session-gap" in notes(600)
    assert "--session-gap" not in notes(600, session_gap="2d")
    assert "--no-utility" not in notes(300)


@pytest.mark.parametrize("names", [["utility"], ["price", "quantity"]])
def test_a_utility_of_zeros_is_not_suggested(engine, names):
    table = log({"time": minutes, names[0]: lambda _: 0} | dict.fromkeys(names[1:], lambda _: 1))
    found = engine.inspect(table)
    assert (found.options["utility_col"], found.total_utility) == (None, 36)
    assert any(names[0] in note and " 0" in note for note in found.notes)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("date", "%d.%m"), ("date", "%m%d"), ("timestamp", "%d%m%Y%H%M"), ("time", "%m%d%Y%H%M%S")],
)
def test_digits_that_do_not_sort_as_their_times_do_are_refused(name, pattern):
    table = log({name: pattern}, start=datetime(2023, 12, 20, 9), step=timedelta(days=6))
    with pytest.raises(rsc.InputError, match=f"--time-format: .*{pattern}"):
        rsc.inspect(table)


def test_a_zone_that_changes_within_a_sequence_is_named():
    table = log({"time": "%Y-%m-%d %H:%M", "offset": lambda at: "-05:00" if at.hour == 23 else "+01:00"})
    assert "time zone in column 'offset'" in str(rsc.inspect(table))


def test_the_ticks_of_dotnet_are_not_taken_for_nanoseconds():
    options = rsc.inspect(log({"time": lambda at: (at - datetime.min) // timedelta(microseconds=1) * 10})).options
    assert options["order_col"] == "time"
    assert "time_unit" not in options


def test_revenue_is_the_utility_though_the_other_events_of_a_day_are_all_worth_nothing():
    table = log({"date": "%Y-%m-%d", "revenue": lambda at: 0 if at.hour else 3 * at.day})
    assert rsc.inspect(table).options["utility_col"] == ["revenue"]


def test_the_number_of_a_persons_visit_is_no_sequence_id():
    rows = range(30)
    table = pa.table(
        {"visitorId": [f"v{row}" for row in rows], "visitNumber": [row % 6 + 1 for row in rows]}
        | {"time": [EVENING + timedelta(hours=row) for row in rows], "page": [STEPS[row % 5 % 3] for row in rows]}
    )
    with pytest.raises(rsc.InputError, match="No column looks like the sequence id"):
        rsc.inspect(table)


def test_unnamed_numbers_are_the_id_of_the_codes_after_them():
    rows = range(600)
    columns = {"1": list(rows), "2": [row * 7 % 59 for row in rows], "3": [f"p{row * row % 37}" for row in rows]}
    options = rsc.inspect(pa.table(columns)).options
    assert (options["sequence_col"], options["item_col"]) == ("2", "3")


def test_records_in_text_are_no_sequence_id():
    table = log({"time": "%Y-%m-%d %H:%M", "device": lambda at: f'{{"os": "v{at.day % 7}", "mobile": true}}'})
    with pytest.raises(rsc.InputError, match="No column looks like the sequence id"):
        rsc.inspect(table.drop_columns("user"))
