"""`rsc-spark show`, and the printing of a result that `mine` shares with it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.formatting import format_count, summary_sentence

if TYPE_CHECKING:
    from rsc_spark.api.result import Result
    from rsc_spark.output.manifest import Manifest


@flags.command(flags.result_argument(), *flags.printing_flags(), *flags.engine_flags())
def show(given: Flags) -> None:
    """Print the best rules of the result in OUT."""
    from rsc_spark.output.result_folder import open_folder

    names = input_output.item_names(given)
    with engine_choice.open_engine(given) as engine:
        manifest = engine.file_access(given["result"])(open_folder)[0] if given["json"] else {}
        print_result(input_output.open_result(given, engine), manifest, given, names)


def print_result(result: Result, manifest: Manifest, given: Flags, names: dict[str, str]) -> None:
    from rsc_spark.output.manifest import dumps

    if given["json"]:
        click.echo(dumps(manifest), nl=False)
        return
    summary, best = result.summary, result._output.best(given["top"])
    terminal.print_rows(best, summary.item_names | names)
    terminal.say(("\n" if len(best) else "") + summary_sentence(summary, len(best)))
    if dropped := {cause: rows for cause, rows in summary.dropped_rows.items() if rows}:
        causes = ", ".join(f"{rows:,} {cause.replace('_', ' ')}" for cause, rows in dropped.items())
        terminal.say(f"Dropped {format_count(sum(dropped.values()), 'row')}: {causes}.")
