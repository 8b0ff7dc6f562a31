"""Baskets, lists in cells, lists of times, compound columns, row order, sessions and positions."""

import random
from datetime import date, datetime
from itertools import pairwise

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from rsc_spark.data import codec
from rsc_spark.ingest.readers.dataframes import to_arrow
from rsc_spark.options.definitions import InputOptions
from tests.support.cases import events_table, random_rows
from tests.support.prepared import as_lists, prepare, prepared, reaches, read, steps
from tests.support.value_forms import table_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BASKETS = pa.table({"sequence": [1, 2, 1], "order": [9, 1, 5], "item": [["stove"], ["mat"], ["tent", "mat"]]})


def test_baskets_and_lists_of_times_read_as_their_events_do():
    for seed in range(40):
        rng = random.Random(seed)
        rows = random_rows(rng)
        options = {"max_gap": rng.choice([None, 2]), "session_gap": rng.choice([None, 3])}
        events = events_table(rows)
        wanted = as_lists(*prepared(events, **options))
        for shape, keys in (("baskets", ["sequence", "order"]), ("sequences", ["sequence"])):
            listed = [name for name in events.column_names if name not in keys]
            table = events.group_by(keys, use_threads=False).aggregate([(name, "list") for name in listed])
            table = table.rename_columns([name.removesuffix("_list") for name in table.column_names])
            assert as_lists(*prepared(table, shape=shape, **options)) == wanted, seed


def test_lists_are_baskets_when_ids_repeat_and_otherwise_sequences():
    assert steps(BASKETS) == {1: [["mat", "tent"], ["stove"]], 2: [["mat"]]}
    assert steps(BASKETS, order_col=None) == {1: [["stove"], ["mat", "tent"]], 2: [["mat"]]}
    with pytest.warns(RscWarning, match="order_col.*unused.*--shape baskets"):
        assert steps(BASKETS[1:]) == {1: [["tent"], ["mat"]], 2: [["mat"]]}
    with pytest.warns(RscWarning, match="1 row has the id of an earlier row.*overlaid"):
        assert steps(BASKETS.drop(["order"]))[1] == [["stove", "tent"], ["mat"]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BASKETS, {"shape": "events"}, "holds lists"),
        (table_of(), {"shape": "sequences"}, "--item-separator"),
        (BASKETS, {"order_col": "ordr"}, "Did you mean 'order'"),
        (pa.table({"sequence": [1, 1], "order": [1, 2], "item": [[[1], [2]], [[3]]]}), {}, "several steps"),
        (pa.table({"item": ["[[1, 2], [3]]"]}), {"item_separator": ","}, "nested list"),
        (pa.table({"item": [[1, 2]], "order": [[1]]}), {}, "times that do not line up"),
    ],
)
def test_a_shape_that_does_not_fit_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        steps(table, **options)


def test_a_result_remembers_its_shape_but_still_reads_events():
    result = rsc.mine(BASKETS, utility_col=None, top_k=5, min_confidence=0)
    assert (result.summary.shape, result.summary.options["shape"]) == ("baskets", None)
    one_basket = pa.table({"sequence": [7], "order": [1], "item": [["tent", "stove"]]})
    assert rsc.evaluate(result, one_basket)["support"].to_pylist() == [0, 0]
    assert rsc.recommend(result, one_basket, include_seen=True)["item"].to_pylist() == ["stove"]
    events = events_table([(7, 1, "tent", 1), (7, 2, "stove", 1)])
    measured = rsc.evaluate(result, events).to_pylist()
    assert {rule["antecedent"][0]: rule["support"] for rule in measured} == {"mat": 0, "tent": 1}


def test_lists_that_lack_the_times_of_mining_are_warned_of():
    table = pa.table({"item": [["a", "b"]], "time": [[0, 5]]})
    result = rsc.mine(table, order_col="time", utility_col=None, max_gap=9, top_k=1)
    with pytest.warns(RscWarning, match="no column 'time'.*max_gap"):
        assert rsc.evaluate(result, table.drop(["time"]))["support"].to_pylist() == [1]


