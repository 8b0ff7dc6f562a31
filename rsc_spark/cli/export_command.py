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
    Flag("Output", "-n", "--top", type=click.IntRange(min=0), metavar="N", help="Export only the first N rows."),
    flags.sort_flag(),
    Flag("Output", "--overwrite", is_flag=True, help="Replace FILE even if it is not an earlier export."),
    *flags.engine_flags(),
)
def export(given: Flags) -> None:
    """Export OUT as CSV, JSON Lines or SPMF.

    OUT holds rules, an evaluation or recommendations.
    """
    from rsc_spark.output.export import export

    with engine_choice.open_engine(given) as engine:
        (listing, file), top = input_output.listing_and_file(given, engine), given["top"]
        export(listing.batches(given["sort"], top), file, given["format"], given["overwrite"])
    description = listing.description
    rows = description.rows if top is None else min(top, description.rows)
    unit = f" The delays are in {description.delay_unit}." if description.delay_unit else ""
    terminal.note(f"Wrote {format_count(rows, description.noun)} to {file.name}.{unit}")
