"""`recommend`: the items that rules propose for each sequence."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.listing import with_facts
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine, OutputTable
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.column_names import match_column
from rsc_spark.matching.requests import RecommendSettings
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions, MatchOptions
from rsc_spark.options.signatures import NotGiven, keywords_of, takes_options
from rsc_spark.options.typed_keywords import MatchKeywords
from rsc_spark.pipeline.applying import recommend as pipeline
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(MatchKeywords, keywords_of(MatchOptions, NotGiven.AS_MINED))
def recommend(
    result: Result,
    table: Any,
    k: int = 5,
    *,
    include_seen: bool = False,
    live: bool = False,
    **options: Unpack[MatchKeywords],
) -> Any:
    """Recommend the next items for each sequence of a table.

    A rule applies to a sequence when its antecedent occurs there and the whole rule does not yet. It proposes the
    first item of its consequent that is not yet matched, or with itemsets the missing items of the first such set. An
    item's score is the confidence x utility / support of the best rule that proposes it. Of two items with equal
    scores, the item that sorts first ranks first.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        k: Maximum recommendations per sequence.
        include_seen: Also recommend items that the sequence already contains. Rules such as `a -> a` need it.
        live: Leave out the rules whose gap or span has already run out at the sequence's last step.

    Returns:
        A Spark DataFrame for a Spark table, a pandas DataFrame for pandas, and otherwise an Arrow table.
        Its columns are `sequence`, `rank`, `item`, `score`, `antecedent` and `consequent`.
    """
    settings = RecommendSettings(k, include_seen, live)
    rows = recommend_on(engine_for_table(table), result, table, options, settings)
    return with_facts(rows, result, k=int(k), include_seen=bool(include_seen), live=bool(live))


def recommend_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], settings: RecommendSettings
) -> OutputTable:
    settings = RecommendSettings(
        validators.integer(1)("k", settings.k),
        validators.boolean("include_seen", settings.include_seen),
        validators.boolean("live", settings.live),
    )
    table = engine.accept(table)
    options = recommend_options(result, given, engine.columns(table))
    warn_of_options_of_other_engine(options, engine.name)
    if settings.live and all(limit is None for limit in (options.max_gap, options.max_step_gap, options.max_span)):
        options.warn_unused("live", "there is no max_gap, max_step_gap or max_span that could run out")
    return pipeline.recommend(engine, result._kind, result._output, table, options, settings)


def recommend_options(result: Result, given: Mapping[str, Any], columns: Mapping[str, bool]) -> MatchOptions:
    """The options with which `recommend` reads a table that has these columns."""
    inherited = inherited_options(result, given, columns)
    return match_options(_without_absent_utility(inherited, given, list(columns)), given)


def _without_absent_utility(inherited: dict[str, Any], given: Mapping[str, Any], columns: list[str]) -> dict[str, Any]:
    """Scores come from the rules, so the table needs utilities only if they choose its events (repeats="max")."""
    if {**inherited, **given}.get("repeats") == "max":
        return inherited
    if isinstance(inherited.get("external_utility"), Mapping):
        inherited = {**inherited, "external_utility": None}
    for name in InputOptions(utility_col=inherited.get("utility_col", "utility")).utility_col or ():
        with contextlib.suppress(InputError):
            match_column(name, columns, "utility_col")
            return inherited
    return {**inherited, "utility_col": None}
