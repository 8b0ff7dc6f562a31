"""`mine` and `inspect`."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from rsc_spark import formatting
from rsc_spark.cli import engine_choice, flags, show_command, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.options.definitions import Options

if TYPE_CHECKING:
    from rsc_spark.output.manifest import Summary

_RUNNING = ("max_rules", "timeout", "variant", "threads", "partitions", "task_memory", "checkpoint_dir")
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
          --sequence-col customer --order-col time --item-col product \\
          --utility-col quantity --utility-col price
    """
    engine_choice.require_input(given)
    engine_choice.require_output(given)
    options = Options.from_keywords(flags.library_options(given))
    names = engine_choice.given_names(given)
    with engine_choice.session(given) as spark:
        _check_outputs(given, spark)
        from rsc_spark.api.mine import mine_from

        result = mine_from(lambda: engine_choice.read_input(given, spark), options, spark)
        result.summary = replace(result.summary, item_names=result.summary.item_names | names)
        manifest = result._write(given["output"], given["overwrite"]) if given["output"] else None
        if given["output_table"]:
            result.write_table(given["output_table"], given["overwrite"])
        show_command.print_result(result, manifest or result.summary.to_json(), given, {})
    terminal.note(
        f"Wrote {formatting.format_count(result.summary.rules, 'rule')} to {engine_choice.destinations(given)}."
    )
    terminal.note(_timings(result.summary))


@flags.command(
    *flags.input_flags(show_defaults=False),
    flags.Flag("Output", "--json", is_flag=True, help="Print the findings as JSON."),
    *flags.engine_flags(),
)
def inspect(given: Flags) -> None:
    """Describe INPUT, and suggest a command to mine it.

    Columns that no flag names are guessed from their names. The command is tried on the data, or on a sample of
    it, before it is suggested.
    """
    from rsc_spark.api.inspect import inspect_table
    from rsc_spark.readers.read_table import read_and_describe

    engine_choice.require_input(given)
    passed_on = ("table", "format", "engine", "master")
    source = [*given["inputs"], *(word for name in passed_on if given[name] for word in (f"--{name}", given[name]))]
    source += ["--remote", given["remote"].partition(";")[0]] if given["remote"] else []  # without any token
    with engine_choice.session(given) as spark:
        table, detected = (
            (engine_choice.read_input(given, spark), {})
            if spark
            else read_and_describe(given["inputs"], given["format"])
        )
        found = inspect_table(table, flags.library_options(given), detected, source)
    terminal.say(json.dumps(asdict(found), indent=2, default=str) if given["json"] else str(found))


def _check_outputs(given: Flags, spark: Any) -> None:
    from rsc_spark.api.result import check_output

    if given["output"] is not None:
        check_output(given["output"], given["overwrite"], spark)
    if given["output_table"]:
        import pyarrow as pa

        from rsc_spark.engines.spark.catalog import check_table
        from rsc_spark.output.rule_table import schema

        check_table(spark, given["output_table"], schema(pa.null()).names, given["overwrite"])


def _timings(summary: Summary) -> str:
    phases = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in asdict(summary.seconds).items())
    where = f"on Spark, plan {summary.plan}" if summary.engine == "spark" else "in process"
    return f"Visited {formatting.format_count(summary.nodes, 'pattern')} {where}: {phases}."
