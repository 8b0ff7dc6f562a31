"""`evaluate`, `recommend` and `explain` against their definitions, on every engine."""

import datetime
import random

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from tests.support import brute_force, brute_force_matching
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table, random_rows
from tests.support.engines import on, on_every_engine, without_jvm
from tests.support.expected_warnings import may_warn
from tests.support.matching_cases import random_case, result_of, tuples

PAPER = result_of(PAPER_RULES, PAPER_OPTIONS)

other_data_may_lack_items = may_warn(r"The table has (none|only \d+) of the rules'")


def rows_of(*sequences):
    return [(key, order, item, 1) for key, text in enumerate(sequences) for order, item in enumerate(text)]


def one_rule(x, y, **options):
    return result_of([(tuple(x), tuple(y), 6.0, 2, 3)], {"min_utility": 1, **options})


def recommended(engine, result, *sequences, **options):
    return [
        (row[0], row[2])
        for row in sorted(tuples(engine.recommend(result, events_table(rows_of(*sequences)), **options)))
    ]


def cases(engine, monkeypatch, first_seed, count):
    """Yield random cases, each with options that may cut the rules into batches. Real Spark gets some rules."""
    for seed in engine.seeds(count, quick=20, first=first_seed):
        rng = random.Random(seed)
        while len((case := random_case(rng))[2]) < 3 and engine.session:
            pass
        monkeypatch.setattr(tuning, "PARTITION_EVENTS", rng.choice([25, 2_000_000]))
        monkeypatch.setattr(tuning, "MATCHING_EVENTS", rng.choice([3, 50_000]))
        monkeypatch.setattr(tuning, "DELAYS_PER_PARTITION", rng.choice([5, 2**22]))
        monkeypatch.setattr(tuning, "MAX_BYTES_REDUCED_ON_DRIVER", rng.choice([0, 2**27]))
        monkeypatch.setattr(tuning, "MAX_SMALL_RESULT", rng.choice([0, 50_000]))
        running = {"threads": rng.randint(1, 3), "task_memory": [30 * len(case[2]) + 1, None][seed % 2]}
        yield rng, *case, running


def in_order_of(rules, engine, measured):
    """Only in process are the rows promised in the order of the rules."""
    places = {rule[:2]: place for place, rule in enumerate(rules)}
    return tuples(measured) if engine.is_local else sorted(tuples(measured), key=lambda row: places[row[:2]])


@on("local simulated", slow="spark connect")
@other_data_may_lack_items
def test_evaluate_reproduces_the_mined_measures_and_measures_other_data(engine, monkeypatch):
    for rng, rows, options, rules, result, running in cases(engine, monkeypatch, 0, 320):
        measured = in_order_of(rules, engine, engine.evaluate(result, events_table(rows)))
        assert [row[:5] for row in measured] == rules
        other = random_rows(rng)
        measured = in_order_of(rules, engine, engine.evaluate(result, events_table(other), **running))
        assert measured == brute_force_matching.evaluate(rules, other, options)


@on("local simulated", slow="spark connect")
@other_data_may_lack_items
def test_delays_agree_with_the_definition(engine, monkeypatch):
    for rng, rows, options, rules, result, running in cases(engine, monkeypatch, 3000, 160):
        for data in (rows, random_rows(rng)):
            timed = engine.evaluate(result, events_table(data), timing=True, **running)
            measured = [row[8:] for row in in_order_of(rules, engine, timed)]
            assert measured == [pytest.approx(pair) for pair in brute_force_matching.delays(rules, data, options)]


def test_delays_are_in_days_for_dates_and_in_seconds_for_times(engine):
    dates = [datetime.date(2024, 3, day) for day in (1, 3, 1, 11)]
    table = pa.table({"sequence": [1, 1, 2, 2], "order": dates, "item": list("abab"), "utility": [1] * 4})
    assert tuples(engine.evaluate(one_rule("a", "b"), table, timing=True))[0][8:] == (6, pytest.approx(9.2))
    table = table.set_column(1, "order", table["order"].cast(pa.timestamp("us" if engine.session else "ms")))
    assert engine.evaluate(one_rule("a", "b"), table, timing=True)["median_delay"].to_pylist() == [6 * 86_400]


@without_jvm
def test_a_partly_matched_basket_proposes_its_missing_items(engine):
    result = one_rule([("a",)], [("b", "c", "d")], itemsets=True)
    rows = [(0, 0, "a", 1), (0, 1, "b", 1), (0, 1, "d", 1), (1, 0, "b", 1), (1, 1, "a", 1)]
    advice = engine.recommend(result, events_table(rows), include_seen=True)
    assert [(row[0], row[2]) for row in tuples(advice)] == [(0, "c"), (1, "b"), (1, "c"), (1, "d")]


