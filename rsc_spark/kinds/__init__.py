"""The kinds of rule. Each is one object, which knows how its rules are stored, shown, searched for and matched.

To add a kind, override what differs from `TotalOrder`, and name the new class in `KINDS` and `kind_of`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from rsc_spark.kinds.itemsets import Itemsets
from rsc_spark.kinds.total_order import TotalOrder

RuleKind = TotalOrder
TOTAL_ORDER, ITEMSETS = TotalOrder(), Itemsets()
# A `Query` is plain data, so it has only the name of its kind.
KINDS = {kind.name: kind for kind in (TOTAL_ORDER, ITEMSETS)}


def kind_of(options: Mapping[str, Any]) -> RuleKind:
    """Return the kind that these options ask for. They are those of a run, or those that its result has stored."""
    return ITEMSETS if options.get("itemsets") else TOTAL_ORDER


def kind_of_table(rows: pa.Table, options: Mapping[str, Any] | None = None) -> RuleKind:
    """Return the kind of the rules in these rows. The column's type decides what the stored options do not say."""
    is_nested = pa.types.is_nested(rows.schema.field("antecedent").type.value_type)
    return kind_of({"itemsets": is_nested, **(options or {})})
