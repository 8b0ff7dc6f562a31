"""`rsc-spark evaluate`."""

from __future__ import annotations

from rsc_spark.cli import flags, input_output
from rsc_spark.cli.flags import Flags


@flags.matching_command(*flags.output_flags("measured rules"), *flags.printing_flags())
def evaluate(given: Flags) -> None:
    """Measure the rules in OUT on INPUT, such as held-out weeks.

    It gives each rule's utility, support, confidence and lift on INPUT. Input options that you do not give are
    those that the rules were mined with.
    """
    from rsc_spark.api.evaluate import evaluate_on

    input_output.write_and_print(given, "evaluation", evaluate_on, lambda answer: answer.best(given["top"]))
