"""`rsc-spark inspect`."""

from __future__ import annotations

import json
from dataclasses import asdict

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flag, Flags


@flags.command(
    *flags.input_flags(show_defaults=False),
    Flag("Output", "--json", is_flag=True, help="Print the findings as JSON."),
    *flags.engine_flags(),
)
def inspect(given: Flags) -> None:
    """Describe INPUT, and suggest a command to mine it.

    Columns that no flag names are guessed from their names. The command is tried on the data, or on a sample of
    it, before it is suggested.
    """
    from rsc_spark.api.inspect import inspect_on

    input_output.require_input(given)
    passed_on = ("table", "format", "engine", "master")
    source = [*given["inputs"], *(word for name in passed_on if given[name] for word in (f"--{name}", given[name]))]
    source += ["--remote", given["remote"].partition(";")[0]] if given["remote"] else []  # without any token
    with engine_choice.open_engine(given) as engine:
        table, detected = input_output.read_input(given, engine)
        found = inspect_on(engine, table, flags.library_options(given), detected, source)
    terminal.say(json.dumps(asdict(found), indent=2, default=str) if given["json"] else str(found))