@without_jvm
def test_live_leaves_out_rules_that_can_no_longer_come_true(engine):
    result = one_rule("a", "b", max_step_gap=1)
    assert recommended(engine, result, "xa", "axy") == [(0, "b"), (1, "b")]
    assert recommended(engine, result, "xa", "axy", live=True) == [(0, "b")]
    with pytest.warns(rsc.RscWarning, match="live .* is unused"):
        recommended(engine, one_rule("a", "b"), "a", live=True)


@pytest.mark.parametrize("task_memory", [None, 1])
def test_equal_scores_rank_by_item_though_their_doubles_differ(engine, task_memory):
    result = result_of([(("x",), ("a",), 0.3, 3, 3), (("y",), ("b",), 0.1, 1, 1)], {"min_utility": 0})
    assert [
        row[1:4] for row in tuples(engine.recommend(result, events_table(rows_of("xy")), task_memory=task_memory))
    ] == [
        (1, "a", 0.1),
        (2, "b", 0.1),
    ]


@on("local simulated", slow="spark connect")
@may_warn("live .* is unused")
@other_data_may_lack_items
def test_recommend_agrees_with_the_definition(engine, monkeypatch):
    for rng, rows, options, rules, result, running in cases(engine, monkeypatch, 1000, 320):
        for data in (rows, random_rows(rng)):
            asked = {"k": rng.choice([1, 2, 5, 10**12]), "include_seen": rng.random() < 0.5, "live": rng.random() < 0.5}
            found = tuples(engine.recommend(result, events_table(data), **asked, **running))
            assert sorted(found) == brute_force_matching.recommend(rules, data, options, **asked)


def test_explain_gives_best_occurrences_that_add_up_to_support_and_utility(engine, monkeypatch):
    for rng, rows, options, rules, result, _ in cases(engine, monkeypatch, 2000, 240):
        for x, y, utility, support, _ in rng.sample(rules, min(len(rules), 4)):
            found = tuples(engine.explain(result, events_table(rows), x, y))
            assert (len(found), sum(row[2] for row in found)) == (support, pytest.approx(utility))
            assert found == brute_force_matching.explain(x + y, rows, options)


def test_a_node_with_more_children_than_the_sequence_has_events_is_matched(engine):
    rows = [(key, order, item, key) for key in range(60) for order, item in enumerate([0, key + 1, 0, key + 2])]
    rules = brute_force.mine(rows, min_confidence=0)
    result = result_of(rules, {"min_utility": 0})
    assert tuples(engine.evaluate(result, events_table(rows))) == brute_force_matching.evaluate(rules, rows, {})
    assert sorted(tuples(engine.recommend(result, events_table(rows)))) == brute_force_matching.recommend(
        rules, rows, {}
    )


def test_evaluate_names_its_columns_and_leaves_undefined_measures_null(engine):
    measured = engine.evaluate(PAPER, events_table(rows_of("ac", "a", "b", "x")))
    assert measured.to_pylist()[3] == {
        "antecedent": ["a"],
        "consequent": ["c"],
        "utility": 2.0,
        "support": 1,
        "antecedent_support": 2,
        "confidence": 0.5,
        "consequent_support": 1,
        "lift": 2.0,
    }
    assert measured["confidence"].to_pylist() == [None, 0, None, 0.5]
    assert engine.evaluate(PAPER, events_table(rows_of("a")))["lift"].null_count == 4


@without_jvm
def test_a_rule_recommends_the_first_consequent_item_not_yet_matched(engine):
    assert recommended(engine, one_rule("a", "bc"), "a", "ab", "abc", "b", "ba", "ac") == [(0, "b"), (1, "c"), (5, "b")]


@without_jvm
def test_items_already_held_are_recommended_only_on_request(engine):
    assert recommended(engine, one_rule("a", "b"), "ba") == []
    assert recommended(engine, one_rule("a", "b"), "ba", include_seen=True) == [(0, "b")]


@without_jvm
def test_the_mined_gap_limit_holds_unless_a_keyword_lifts_it(engine):
    result, table = one_rule("a", "b", max_step_gap=1), events_table(rows_of("aaab", "axb"))
    assert tuples(engine.explain(result, table, "a", "b")) == [(0, (2, 3), 2.0)]
    assert engine.evaluate(result, table)["support"].to_pylist() == [1]
    assert engine.evaluate(result, table, max_step_gap=None)["support"].to_pylist() == [2]


def test_columns_default_to_the_mined_ones_and_keywords_override_them(engine):
    days = [datetime.datetime(2024, 3, day, tzinfo=datetime.timezone.utc) for day in (1, 5, 1, 20)]
    table = pa.table({"who": list("xxyy"), "when": days, "what": list("abab"), "n": [2] * 4, "price": [0.1] * 4})
    result = one_rule(
        "a",
        "b",
        sequence_col="who",
        order_col="when",
        item_col="sku",
        utility_col=["n", "price"],
        max_gap="7d",
    )
    assert tuples(engine.explain(result, table, ["a"], ["b"], item_col="what")) == [("x", tuple(days[:2]), 0.4)]
    with pytest.raises(rsc.InputError, match="sku"):
        engine.evaluate(result, table)


