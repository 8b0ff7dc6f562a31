"""`explain`: the occurrences behind one rule."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.result import Result, require_result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError, warn
from rsc_spark.options import validators
from rsc_spark.options.definitions import MatchOptions
from rsc_spark.options.signatures import NotGiven, keywords_of, takes_options
from rsc_spark.options.typed_keywords import Items, MatchKeywords
from rsc_spark.pipeline.applying import evaluate as pipeline
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(MatchKeywords, keywords_of(MatchOptions, NotGiven.AS_MINED))
def explain(
    result: Result,
    table: Any,
    antecedent: Items | Iterable[Items],
    consequent: Items | Iterable[Items],
    **options: Unpack[MatchKeywords],
) -> Any:
    """List each sequence's best occurrence of one rule, the most valuable first. The rule need not be in `result`.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        antecedent: The item or items before the arrow, in order. A list inside the list is a set of items that
            occur in one step, as in `[["tent", "mat"], "stove"]`.
        consequent: The item or items after the arrow, in the same form.

    Returns:
        A Spark DataFrame for a Spark table, a pandas DataFrame for pandas, and otherwise an Arrow table.
        Its columns are `sequence`, `order` (the order values of the matched events) and `utility`. The number of
        rows is the rule's support, and the sum of their utilities is the rule's utility.
    """
    return explain_on(engine_for_table(table), result, table, options, antecedent, consequent).for_user()


def explain_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], antecedent: Any, consequent: Any
) -> OutputTable:
    require_result(result)
    table = engine.accept(table)
    options = match_options(inherited_options(result, given, engine.columns(table)), given)
    pattern = [*_side("antecedent", antecedent), *_side("consequent", consequent)]
    items = [item for step in pattern for item in step]
    if result.summary.options.get("distinct_items", True) and len(set(map(str, items))) < len(items):
        raise InputError(
            "A rule never repeats an item, unless it was mined with distinct_items=False (--no-distinct-items); "
            f"got {items}."
        )
    warn_of_options_of_other_engine(options, engine.name)
    return pipeline.explain(engine, pattern, table, options)


def _side(name: str, side: Any) -> list[list[str | int]]:
    """The sets of one side of a rule, in the order given. A single item stands for a list, or a set, of one."""
    if isinstance(side, set | frozenset) and len(side) > 1:
        warn(
            f"{name} is a Python set, which has no order. Give its items as a list, such as ['a', 'b'], or as "
            "[['a', 'b']] if they occur in one step."
        )
    sets = [[validators.items(name, [item])[0] for item in _listed(step)] for step in _listed(side)]
    if not sets or not all(sets):
        raise InputError(f"{name} is empty or has an empty set; a rule has at least one item on each side.")
    if repeated := next((items for items in sets if len(set(map(str, items))) < len(items)), None):
        raise InputError(f"A set has each item only once; got {repeated} in {name}.")
    return sets


def _listed(value: Any) -> list[Any]:
    value = value.as_py() if isinstance(value, pa.Scalar) else value
    value = value.to_pylist() if isinstance(value, pa.Array) else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
