"""`rsc-spark mine`."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from rsc_spark.cli import flags, input_output, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.formatting import format_count
from rsc_spark.options.definitions import Options

if TYPE_CHECKING:
    from rsc_spark.output.manifest import Summary


@flags.mining_command()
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
    from rsc_spark.output.rule_table import schema

    input_output.require_input(given)
    if given["output"] is None and not given["output_table"]:
        raise click.UsageError("Say where to write, with -o FOLDER or --output-table NAME.")
    options = Options.from_keywords(flags.library_options(given))
    result = input_output.find_rules(given, options, mine_on, schema(pa.null(), measures=options.has_measures).names)
    terminal.note(_timings(result.summary))


def _timings(summary: Summary) -> str:
    phases = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in asdict(summary.seconds).items())
    where = f"on Spark, plan {summary.plan}" if summary.engine == "spark" else "in process"
    return f"Visited {format_count(summary.nodes, 'pattern')} {where}: {phases}."
