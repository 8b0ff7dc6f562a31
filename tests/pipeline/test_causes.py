"""Errors and warnings name the real cause."""

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from tests.support.engines import without_jvm
from tests.support.file_forms import save

pytestmark = without_jvm
HEADER, BODY = "sequence,order,item,utility\n", "u,1,lamp,20\nu,2,bulb,3\nv,1,lamp,20\nv,2,bulb,4\n"


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (BODY + "Total,,,47\n", "totals"),
        (BODY + "Total,6,,47\n", "totals"),
        (BODY + ",,,47\n", "totals"),
        (BODY + ",,Summe:,47\n", "totals"),
        (BODY + "Grand total,47\n", "totals"),
        (",-,,points\n" + BODY, "units"),
        (",s,,EUR\n" + BODY, "units"),
        ("-,[days],-,[$]\n" + BODY, "units"),
        (BODY + ",3,Total Recall,5\n", None),
        (BODY + "v,soon,lamp,\n", None),
    ],
)
def test_a_row_of_totals_or_units_is_named(engine, tmp_path, text, kind):
    with pytest.raises(InputError, match="1 of 5 rows is invalid") as caught:
        engine.mine(rsc.read(save(tmp_path, {"a.csv": HEADER + text})), min_utility=1)
    named = [each for each in ("totals", "units") if f"looks like a row of {each}" in str(caught.value)]
    assert named == ([kind] if kind else [])


@pytest.mark.parametrize(("option", "cause"), [("item_col", "missing_item"), ("sequence_col", "missing_sequence")])
def test_the_blank_part_of_a_compound_is_named(engine, option, cause):
    columns = {"sequence": ["u", "u"], "order": [1, 2], "item": ["a", "b"], "shop": ["x", "y"], "aisle": ["p", " "]}
    with pytest.raises(InputError, match=rf"1 row has no aisle \({cause}\)\n.*aisle=null"):
        engine.mine(pa.table(columns), min_utility=1, utility_col=None, **{option: ["shop", "aisle"]})


def test_utilities_that_are_all_zero_are_named(engine):
    table = pa.table({"sequence": [1] * 6, "order": range(6), "item": list("abcdef"), "utility": [0] * 6})
    with pytest.warns(RscWarning) as caught:
        engine.mine(table, top_k=3)
    assert [str(each.message).split(",")[0] for each in caught] == ["Every utility is 0"]
    assert "--no-utility" in str(caught[0].message)


@pytest.mark.parametrize(("column", "things"), [("sequence", "ids"), ("item", "items")])
def test_long_numbers_that_a_spreadsheet_rounded_are_warned_of(engine, column, things):
    columns = {"sequence": ["u", "u", "v"], "order": [1, 2, 3], "item": ["a", "b", "a"], "utility": [1, 1, 1]}
    columns[column][2] = "4.00638E+12"
    with pytest.warns(RscWarning, match=f"different {things} may count as one"):
        engine.mine(pa.table(columns), top_k=1, min_confidence=0)
