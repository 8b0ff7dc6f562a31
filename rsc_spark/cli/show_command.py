"""`rsc-spark show`."""

from __future__ import annotations

from rsc_spark.cli import engine_choice, flags, input_output
from rsc_spark.cli.flags import Flags


@flags.command(flags.result_argument(), *flags.printing_flags(), flags.sort_flag(), *flags.engine_flags())
def show(given: Flags) -> None:
    """Print the first rows of OUT.

    OUT holds rules, an evaluation or recommendations. Rules are best first, unless you give --sort.
    """
    with engine_choice.open_engine(given) as engine:
        names = input_output.item_names(given, engine)
        input_output.print_listing(*input_output.open_listing(engine, given["result"]), given, names)
