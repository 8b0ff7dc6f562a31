"""`evaluate`: measuring rules on a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from rsc_spark.api.inherited_options import inherited_options, match_options
from rsc_spark.api.listing import with_facts
from rsc_spark.api.result import Result, require_result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.engines.protocol import Engine
from rsc_spark.matching.requests import EvaluateSettings
from rsc_spark.options import validators
from rsc_spark.options.definitions import BASELINES, MatchOptions
from rsc_spark.options.signatures import NotGiven, keywords_of, takes_options
from rsc_spark.options.typed_keywords import MatchKeywords
from rsc_spark.pipeline.applying import evaluate as pipeline
from rsc_spark.pipeline.option_warnings import warn_of_options_of_other_engine

if TYPE_CHECKING:
    from typing_extensions import Unpack


@takes_options(MatchKeywords, keywords_of(MatchOptions, NotGiven.AS_MINED))
def evaluate(
    result: Result,
    table: Any,
    *,
    timing: bool = False,
    baseline: Literal["peers", "order"] | None = None,
    **options: Unpack[MatchKeywords],
) -> Any:
    """Measure every rule on a table, such as weeks that were held out of mining.

    Args:
        result: What `mine` or `load` returned.
        table: A Spark, pandas, Polars or Arrow table. It is read with the options that `result` was mined with,
            except for those given here. That is what the default AS_MINED stands for.
        timing: Also give `median_delay` and `p90_delay`, the distance from the end of the antecedent to the end of the
            consequent. It is in days if the order is dates, in seconds if it is times, and otherwise in its own units.
        baseline: Also give `expected_support`, `adjusted_lift`, `p_value` and `q_value` against this baseline of
            `discover`, on the whole table. The last two are valid only if the table had no part in choosing the rules.

    Returns:
        A Spark DataFrame for a Spark table, a pandas DataFrame for pandas, and otherwise an Arrow table.
        It has the columns of the rules as measured on `table`, and also `consequent_support` and `lift`.
        Confidence and lift are null where their divisor is 0. In process, the rows are in the order of `result.rules`.
    """
    settings = EvaluateSettings(timing, baseline)
    evaluation = evaluate_on(engine_for_table(table), result, table, options, settings)
    return with_facts(evaluation.rows, result, delay_unit=evaluation.facts.position_unit, **evaluation.counts)


def evaluate_on(
    engine: Engine, result: Result, table: Any, given: Mapping[str, Any], settings: EvaluateSettings
) -> pipeline.Evaluation:
    require_result(result)
    baseline = None if settings.baseline is None else validators.one_of(*BASELINES)("baseline", settings.baseline)
    settings = EvaluateSettings(validators.boolean("timing", settings.timing), baseline)
    table = engine.accept(table)
    options = match_options(inherited_options(result, given, engine.columns(table)), given)
    warn_of_options_of_other_engine(options, engine.name)
    return pipeline.evaluate(engine, result._kind, result._output, table, options, settings)