def test_a_table_of_sequences_is_explained_by_position(engine):
    table = pa.table({"sequence": [7], "item": [[["a"], ["x", "a"], ["b"]]], "utility": [[[1], [1, 5], [2]]]})
    assert tuples(engine.explain(PAPER, table, "a", "b")) == [(7, (2, 3), 7.0)]


@may_warn("Some items in column .* are spelled nearly alike")
def test_rules_of_integers_match_the_same_items_as_text(engine):
    result, table = one_rule([6], [10]), events_table(rows_of(["6", "10"], ["6"], ["006", "10"]))
    assert tuples(engine.evaluate(result, table))[0][:5] == ((6,), (10,), 2.0, 1, 2)
    assert recommended(engine, result, ["6"]) == [(0, 10)]
    assert len(engine.explain(result, events_table(rows_of([6, 10])), "6", "10")) == 1


def test_pandas_gives_pandas():
    frame = events_table(PAPER_ROWS).to_pandas()
    first = rsc.evaluate(PAPER, frame).iloc[0]
    assert rsc.explain(PAPER, frame, first.antecedent, first.consequent).utility.sum() == first.utility == 16
    assert rsc.recommend(PAPER, frame)["item"].tolist() == ["c"]


def test_recommend_needs_no_utilities(engine):
    result = one_rule("a", "b", external_utility={"a": 1, "b": 2})
    assert engine.recommend(result, events_table(rows_of("a")).drop(["utility"]))["item"].to_pylist() == ["b"]


@without_jvm
def test_an_external_utility_that_was_not_kept_must_be_given_again(engine):
    prices, table = {"a": 10, "b": 20}, events_table(rows_of("ab"))
    result = one_rule("a", "b", external_utility=prices)
    with pytest.raises(rsc.InputError, match="Give it again"):
        engine.evaluate(result, table)
    assert engine.evaluate(result, table, external_utility=prices)["utility"].to_pylist() == [30]


@may_warn("The table has only 1 of the rules' 2 items")
def test_a_rule_with_an_unknown_item_has_no_occurrences(engine):
    found = engine.explain(PAPER, events_table(PAPER_ROWS), "a", "never")
    assert (len(found), found.column_names) == (0, ["sequence", "order", "utility"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table: rsc.recommend(PAPER, table, k=0), "k must be a whole number"),
        (lambda table: rsc.evaluate(PAPER, table, min_support=2), "no option 'min_support'"),
        (lambda table: rsc.evaluate(PAPER, table, threads=0), "threads must be"),
        (lambda table: rsc.evaluate(PAPER.rules, table), "rsc.mine or rsc.load"),
        (lambda table: rsc.explain(PAPER, table, [], "a"), "antecedent is empty"),
        (lambda table: rsc.explain(PAPER, table, "a", ["b", "a"]), "never repeats"),
        (lambda table: rsc.explain(PAPER, table, "a", [1.5]), "strings or integers"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(rsc.InputError, match=message):
        call(events_table(PAPER_ROWS))


def test_a_python_set_as_a_side_is_accepted_with_a_warning():
    table = events_table([(0, item, item, 1) for item in (1, 2, 3)])
    result = rsc.mine(table, min_utility=3)
    with pytest.warns(rsc.RscWarning, match="antecedent is a Python set, which has no order"):
        assert rsc.explain(result, table, {1, 2}, [3])["utility"].to_pylist() == [3]


@on_every_engine
def test_explain_gives_the_order_values_in_their_own_type(engine):
    def day(order):
        return datetime.date(2024, 1, 1 + order)

    rng, options = random.Random(3), {"min_utility": 1, "max_step_gap": 2}
    rows = [(key, rng.randint(0, 9), rng.choice("abcé"), rng.randint(0, 2)) for key in range(25) for _ in range(4)]
    dated = events_table([(sequence, day(order), *rest) for sequence, order, *rest in rows])
    expected = [
        (key, tuple(map(day, orders)), u) for key, orders, u in brute_force_matching.explain(("a", "b"), rows, options)
    ]
    assert expected
    assert tuples(engine.explain(result_of([], options), dated, "a", "b")) == expected


@on("local simulated", slow="spark connect")
def test_no_rules_or_no_rows_give_tables_all_the_same(engine):
    table, nothing = events_table(PAPER_ROWS), result_of([], PAPER_OPTIONS)
    for call in ("evaluate", "recommend"):
        empty = getattr(engine, call)(nothing, table)
        assert (len(empty), empty.column_names) == (0, getattr(rsc, call)(PAPER, table).column_names)
    assert {row[2:] for row in tuples(engine.evaluate(PAPER, table[:0]))} == {(0, 0, 0, None, 0, None)}
    assert len(engine.recommend(PAPER, table[:0], task_memory=100)) == 0
