"""The columns of each kind of output, and the orders in which its rows can be listed."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from typing import Literal

from rsc_spark.errors import InputError
from rsc_spark.output.rule_table import COLUMNS

SortOrder = Sequence[tuple[str, Literal["ascending", "descending"]]]

SIDES = COLUMNS[:2]
# A table of rules has COLUMNS, followed by any of these groups. Mined rules have `improvement` after LIFT.
LIFT = ["consequent_support", "lift"]
EVIDENCE = ["expected_support", "adjusted_lift", "p_value", "q_value"]
DELAYS = ["median_delay", "p90_delay"]
ALL_OF_RULES = [*COLUMNS, *LIFT, "improvement", *EVIDENCE, *DELAYS]
OF_RECOMMENDATIONS = ["sequence", "rank", "item", "score", *SIDES]

# This stands for the number of items in a rule. It is no column, but a `SortOrder` may name it.
LENGTH = "length"
# Of two rules that tie on one of these, the longer one says nothing more, so the shorter one comes first.
_RATIOS = ("confidence", "lift", "improvement", "adjusted_lift")
_SMALLEST_FIRST = (LENGTH, "sequence", "rank", "item", *SIDES, "p_value", "q_value", *DELAYS)
_HOW_TO_ADD = {
    **dict.fromkeys(LIFT, "Mine with --measures, or evaluate the rules."),
    "improvement": "Mine with --measures.",
    **dict.fromkeys(EVIDENCE, "Use discover, or evaluate the rules with --baseline."),
    **dict.fromkeys(DELAYS, "Evaluate the rules with --timing."),
}


def of_evaluation(*, timing: bool, baseline: bool) -> list[str]:
    return [*COLUMNS, *LIFT, *(EVIDENCE if baseline else ()), *(DELAYS if timing else ())]


def has_rules(columns: Sequence[str]) -> bool:
    """Say whether rows with these columns are rules, which have a best-first order."""
    return set(COLUMNS) <= set(columns)


def is_descending(column: str) -> bool:
    """Say whether the rows that people want first are those with the largest values in this column."""
    return column not in _SMALLEST_FIRST


def sort_order(column: str | None, columns: Sequence[str]) -> SortOrder:
    """The order for `--sort COLUMN`. Rules that tie in it stay in best-first order."""
    if column is not None and column not in columns:
        nearest = difflib.get_close_matches(str(column), columns, n=1)
        hint = _HOW_TO_ADD.get(str(column)) if has_rules(columns) else None
        hint = hint or (f"Did you mean {nearest[0]!r}?" if nearest else "")
        raise InputError(f"Cannot sort by {column!r}, as the columns are {', '.join(columns)}. {hint}".strip())
    keys = ([column] if column else []) + ([] if has_rules(columns) else ["sequence", "rank"])
    keys += [LENGTH] if column in _RATIOS else []
    return [(name, "descending" if is_descending(name) else "ascending") for name in dict.fromkeys(keys)]
