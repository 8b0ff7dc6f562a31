"""`rsc-spark export`."""

from __future__ import annotations

import click

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flag, Flags
from rsc_spark.formatting import format_count


@flags.command(
    flags.result_argument(),
    click.Argument(["file"]),
    Flag("Output", "--format", metavar="WORD", help="csv, jsonl or spmf. If not given, FILE's extension decides."),
    Flag("Output", "-n", "--top", type=click.IntRange(min=0), metavar="N", help="Export only the best N rules."),
    Flag("Output", "--overwrite", is_flag=True, help="Replace FILE even if it is not an earlier export."),
    *flags.engine_flags(),
)
def export(given: Flags) -> None:
    """Export the rules in OUT as CSV, JSON Lines or SPMF."""
    from rsc_spark.output.export import export

    input_output.check_outside_result(given["file"], given["result"])
    with engine_choice.open_engine(given) as engine:
        result, top = input_output.open_result(given, engine), given["top"]
        batches = result._output.batches() if top is None else result._output.best(top).to_reader()
        export(batches, given["file"], given["format"], given["overwrite"])
    rules = result.summary.rules if top is None else min(top, result.summary.rules)
    terminal.note(f"Wrote {format_count(rules, 'rule')} to {given['file']}.")