@pytest.mark.parametrize(
    "options",
    [
        {"session_gap": "1h"},
        {"time_format": "%Y%m%d", "max_gap": 1},
        {"order_col": None, "session_gap": 1},
        {"item_separator": ",", "shape": "baskets"},
        {"sequence_col": ["sequence", "order"], "item_col": ["item", "order"]},
    ],
)
def test_an_empty_table_has_no_sequences_under_any_option(options):
    table = pa.table(dict.fromkeys(["sequence", "order", "item", "utility"], pa.chunked_array([], pa.string())))
    database, _ = prepare(table, InputOptions(**options), positions=True)
    assert (len(database.keys), len(database.positions)) == (0, 0)


def test_each_step_of_nested_lists_may_have_a_time():
    table = pa.table({"item": [[["a", "b"], ["c"], ["d"]]], "order": [[0, 5, 50]]})
    assert reaches(table, utility_col=None, max_gap=10) == [1, 1, 1, 2]


@pytest.mark.parametrize("basket", [list, set])
def test_baskets_of_numbers_and_text_stay_baskets(basket):
    pd = pytest.importorskip("pandas")
    items = [basket([1, "A"]), basket([2]), None, basket([float("nan"), "B"])]
    table = to_arrow(pd.DataFrame({"sequence": 1, "order": range(4), "item": items}))
    assert steps(table, on_invalid="drop") == {1: [["1", "A"], ["2"], ["B"]]}


def test_a_python_set_is_one_step():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"item": [{"tea", "jam"}, frozenset("ba"), ["y", "x"], [frozenset("qp"), {"a"}]]})
    assert steps(frame) == {0: [["jam", "tea"]], 1: [["a", "b"]], 2: [["y"], ["x"]], 3: [["p", "q"], ["a"]]}
    frame = pd.DataFrame({"sequence": 1, "order": [2, 1], "item": [{"bread"}, {"tea", "jam"}]})
    assert steps(frame) == {1: [["jam", "tea"], ["bread"]]}


@pytest.mark.parametrize(
    ("cell", "separator", "items"),
    [
        ("ad > mail>buy ", ">", ["ad", "mail", "buy"]),
        ("[3, 1]", ",", ["3", "1"]),
        ('["a, b", "c"]', ",", ["a, b", "c"]),
        ("['b', 'a']", ",", ["b", "a"]),
        ("[x] | [y]", "|", ["[x]", "[y]"]),
        ("b  a", " ", ["b", "a"]),
    ],
)
def test_a_separator_splits_cells(cell, separator, items):
    assert steps(pa.table({"item": [cell]}), item_separator=separator) == {0: [[item] for item in items]}


def test_utilities_and_times_are_split_with_the_items():
    table = pa.table({"item": ["a;b", "c;d", None, "e;f"], "utility": ["1;2", "3", "1", ""], "order": ["9;4"] * 4})
    options = {"item_separator": ";", "on_invalid": "drop"}
    assert prepared(table, **options)[1].dropped_rows == {"mismatched_utility": 2, "missing_item": 1}
    assert read(table, on_missing_utility="zero", **options) == {
        0: [(0, "b", 2), (1, "a", 1)],
        3: [(0, "f", 0), (1, "e", 0)],
    }


def test_lists_in_cells_are_pointed_out_and_names_with_commas_are_not():
    table = pa.table({"sequence": [1, 1, 2], "order": [1, 2, 1], "item": ["tea, jam", "bread", "jam, tea"]})
    assert steps(table, item_separator=",") == {1: [["jam", "tea"], ["bread"]], 2: [["jam", "tea"]]}
    with pytest.warns(RscWarning, match="seems to hold lists.*--item-separator ','"):
        assert steps(table)[2] == [["jam, tea"]]
    assert steps(table.set_column(2, "item", pa.array(["mug, red", "mug", "cup, red"])))[2] == [["cup, red"]]
    with pytest.warns(RscWarning, match="split at '>'"):
        assert steps(pa.table({"item": ["ad > buy"]})) == {0: [["ad"], ["buy"]]}


