"""The command line, with a module for each command.

Commands import Arrow, Numba and Spark only when they run, so `--help` is quick.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Sequence

import click

from rsc_spark._version import __version__
from rsc_spark.cli import interrupts, terminal
from rsc_spark.cli.discover_command import discover
from rsc_spark.cli.evaluate_command import evaluate
from rsc_spark.cli.explain_command import explain
from rsc_spark.cli.export_command import export
from rsc_spark.cli.generate_command import generate
from rsc_spark.cli.inspect_command import inspect
from rsc_spark.cli.mine_command import mine
from rsc_spark.cli.recommend_command import recommend
from rsc_spark.cli.report_command import report
from rsc_spark.cli.show_command import show
from rsc_spark.errors import InputError, LimitError, RscError

FAILED, BAD_INPUT, LIMIT_HIT = 1, 2, 3


class _UnsortedGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_UnsortedGroup,
    commands=[inspect, mine, discover, show, export, report, evaluate, recommend, explain, generate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit codes: 0 done, even with no rules; 2 bad options or input; 3 a limit was hit; 1 anything else.",
)
@click.version_option(__version__, prog_name="rsc-spark")
def commands() -> None:
    """Find the valuable "this, then that" rules in event data, exactly, in process or on Spark.

    New data? Start with `rsc-spark inspect INPUT`, which suggests a command to mine it.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Success returns and does not exit, as Databricks takes any SystemExit for a failure."""
    if arguments is None:
        # The command has the process to itself. Numba makes many long-lived objects, which are not worth collecting.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    with terminal.messages_to_stderr(), interrupts.watched() as interrupted:
        try:
            commands.main(arguments, prog_name="rsc-spark", standalone_mode=False)
            sys.stdout.flush()
        except (Exception, KeyboardInterrupt) as error:
            if interrupted.is_set() or isinstance(error, click.Abort | KeyboardInterrupt):
                terminal.note(interrupts.MESSAGE)
                raise SystemExit(FAILED) from None
            raise SystemExit(_print_error(error)) from None


def _print_error(error: BaseException) -> int:
    """Say what went wrong, and give the exit code."""
    if isinstance(error, click.UsageError):
        message = error.format_message()
        if message.startswith("Usage:"):  # no command was given
            terminal.note(message)
        else:
            command = error.ctx.command_path if error.ctx else "rsc-spark"
            terminal.note(f"Error: {message}\nSee `{command} --help`.")
        return BAD_INPUT
    if isinstance(error, BrokenPipeError):  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif isinstance(error, RscError | OSError):
        terminal.note(f"Error: {error}")
    elif isinstance(error, MemoryError):
        terminal.note(
            "Error: out of memory. Ask for fewer rules, or use a machine or a Spark cluster with more memory."
        )
    elif type(error).__module__.startswith(("pyspark.", "py4j.")):
        terminal.note(f"Error: Spark failed: {error}")
    else:
        import traceback

        terminal.note("".join(traceback.format_exception(error)).rstrip())
    return BAD_INPUT if isinstance(error, InputError) else LIMIT_HIT if isinstance(error, LimitError) else FAILED
