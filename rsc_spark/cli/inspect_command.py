"""`rsc-spark inspect`."""

from __future__ import annotations

import json
from dataclasses import asdict

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flag, Flags
from rsc_spark.errors import InputError


@flags.command(
    *flags.input_flags(show_defaults=False),
    Flag("Output", "--json", is_flag=True, help="Print the findings as JSON."),
    *flags.engine_flags(),
)
def inspect(given: Flags) -> None:
    """Describe INPUT, and suggest a command to mine it.

    Columns that no flag names are guessed from their names and values. The command is tried on the data, or on a
    sample of it, before it is suggested.
    """
    from rsc_spark.api.inspect import inspect_on
    from rsc_spark.api.suggested_command import as_argument, as_flags

    input_output.require_input(given)
    passed_on = ("table", "format", "header", "encoding", "sheet", "engine", "master")
    source = [*map(as_argument, given["inputs"]), *as_flags({name: given[name] for name in passed_on})]
    source += ["--remote", given["remote"].partition(";")[0]] if given["remote"] else []  # without any token
    with engine_choice.open_engine(given) as engine:
        table, detected = input_output.read_input(given, engine, all_columns=True)
        found = inspect_on(engine, table, flags.library_options(given), detected, source)
    if not found.events:
        raise InputError("The input has no events to mine: it has no rows, or --exclude leaves none.")
    terminal.say(json.dumps(asdict(found), indent=2, default=str) if given["json"] else str(found))
