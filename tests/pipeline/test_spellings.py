"""One thing that is spelled in two ways is never silently two things, in one table or between rules and a table."""

import pyarrow as pa
import pytest

from rsc_spark import RscWarning
from tests.support.engines import without_jvm

PAIRS = {"min_utility": 0, "min_confidence": 0, "max_length": 2}


def events(*rows):
    sequences, items = zip(*rows, strict=True)
    return pa.table({"sequence": sequences, "order": range(len(rows)), "item": items, "utility": [1] * len(rows)})


def visits(first, second):
    """Two sequences have both items, and a third has only the first."""
    return events(("u", first), ("u", second), ("v", first), ("v", second), ("w", first))


def supports(rules):
    return {(*rule["antecedent"], *rule["consequent"]): rule["support"] for rule in rules.to_pylist()}


@pytest.mark.parametrize("compound", [False, True])
def test_ids_with_and_without_a_decimal_point_are_one(engine, compound):
    table = events(*((f"{n}", "lamp") for n in range(20)), *((f"{n}.0", "bulb") for n in range(15)))
    ids = ["sequence", "copy"] if compound else "sequence"
    with pytest.warns(RscWarning, match=r"with and without a decimal point, such as '0( / 0)?' and '0.0( / 0.0)?'"):
        result = engine.mine(table.append_column("copy", table["sequence"]), sequence_col=ids, **PAIRS)
    assert (result.summary.sequences, supports(result.to_arrow())) == (20, {("lamp", "bulb"): 15})


def test_items_with_and_without_a_decimal_point_are_one(engine):
    table = events(*((f"c{n}", item) for n in range(8) for item in ("7" if n else "7.00", "9.0")))
    with pytest.warns(RscWarning, match=r"'item' writes whole numbers .* '7' and '7.00'\. "):
        assert supports(engine.mine(table, **PAIRS).to_arrow()) == {("7", "9.0"): 8}


@without_jvm
def test_a_code_with_a_zero_after_its_point_stays_apart_among_other_such_codes(engine):
    with pytest.warns(RscWarning, match=r"count as different items: '250' and '250.0'"):
        rules = engine.mine(events(("u", "250"), ("u", "401.9"), ("v", "250.0"), ("v", "401.9")), **PAIRS).to_arrow()
    assert supports(rules) == {("250", "401.9"): 1, ("250.0", "401.9"): 1}


@without_jvm
@pytest.mark.parametrize("pair", [("0042", "42"), ("AB-1", "ab-1"), ("x", "x "), ("100000", "1e+05"), ("É", "é")])
def test_other_lookalikes_stay_apart_with_a_warning(engine, pair):
    shown = " and ".join(map(repr, pair)).replace("+", r"\+")
    with pytest.warns(RscWarning, match=f"count as different ids: {shown}"):
        assert engine.mine(events(*((id_, item) for id_ in pair for item in "ab")), **PAIRS).summary.sequences == 2
    with pytest.warns(RscWarning, match=f"count as different items: {shown}"):
        table = events(*((f"c{n}", item) for n in range(6) for item in (pair[n == 0], "z")))
        assert supports(engine.mine(table, **PAIRS).to_arrow()) == {(pair[0], "z"): 5, (pair[1], "z"): 1}


@without_jvm
@pytest.mark.parametrize(
    ("mined", "later"),
    [
        (("0030", "0004"), ("30", "4")),
        (("0030", "0004"), (30, 4)),
        ((30, 4), ("030", "004")),
        ((30, 4), ("30.0", "4.0")),
        (("30.0", "4.0"), (30.0, 4.0)),
        (("1234", "0004"), ("1234", "4")),
    ],
)
def test_rules_match_numbers_that_a_later_table_writes_in_another_way(engine, mined, later):
    result, table = engine.mine(visits(*mined), **PAIRS), visits(*later)
    said = "The table writes numbers in another way than the rules do"
    with pytest.warns(RscWarning, match=said):
        assert supports(engine.evaluate(result, table)) == {mined: 2}
    with pytest.warns(RscWarning, match=said):
        assert engine.recommend(result, table).select(["sequence", "item"]).to_pylist() == [
            {"sequence": "w", "item": mined[1]}
        ]
    with pytest.warns(RscWarning, match=said):
        assert engine.explain(result, table, *mined)["sequence"].to_pylist() == ["u", "v"]


@without_jvm
@pytest.mark.parametrize(
    ("mined", "later", "said"),
    [
        (("Lamp", "bulb"), ("lamp", "bulb"), "only 1 of the rules' 2 items.* first: 'Lamp' and 'lamp'"),
        (("sku-1042", "sku-2077"), ("1042", "2077"), "none of the rules' 2 items.* 'sku-1042' and '1042'"),
        (("lamp", "bulb"), ("17", "18"), "none of .* It lacks 'bulb', 'lamp', and has others such as '17', '18'"),
        (("250.0", "401.9"), ("250", "401.9"), "only 1 of .* '250.0' and '250'"),
    ],
)
def test_items_that_a_table_lacks_are_shown_with_their_near_misses(engine, mined, later, said):
    result, table = engine.mine(visits(*mined), **PAIRS), visits(*later)
    with pytest.warns(RscWarning, match=said):
        assert supports(engine.evaluate(result, table)) == {mined: 0}
    with pytest.warns(RscWarning, match=said):
        engine.recommend(result, table)
    with pytest.warns(RscWarning, match=said):
        assert not len(engine.explain(result, table, *mined))


@without_jvm
def test_one_short_history_needs_few_of_the_rules_items(engine):
    result = engine.mine(events(*((f"c{n}", f"{side}{n}") for n in range(20) for side in "ab")), **PAIRS)
    assert engine.recommend(result, events(("new", "a3")))["item"].to_pylist() == ["b3"]
