"""Putting mined rules to work on a table: `evaluate`, `recommend` and `explain`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from types import ModuleType
from typing import Any

import pyarrow as pa

from rsc_spark.api.result import Result
from rsc_spark.engines.local import matching as local
from rsc_spark.errors import InputError
from rsc_spark.matching.encoded_rules import RuleRecommender
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.readers.column_names import match_column
from rsc_spark.readers.dataframes import is_pandas, is_spark, to_arrow

_ALL_OPTIONS = {option.name: option for option in fields(Options)}


@dataclass(frozen=True)
class UseOptions(InputOptions):
    """How to read the table, and the resources to use."""

    threads: int | None = field(default=None, metadata=_ALL_OPTIONS["threads"].metadata)
    task_memory: int | None = field(default=None, metadata=_ALL_OPTIONS["task_memory"].metadata)


def evaluate(result: Result, table: Any, **options: Any) -> Any:
    """Measure every rule on `table`, such as weeks that were held out of mining.

    Gives the rules' columns as measured on this table, plus `consequent_support` and `lift`. Confidence and
    lift are null where their divisor is 0. In process the rows are in the order of `result.rules`.

    The answer is a Spark DataFrame for a Spark table, pandas for pandas, and otherwise an Arrow table. Column
    options, gap limits and the like are those that `result` was mined with, unless given as keywords.
    """
    settings = _settings(_inherited(result), options)
    if is_spark(table):
        return _spark().evaluate(_rules_of(result), table, settings, settings.task_memory)
    return _like(table, local.evaluate(result._table(), to_arrow(table), settings, settings.threads))


def recommend(result: Result, table: Any, k: int = 5, *, include_seen: bool = False, **options: Any) -> Any:
    """Up to `k` next items for each sequence: `sequence`, `rank`, `item`, `score`, `antecedent`, `consequent`.

    A rule fires when its antecedent occurs and the whole rule does not yet, and proposes the first consequent
    item not yet matched. An item's score is its best rule's confidence x utility / support. Equal scores go to
    the lower item. Items that the sequence already holds are left out unless `include_seen`.

    The kind of answer and the options are as for `evaluate`.
    """
    k, include_seen = validators.integer(1)("k", k), validators.boolean("include_seen", include_seen)
    data = table if is_spark(table) else to_arrow(table)
    columns = data.columns if is_spark(table) else data.column_names
    settings = _settings(_without_needless_utility(_inherited(result), options, columns), options)
    if is_spark(table):
        return _spark().recommend(_rules_of(result), table, settings, settings.task_memory, k, include_seen)
    return _like(
        table, local.recommend(RuleRecommender(result._table(), k, include_seen), data, settings, settings.threads)
    )


def explain(result: Result, table: Any, antecedent: Any, consequent: Any, **options: Any) -> Any:
    """Each sequence's best occurrence of one rule, most valuable first: `sequence`, `order`, `utility`.

    `order` lists the order values of the matched events. The rows' count is the rule's support and their sum its
    utility. The rule need not be in `result`. The kind of answer and the options are as for `evaluate`.
    """
    settings = _settings(_inherited(result), options)
    pattern = [*_side("antecedent", antecedent), *_side("consequent", consequent)]
    if len(set(map(str, pattern))) < len(pattern):
        raise InputError(f"A rule never repeats an item; got {pattern}.")
    if is_spark(table):
        return _spark().explain(pattern, table, settings)
    return _like(table, local.explain(pattern, to_arrow(table), settings))


def _inherited(result: Result) -> dict[str, Any]:
    if not isinstance(result, Result):
        raise InputError(f"The first argument must be what rsc.mine or rsc.load gave; got {type(result).__name__}.")
    names = {option.name for option in fields(UseOptions)} - {"threads"}
    return {name: value for name, value in result.summary.options.items() if name in names}


def _settings(inherited: Mapping[str, Any], given: Mapping[str, Any]) -> UseOptions:
    # The summary keeps a file's path, but only the type of a mapping or table.
    if isinstance(inherited.get("external_utility"), Mapping) and "external_utility" not in given:
        raise InputError(
            "These rules were mined with an external_utility that the result does not keep. Give it again with "
            "external_utility=... (--external-utility FILE), or external_utility=None to go without."
        )
    return UseOptions.from_keywords({**inherited, **given})


def _without_needless_utility(
    inherited: dict[str, Any], given: Mapping[str, Any], columns: list[str]
) -> dict[str, Any]:
    """Scores come from the rules, so `recommend` does not insist on utilities unless they choose the events."""
    if {**inherited, **given}.get("repeats") == "max":
        return inherited
    if isinstance(inherited.get("external_utility"), Mapping):
        inherited = {**inherited, "external_utility": None}
    for name in InputOptions(utility_col=inherited.get("utility_col", "utility")).utility_col or ():
        with contextlib.suppress(InputError):
            match_column(name, columns, "utility_col")
            return inherited
    return {**inherited, "utility_col": None}


def _side(name: str, items: Any) -> list[str | int]:
    """One item or a list of them, in the order given."""
    items = items.as_py() if isinstance(items, pa.Scalar) else items
    items = items.to_pylist() if isinstance(items, pa.Array) else items
    listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    if not listed:
        raise InputError(f"{name} is empty; a rule has at least one item on each side.")
    return [validators.items(name, [item])[0] for item in listed]


def _rules_of(result: Result) -> Any:
    return result._table() if result._frame is None else result._frame


def _like(table: Any, answer: pa.Table) -> Any:
    return answer.to_pandas() if is_pandas(table) else answer


def _spark() -> ModuleType:
    from rsc_spark.engines.spark import matching

    return matching
