"""`rsc-spark generate`."""

from __future__ import annotations

import click

from rsc_spark import formatting
from rsc_spark.cli import flags, terminal
from rsc_spark.cli.flags import Flag, Flags


def _number(name: str, default: int, minimum: int, maximum: int | None, text: str) -> Flag:
    return Flag(
        "Data",
        name,
        type=click.IntRange(minimum, maximum),
        default=default,
        show_default=True,
        metavar="N",
        help=text,
    )


@flags.command(
    Flag(
        "Output",
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="The file to write. Its name ends in .parquet, .csv, or .txt for SPMF.",
    ),
    Flag("Output", "--overwrite", is_flag=True, help="Replace the file if it exists."),
    _number("--sequences", 10_000, 1, None, "Number of sequences to write."),
    _number("--seed", 0, 0, None, "Random seed. The same seed gives the same data."),
    _number("--items", 7_600, 1, 10_000_000, "Number of distinct items to draw from."),
    _number("--events", 27, 1, 100_000, "Mean number of events in a sequence."),
    _number("--patterns", 100, 0, 100_000, "Number of patterns to plant."),
)
def generate(given: Flags) -> None:
    """Write synthetic sequences with planted patterns.

    The defaults are shaped like the paper's Syn sets, and `mine` reads the file with no column options. A
    smaller set is the start of a larger one with the same seed, so one --min-utility-ratio, such as 0.001,
    finds similar rules at any size.
    """
    from rsc_spark.output import synthetic

    shape = synthetic.Shape(given["items"], given["events"], given["patterns"])
    rows = synthetic.batches(given["sequences"], given["seed"], shape)
    events = synthetic.write(given["output"], rows, given["overwrite"])
    sizes = f"{formatting.format_count(given['sequences'], 'sequence')} with {formatting.format_count(events, 'event')}"
    terminal.note(f"Wrote {sizes} to {given['output']}.")
