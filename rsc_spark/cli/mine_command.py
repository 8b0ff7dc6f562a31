"""`rsc-spark mine`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.formatting import format_count
from rsc_spark.options.definitions import Options

if TYPE_CHECKING:
    from rsc_spark.output.manifest import Summary


_RUNNING = ("max_rules", "timeout", "time_budget", "variant", "threads", "partitions", "task_memory", "checkpoint_dir")
_RULES = [name for name in flags.OPTIONS if name not in (*flags.INPUT_OPTIONS, *_RUNNING)]


@flags.command(
    *flags.option_flags("Which rules", _RULES),
    *flags.input_flags(),
    *flags.output_flags("rules"),
    *flags.printing_flags(),
    *flags.engine_flags(),
    *flags.option_flags("Engine", _RUNNING),
)
def mine(given: Flags) -> None:
    """Find the rules in INPUT, write them and print the best.

    INPUT is a file, folder, glob or URI of CSV, Parquet, JSON Lines or SPMF. One of --min-utility,
    --min-utility-ratio and --top-k is required.

    \b
      rsc-spark mine SIGN.txt -o out/sign --min-utility 11000
      rsc-spark mine orders.csv -o out/rules --top-k 100 --min-support 30 \\
          --max-length 4 --sequence-col customer --order-col time \\
          --item-col product --utility-col quantity --utility-col price
    """
    import pyarrow as pa

    from rsc_spark.api.mine import mine_on
    from rsc_spark.output.manifest import RULES
    from rsc_spark.output.rule_table import schema

    input_output.require_input(given)
    input_output.require_output(given)
    options = Options.from_keywords(flags.library_options(given))
    names = input_output.item_names(given)
    with engine_choice.open_engine(given) as engine:
        input_output.check_outputs(given, engine, RULES, schema(pa.null(), measures=options.has_measures).names)
        result = mine_on(engine, lambda: input_output.read_input(given, engine)[0], options)
        input_output.write_and_print_rules(given, result, names)
    terminal.note(f"Wrote {format_count(result.summary.rules, 'rule')} to {input_output.destinations(given)}.")
    terminal.note(_timings(result.summary))


def _timings(summary: Summary) -> str:
    phases = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in asdict(summary.seconds).items())
    where = f"on Spark, plan {summary.plan}" if summary.engine == "spark" else "in process"
    return f"Visited {format_count(summary.nodes, 'pattern')} {where}: {phases}."
