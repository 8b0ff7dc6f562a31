"""`show`, `export` and `report`: a written result, for people and for other tools."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rsc_spark.cli import engine_choice, flags, terminal
from rsc_spark.cli.flags import Flag, Flags
from rsc_spark.errors import InputError
from rsc_spark.formatting import format_count, summary_sentence

if TYPE_CHECKING:
    from rsc_spark.api.result import Result
    from rsc_spark.output.manifest import Manifest


def print_result(result: Result, manifest: Manifest, given: Flags, names: dict[str, str]) -> None:
    from rsc_spark.output.manifest import dumps

    if given["json"]:
        click.echo(dumps(manifest), nl=False)
        return
    summary, best = result.summary, result._best(given["top"])
    terminal.print_rows(best, summary.item_names | names)
    terminal.say(("\n" if len(best) else "") + summary_sentence(summary, len(best)))
    if dropped := {cause: rows for cause, rows in summary.dropped_rows.items() if rows}:
        causes = ", ".join(f"{rows:,} {cause.replace('_', ' ')}" for cause, rows in dropped.items())
        terminal.say(f"Dropped {format_count(sum(dropped.values()), 'row')}: {causes}.")


def opened(given: Flags, spark: Any) -> Result:
    from rsc_spark.api.result import open_result

    return open_result(given["result"], spark)


@flags.command(flags.result_argument(), *flags.printing_flags(), *flags.engine_flags())
def show(given: Flags) -> None:
    """Print the best rules of the result in OUT."""
    from rsc_spark.api.result import read_manifest

    names = engine_choice.given_names(given)
    with engine_choice.session(given) as spark:
        manifest = read_manifest(given["result"], spark) if given["json"] else {}
        print_result(opened(given, spark), manifest, given, names)


@flags.command(
    flags.result_argument(),
    click.Argument(["file"]),
    Flag("Output", "--format", metavar="WORD", help="csv, jsonl or spmf. By FILE's extension if not given."),
    Flag("Output", "-n", "--top", type=click.IntRange(min=0), metavar="N", help="Only the best N rules."),
    *flags.engine_flags(),
)
def export(given: Flags) -> None:
    """Write the rules in OUT as CSV, JSON Lines or SPMF text."""
    from rsc_spark.output.export import export

    _check_outside(given["file"], given["result"])
    with engine_choice.session(given) as spark:
        result, top = opened(given, spark), given["top"]
        export(
            result._batches() if top is None else result._best(top).to_reader(),
            given["file"],
            given["format"],
        )
    rules = result.summary.rules if top is None else min(top, result.summary.rules)
    terminal.note(f"Wrote {format_count(rules, 'rule')} to {given['file']}.")


@flags.command(
    flags.result_argument(),
    Flag("Output", "-o", "--output", "file", required=True, metavar="FILE", help="The HTML file to write."),
    Flag(
        "Output",
        *("-n", "--top"),
        type=click.IntRange(min=1),
        default=1000,
        metavar="N",
        help="Most rules on the page.  [default: 1000]",
    ),
    flags.names_flag(),
    *flags.engine_flags(),
)
def report(given: Flags) -> None:
    """Make one HTML page of the result in OUT, which works offline."""
    from rsc_spark.output.report.html_page import report

    _check_outside(given["file"], given["result"])
    with engine_choice.session(given) as spark:
        report(opened(given, spark), given["file"], names=given["names"], top=given["top"])
    terminal.note(f"Wrote {given['file']}.")


def _check_outside(file: str, result: str) -> None:
    if Path(os.path.realpath(result)) in Path(os.path.realpath(file)).parents:
        raise InputError(f"{file} is inside {result}, where Parquet readers would trip over it. Put it elsewhere.")