def test_several_columns_make_one_id_or_item():
    table = pa.table(
        {
            "user": ["u", "u", "v", None],
            "day": [datetime(2024, 1, 1, 10)] * 4,
            "order": [1, 2, 1, 1],
            "item": ["scan", "scan", "a / b", "x"],
            "stage": [1.0, 2.0, 1e15, 1.0],
        }
    )
    options = {"sequence_col": ["user", "day"], "item_col": ["item", "stage"], "on_invalid": "drop"}
    assert steps(table, **options) == {
        "u / 2024-01-01 10:00:00": [["scan / 1"], ["scan / 2"]],
        "v / 2024-01-01 10:00:00": [["a / b / 1000000000000000"]],
    }
    assert steps(BASKETS, item_col=["order", "item"])[1] == [["5 / mat", "5 / tent"], ["9 / stove"]]
    assert InputOptions(item_col=["item"]).item_col == InputOptions().to_json()["item_col"] == "item"


@pytest.mark.parametrize("option", ["sequence_col", "item_col"])
@pytest.mark.parametrize(("x", "y"), [(["a / b", "a"], ["c", "b / c"]), (["a /", "a"], ["b", "/ b"])])
def test_different_compounds_that_read_alike_are_refused(option, x, y):
    table = pa.table({"sequence": [1, 1], "order": [1, 2], "item": [1, 2], "x": x, "y": y})
    with pytest.raises(InputError, match=f"{option}.*would both read"):
        steps(table, **{option: ["x", "y"]})


def test_without_an_order_column_each_row_is_a_step_of_its_own_sequence():
    table = pa.table({"sequence": [1, 2, 2, 1, 1], "item": list("cxyab")})
    found = as_lists(*prepared(table, order_col=None, utility_col=None, max_gap=1))
    assert found[1] == [(0, "c", 1, 1), (1, "a", 1, 2), (2, "b", 1, 2)]


def test_sessions_agree_with_the_definition():
    for seed in range(60):
        rng = random.Random(seed)
        rows, gap, repeats = random_rows(rng), rng.choice([0, 1, 2.5]), rng.choice(["keep", "first"])

        def session(key, order, rows=rows, gap=gap):
            earlier = sorted(row[1] for row in rows if row[0] == key and row[1] <= order)
            return f"{key} / {1 + sum(b - a > gap for a, b in pairwise(earlier))}"

        cut = events_table([(session(*row[:2]), *row[1:]) for row in rows])
        assert read(events_table(rows), session_gap=gap, repeats=repeats) == read(cut, repeats=repeats), seed


def test_recommend_and_explain_name_each_session():
    table = events_table([("c", 0, "home", 1), ("c", 1, "pay", 1), ("c", 50, "home", 1), ("c", 99, "home", 1)])
    result = rsc.mine(table, session_gap=30, top_k=5, min_confidence=0)
    assert result.rules["confidence"].to_pylist() == [1 / 3]
    assert rsc.recommend(result, table)["sequence"].to_pylist() == ["c / 2", "c / 3"]
    assert rsc.explain(result, table, "home", "pay")["sequence"].to_pylist() == ["c / 1"]


@pytest.mark.parametrize(
    ("order", "options", "unit", "positions"),
    [
        ([date(2024, 2, 28), date(2024, 3, 1), date(2024, 3, 2)], {}, "days", [0, 2, 3]),
        ([20240131, 20240201, 20240203], {}, "days", [0, 1, 3]),
        (["2024-01-01 00:00", "2024-01-01 00:00:00.000000001", "2024-01-01 00:01"], {}, "seconds", [0, 1e-9, 60]),
        ([1700000000000, 1700000000500, 1700000060000], {"time_unit": "ms"}, "seconds", [0, 0.5, 60]),
        ([0.1, 0.3, 2.1], {}, None, [0, 0.2, 2]),
        ([10**18, 10**18 + 1, 10**18 + 50], {"session_gap": 9}, None, [0, 1, 0]),
    ],
)
def test_positions_are_measured_from_the_start_of_each_sequence(order, options, unit, positions):
    database, facts = prepare(table_of(order), InputOptions(**options), orders=True, positions=True)
    assert (facts.position_unit, database.positions.tolist(), len(database.orders)) == (unit, positions, 3)
    assert codec.decode(codec.encode(database)).positions.tolist() == positions
    assert codec.decode(codec.encode(prepared(table_of(order))[0])).positions is None
