"""`rsc-spark report`."""

from __future__ import annotations

import click

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flag, Flags


@flags.command(
    flags.result_argument(),
    Flag("Output", "-o", "--output", "file", required=True, metavar="FILE", help="The HTML file to write."),
    Flag(
        "Output",
        *("-n", "--top"),
        type=click.IntRange(min=1),
        default=1000,
        metavar="N",
        help="Maximum number of rows on the page.  [default: 1000]",
    ),
    flags.sort_flag(),
    flags.names_flag(),
    *flags.engine_flags(),
)
def report(given: Flags) -> None:
    """Write OUT as one HTML page that works offline.

    OUT holds rules, an evaluation or recommendations.
    """
    from rsc_spark.api.report import report_on

    with engine_choice.open_engine(given) as engine:
        listing, file = input_output.listing_and_file(given, engine)
        report_on(listing, file, input_output.item_names(given, engine), given["top"], given["sort"])
    terminal.note(f"Wrote {file.name}.")
