import datetime
import random

import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support import brute_force, brute_force_matching
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table, random_rows
from tests.support.expected_warnings import may_warn
from tests.support.matching_cases import random_case, result_of, tuples
from tests.support.seeds import seeds

PAPER = result_of(PAPER_RULES, PAPER_OPTIONS)


def rows_of(*sequences):
    return [(key, order, item, 1) for key, text in enumerate(sequences) for order, item in enumerate(text)]


def one_rule(x, y, **options):
    return result_of([(tuple(x), tuple(y), 6.0, 2, 3)], {"min_utility": 1, **options})


def recommended(result, *sequences, **options):
    return [
        (row[0], row[2]) for row in sorted(tuples(rsc.recommend(result, events_table(rows_of(*sequences)), **options)))
    ]


@pytest.mark.parametrize("seed", seeds(4, quick=1))
def test_evaluate_reproduces_the_mined_measures_and_measures_other_data(seed):
    rng = random.Random(seed)
    for _ in seeds(80, quick=20):
        rows, options, rules, result = random_case(rng)
        assert [row[:5] for row in tuples(rsc.evaluate(result, events_table(rows)))] == rules
        other = random_rows(rng)
        measured = rsc.evaluate(result, events_table(other), threads=rng.randint(1, 3))
        assert tuples(measured) == brute_force_matching.evaluate(rules, other, options)


@pytest.mark.parametrize("seed", seeds(2, quick=1))
def test_delays_agree_with_the_definition(seed):
    rng = random.Random(300 + seed)
    for _ in seeds(80, quick=20):
        rows, options, rules, result = random_case(rng)
        for data in (rows, random_rows(rng)):
            measured = [row[8:] for row in tuples(rsc.evaluate(result, events_table(data), timing=True))]
            assert measured == [pytest.approx(pair) for pair in brute_force_matching.delays(rules, data, options)]


def test_delays_are_in_days_for_dates_and_in_seconds_for_times():
    dates = [datetime.date(2024, 3, day) for day in (1, 3, 1, 11)]
    table = pa.table({"sequence": [1, 1, 2, 2], "order": dates, "item": list("abab"), "utility": [1] * 4})
    assert tuples(rsc.evaluate(one_rule("a", "b"), table, timing=True))[0][8:] == (6, pytest.approx(9.2))
    table = table.set_column(1, "order", table["order"].cast(pa.timestamp("ms")))
    assert rsc.evaluate(one_rule("a", "b"), table, timing=True)["median_delay"].to_pylist() == [6 * 86_400]


def test_a_partly_matched_basket_proposes_its_missing_items():
    result = one_rule([("a",)], [("b", "c", "d")], itemsets=True)
    rows = [(0, 0, "a", 1), (0, 1, "b", 1), (0, 1, "d", 1), (1, 0, "b", 1), (1, 1, "a", 1)]
    advice = rsc.recommend(result, events_table(rows), include_seen=True)
    assert [(row[0], row[2]) for row in tuples(advice)] == [(0, "c"), (1, "b"), (1, "c"), (1, "d")]


def test_live_leaves_out_rules_that_can_no_longer_come_true():
    result = one_rule("a", "b", max_step_gap=1)
    assert recommended(result, "xa", "axy") == [(0, "b"), (1, "b")]
    assert recommended(result, "xa", "axy", live=True) == [(0, "b")]
    with pytest.warns(rsc.RscWarning, match="live .* is unused"):
        recommended(one_rule("a", "b"), "a", live=True)


def test_equal_scores_rank_by_item_though_their_doubles_differ():
    result = result_of([(("x",), ("a",), 0.3, 3, 3), (("y",), ("b",), 0.1, 1, 1)], {"min_utility": 0})
    assert [row[1:4] for row in tuples(rsc.recommend(result, events_table(rows_of("xy"))))] == [
        (1, "a", 0.1),
        (2, "b", 0.1),
    ]


@may_warn("live .* is unused")
@pytest.mark.parametrize("seed", seeds(4, quick=1))
def test_recommend_agrees_with_the_definition(seed):
    rng = random.Random(100 + seed)
    for _ in seeds(80, quick=20):
        rows, options, rules, result = random_case(rng)
        for data in (rows, random_rows(rng)):
            asked = {"k": rng.choice([1, 2, 5, 10**12]), "include_seen": rng.random() < 0.5, "live": rng.random() < 0.5}
            found = tuples(rsc.recommend(result, events_table(data), **asked))
            assert sorted(found) == brute_force_matching.recommend(rules, data, options, **asked)


