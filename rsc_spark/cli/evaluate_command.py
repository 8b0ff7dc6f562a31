"""`rsc-spark evaluate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rsc_spark.cli import flags, input_output
from rsc_spark.cli.flags import Flag, Flags

if TYPE_CHECKING:
    from rsc_spark.api.result import Result
    from rsc_spark.engines.protocol import Engine, OutputTable, Table


@flags.matching_command(
    Flag(
        "Measuring", "--timing", is_flag=True, help="Also give the median and the 90th percentile of each rule's delay."
    ),
    Flag(
        "Measuring",
        "--baseline",
        metavar="WORD",
        help="Also test each rule against chance, as discover does: peers or order.",
    ),
    *flags.output_flags("measured rules"),
    *flags.printing_flags(),
    flags.sort_flag("the printed rows"),
)
def evaluate(given: Flags) -> None:
    """Measure the rules in OUT on INPUT, such as held-out weeks.

    It gives each rule's utility, support, confidence and lift on INPUT. Input options that you do not give are
    those that the rules were mined with.
    """
    from rsc_spark.api.evaluate import EvaluateSettings, evaluate_on
    from rsc_spark.output.column_sets import of_evaluation

    settings = EvaluateSettings(*(given[name] for name in EvaluateSettings._fields))

    def compute(engine: Engine, result: Result, table: Table, options: Flags) -> tuple[OutputTable, dict[str, Any]]:
        evaluation = evaluate_on(engine, result, table, options, settings)
        unit = {"delay_unit": evaluation.facts.position_unit} if settings.timing else {}
        return evaluation.rows, settings._asdict() | evaluation.counts | unit

    columns = of_evaluation(timing=settings.timing, baseline=bool(settings.baseline))
    input_output.write_and_print(given, "evaluation", columns, compute)
