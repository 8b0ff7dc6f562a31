"""A `Result` as a value: pickled, copied, and converted to other kinds of table."""

import copy
import pickle

import pandas as pd
import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, events_table, rule_list
from tests.support.results import BASKET_ROWS, rules_table, summary_of


def assert_converts_and_pickles(result, unpickled_kind):
    assert result.to_arrow() == rules_table()
    pd.testing.assert_frame_equal(result.to_pandas(), rules_table().to_pandas())
    unpickled = pickle.loads(pickle.dumps(result))
    assert (rule_list(unpickled), unpickled.summary) == (PAPER_RULES, result.summary)
    assert isinstance(unpickled.rules, unpickled_kind)
    assert type(copy.copy(result).rules) is type(result.rules)


def test_a_result_in_process_converts_and_pickles(tmp_path):
    table = events_table(PAPER_ROWS)
    assert_converts_and_pickles(result := rsc.mine(table, **PAPER_OPTIONS), pa.Table)
    assert_converts_and_pickles(rsc.mine(table.to_pandas(), **PAPER_OPTIONS), pd.DataFrame)
    result.write(tmp_path / "rules")
    assert_converts_and_pickles(rsc.load(tmp_path / "rules"), pa.Table)


def test_a_result_on_spark_converts_and_pickles(spark):
    assert_converts_and_pickles(rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS), pa.Table)


def test_both_engines_order_utilities_that_round_to_the_same_double(spark):
    rows = [(0, 0, "a", 2**55), (0, 1, "b", 0), (1, 0, "c", 2**55), (1, 1, "d", 1)]
    frame = spark.createDataFrame(rows, "sequence long, order long, item string, utility long")
    for table in (events_table(rows), frame):
        assert [rule[:2] for rule in rule_list(rsc.mine(table, min_utility=1))] == [(("c",), ("d",)), (("a",), ("b",))]


def test_spark_orders_confidences_that_round_to_the_same_double(spark):
    most = 2**31 - 1
    rules = [(("b",), ("c",), 1.0, most - 2, most - 1), (("a",), ("c",), 1.0, most - 3, most - 2)]
    rules += [(("c",), ("a",), 0.5, 2**29, 2**30 - 1), (("d",), ("a",), 0.5, 2**29 + 1, 2**30 + 1)]
    assert rules[2][3] / rules[2][4] == rules[3][3] / rules[3][4]
    frame = spark.createDataFrame(
        [(list(x), list(y), u, s, sx, s / sx) for x, y, u, s, sx in rules[::-1]],
        "antecedent array<string>, consequent array<string>, utility double, support long, "
        "antecedent_support long, confidence double",
    )
    assert rule_list(rsc.Result(frame, summary_of(rules))) == rules


BEST_WITH_SETS = {
    "antecedent": [["mat", "tent"]],
    "consequent": [["stove"]],
    "utility": 18,
    "support": 2,
    "antecedent_support": 3,
    "confidence": 2 / 3,
    "consequent_support": 2,
    "lift": 4 / 3,
    "improvement": 0,
}


def test_a_result_with_itemsets_and_measures_is_written_converted_and_pickled(tmp_path):
    result = rsc.mine(events_table(BASKET_ROWS), top_k=5, itemsets=True, measures=True)
    assert result.rules.to_pylist()[0] == BEST_WITH_SETS
    result.write(tmp_path / "rules")
    for again in (rsc.load(tmp_path / "rules"), pickle.loads(pickle.dumps(result))):
        assert (again.rules, again.summary, again.summary.format_version) == (result.rules, result.summary, 2)
        assert pa.Table.from_pandas(again.to_pandas()).to_pylist() == result.rules.to_pylist()


@pytest.mark.parametrize("call", [rsc.read, rsc.load])
def test_a_second_argument_that_is_no_session_is_named(call):
    with pytest.raises(rsc.InputError, match="spark must be a SparkSession or None; got 'csv'"):
        call("events", "csv")