@pytest.mark.parametrize("seed", seeds(4, quick=1))
def test_explain_gives_best_occurrences_that_add_up_to_support_and_utility(seed):
    rng = random.Random(200 + seed)
    for _ in seeds(60, quick=20):
        rows, options, rules, result = random_case(rng)
        for x, y, utility, support, _ in rng.sample(rules, min(len(rules), 4)):
            found = tuples(rsc.explain(result, events_table(rows), x, y))
            assert (len(found), sum(row[2] for row in found)) == (support, pytest.approx(utility))
            assert found == brute_force_matching.explain(x + y, rows, options)


def test_a_node_with_more_children_than_the_sequence_has_events_is_matched():
    rows = [(key, order, item, key) for key in range(60) for order, item in enumerate([0, key + 1, 0, key + 2])]
    rules = brute_force.mine(rows, min_confidence=0)
    result = result_of(rules, {"min_utility": 0})
    assert tuples(rsc.evaluate(result, events_table(rows))) == brute_force_matching.evaluate(rules, rows, {})
    assert sorted(tuples(rsc.recommend(result, events_table(rows)))) == brute_force_matching.recommend(rules, rows, {})


def test_evaluate_names_its_columns_and_leaves_undefined_measures_null():
    measured = rsc.evaluate(PAPER, events_table(rows_of("ac", "a", "b", "x")))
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
    assert rsc.evaluate(PAPER, events_table(rows_of("a")))["lift"].null_count == 4


def test_a_rule_recommends_the_first_consequent_item_not_yet_matched():
    assert recommended(one_rule("a", "bc"), "a", "ab", "abc", "b", "ba", "ac") == [(0, "b"), (1, "c"), (5, "b")]


def test_items_already_held_are_recommended_only_on_request():
    assert recommended(one_rule("a", "b"), "ba") == []
    assert recommended(one_rule("a", "b"), "ba", include_seen=True) == [(0, "b")]


def test_the_mined_gap_limit_holds_unless_a_keyword_lifts_it():
    result, table = one_rule("a", "b", max_step_gap=1), events_table(rows_of("aaab", "axb"))
    assert tuples(rsc.explain(result, table, "a", "b")) == [(0, (2, 3), 2.0)]
    assert rsc.evaluate(result, table)["support"].to_pylist() == [1]
    assert rsc.evaluate(result, table, max_step_gap=None)["support"].to_pylist() == [2]


def test_columns_default_to_the_mined_ones_and_keywords_override_them():
    days = [datetime.datetime(2024, 3, day) for day in (1, 5, 1, 20)]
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
    assert tuples(rsc.explain(result, table, ["a"], ["b"], item_col="what")) == [("x", tuple(days[:2]), 0.4)]
    with pytest.raises(rsc.InputError, match="sku"):
        rsc.evaluate(result, table)


def test_a_table_of_sequences_is_explained_by_position():
    table = pa.table({"sequence": [7], "item": [[["a"], ["x", "a"], ["b"]]], "utility": [[[1], [1, 5], [2]]]})
    assert tuples(rsc.explain(PAPER, table, "a", "b")) == [(7, (2, 3), 7.0)]


def test_rules_of_integers_match_the_same_items_as_text():
    result, table = one_rule([6], [10]), events_table(rows_of(["6", "10"], ["6"], ["006", "10"]))
    assert tuples(rsc.evaluate(result, table))[0][:5] == ((6,), (10,), 2.0, 1, 2)
    assert recommended(result, ["6"]) == [(0, 10)]
    assert len(rsc.explain(result, events_table(rows_of([6, 10])), "6", "10")) == 1


def test_pandas_gives_pandas():
    frame = events_table(PAPER_ROWS).to_pandas()
    first = rsc.evaluate(PAPER, frame).iloc[0]
    assert rsc.explain(PAPER, frame, first.antecedent, first.consequent).utility.sum() == first.utility == 16
    assert rsc.recommend(PAPER, frame)["item"].tolist() == ["c"]


def test_recommend_needs_no_utilities():
    result = one_rule("a", "b", external_utility={"a": 1, "b": 2})
    assert rsc.recommend(result, events_table(rows_of("a")).drop(["utility"]))["item"].to_pylist() == ["b"]


def test_an_external_utility_that_was_not_kept_must_be_given_again():
    prices, table = {"a": 10, "b": 20}, events_table(rows_of("ab"))
    result = one_rule("a", "b", external_utility=prices)
    with pytest.raises(rsc.InputError, match="Give it again"):
        rsc.evaluate(result, table)
    assert rsc.evaluate(result, table, external_utility=prices)["utility"].to_pylist() == [30]


def test_a_rule_with_an_unknown_item_has_no_occurrences():
    found = rsc.explain(PAPER, events_table(PAPER_ROWS), "a", "never")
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
