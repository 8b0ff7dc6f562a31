"""Values that Python allows for an option, and that have no clear meaning."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table, rule_list


@pytest.mark.parametrize("value", [pd.NA, np.array([True, False]), "yes", 2])
def test_a_switch_must_be_true_or_false(value):
    with pytest.raises(rsc.InputError, match="closed must be true or false"):
        rsc.mine(events_table(PAPER_ROWS), closed=value, **PAPER_OPTIONS)


@pytest.mark.parametrize("value", [False, np.False_, 0])
def test_a_switch_may_be_numpys_or_a_number(value):
    assert rule_list(rsc.mine(events_table(PAPER_ROWS), closed=value, **PAPER_OPTIONS)) == PAPER_RULES


def test_a_set_of_order_columns_gets_a_warning():
    table = events_table(PAPER_ROWS)
    with pytest.warns(rsc.RscWarning, match="order_col is a set"):
        rsc.mine(table.append_column("again", table["order"]), order_col={"order", "again"}, **PAPER_OPTIONS)


@pytest.mark.parametrize("role", ["sequence", "order", "item", "utility"])
def test_the_help_asks_for_a_column(role):
    said = subprocess.check_output([sys.executable, "-m", "rsc_spark", "mine", "--help"], text=True)
    assert f"--{role}-col COLUMN" in said
