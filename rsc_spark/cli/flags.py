"""Flags that commands share. Those of the library's options are made from `options/definitions.py`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, fields
from typing import Any

import click
from click.core import ParameterSource

from rsc_spark.cli import config_file
from rsc_spark.errors import warn
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.options.keywords import flag_of

Flags = Mapping[str, Any]

OPTIONS = {option.name: option for option in fields(Options)}
INPUT_OPTIONS = [option.name for option in fields(InputOptions)]
_RUNNING = ("max_rules", "timeout", "time_budget", "variant", "threads", "partitions", "task_memory", "checkpoint_dir")
_METAVARS = {
    "columns": "COLUMN",
    "ordered_columns": "COLUMN",
    "compound_columns": "COLUMN",
    "separator": "TEXT",
    "time_pattern": "PATTERN",
    "time_zone": "ZONE",
    "items": "ITEM",
    "lookup": "FILE",
    "path": "FOLDER",
    "byte_size": "BYTES",
    "distance": "DISTANCE",
    "seconds": "TIME",
    "fraction": "SHARE",
    "signed_fraction": "SHARE",
}


class Flag(click.Option):
    """A flag that `--help` lists under a heading, and that never loses one of its values without a warning.

    A `compound` flag gives one value as it is, and several as a tuple.
    """

    def __init__(self, heading: str, *names: str, compound: bool = False, **settings: Any) -> None:
        super().__init__(names, **settings, **({"type": click.UNPROCESSED} if compound else {}))  # type: ignore[arg-type]
        self.heading, self._is_compound = heading, compound

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        if self.is_flag or self.multiple:
            super().add_to_parser(parser, ctx)
        else:
            parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")

    def handle_parse_result(self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]) -> Any:
        if not self.multiple and isinstance(values := opts.get(str(self.name)), list):
            value = tuple(values) if self._is_compound and len(values) > 1 else values[-1]
            if not self._is_compound and len(set(values)) > 1:
                warn(f"{self.opts[-1]} takes one value, and was given {len(values)}. Only the last is used.")
            opts = {**opts, str(self.name): value}
        return super().handle_parse_result(ctx, opts, args)


class Command(click.Command):
    """A command whose function takes one mapping: the defaults, then `--config`, then the flags, the last winning."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Other"), []).append(record)
        for heading in sorted(sections, key=lambda heading: heading == "Other"):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])

    def invoke(self, ctx: click.Context) -> None:
        given = {
            name: value
            for name, value in ctx.params.items()
            if ctx.get_parameter_source(name) == ParameterSource.COMMANDLINE and value != ()
        }
        defaults = {name: value for name, value in ctx.params.items() if name not in OPTIONS}
        saved = config_file.read(ctx, given, OPTIONS) if "config" in given else {}
        assert self.callback
        self.callback(defaults | saved | given)


def command(*parameters: click.Parameter) -> Callable[[Callable[[Flags], None]], Command]:
    def build(function: Callable[[Flags], None]) -> Command:
        return Command(function.__name__, callback=function, params=list(parameters), help=function.__doc__)

    return build


def mining_command(
    *own: Flag, table: Mapping[str, Field[Any]] = OPTIONS
) -> Callable[[Callable[[Flags], None]], Command]:
    """A command that finds rules in INPUT. It has these flags of its own, and one for each option of `mine`."""
    which_rules = [name for name in OPTIONS if name not in (*INPUT_OPTIONS, *_RUNNING)]
    return command(
        *own,
        *option_flags("Which rules", which_rules, table=table),
        *input_flags(),
        *output_flags("rules"),
        *printing_flags(),
        *engine_flags(),
        *option_flags("Engine", _RUNNING, table=table),
    )


def matching_command(*own: Flag) -> Callable[[Callable[[Flags], None]], Command]:
    """A command that matches the rules in OUT against INPUT, with these flags of its own."""
    return command(
        result_argument(),
        *own,
        *input_flags(show_defaults=False),
        *engine_flags(),
        *option_flags("Engine", ("threads", "task_memory")),
    )


def library_options(flags: Flags, table: Mapping[str, Field[Any]] = OPTIONS) -> dict[str, Any]:
    """The options to pass to the library. They are only those that the user gave.

    `table` says which of them the value `none` can unset.
    """
    options = {name: value for name, value in flags.items() if name in OPTIONS}
    for name, value in options.items():
        if value in ("none", ("none",)) and table[name].metadata["none_ok"]:
            options[name] = None
    for role in ("utility", "order"):
        if flags[f"no_{role}"]:
            if f"{role}_col" in options:
                raise click.UsageError(f"--no-{role} and --{role}-col exclude each other; give one of them.")
            options[f"{role}_col"] = None
    return options


def option_flags(
    heading: str, names: Collection[str], *, show_defaults: bool = True, table: Mapping[str, Field[Any]] = OPTIONS
) -> list[Flag]:
    return [_option_flag(heading, table[name], show_defaults) for name in names]


def _option_flag(heading: str, option: Field[Any], show_default: bool) -> Flag:
    flag, text, kind = flag_of(option.name), option.metadata["help"], str(option.type)
    if kind == "bool":
        return Flag(heading, f"{flag}/--no-{flag[2:]}", help=text)
    default: Any = option.default
    multiple = kind.startswith("tuple")
    compound = option.metadata["validator"] is validators.compound_columns
    if multiple or compound:
        text += " Repeat the flag for several."
    if show_default and default is not None:
        text += f"  [default: {default[0] if multiple else default}]"
    metavar = _METAVARS.get(option.metadata["validator"].__name__, "WORD" if kind.startswith("str") else "N")
    # Values stay text for the library to validate, so a wrong flag and a wrong keyword get the same message.
    return Flag(heading, flag, multiple=multiple, compound=compound, metavar=metavar, help=text)


def result_argument() -> click.Argument:
    return click.Argument(["result"], metavar="OUT")


def input_flags(*, show_defaults: bool = True) -> list[click.Parameter]:
    options = option_flags("Input", INPUT_OPTIONS, show_defaults=show_defaults)
    after_utility = INPUT_OPTIONS.index("utility_col") + 1
    return [
        click.Argument(["inputs"], nargs=-1, metavar="INPUT..."),
        Flag("Input", "--table", metavar="NAME", help="Read this Spark catalog table in place of files."),
        Flag(
            "Input",
            "--format",
            metavar="WORD",
            help="csv, tsv, jsonl, json, parquet, spmf, excel, xes, access-log or zip. It is detected if not given. "
            "lists is text in which each line lists the items of a sequence. rfc4180 is CSV "
            "whose quoted fields may hold lines that look like rows.",
        ),
        Flag(
            "Input",
            "--header/--no-header",
            default=None,
            help="Whether the first row names the columns. Without a header they are 1, 2 and so on. It is detected "
            "if not given.",
        ),
        Flag(
            "Input",
            "--encoding",
            metavar="NAME",
            help="Encoding of text files, such as cp1251. It is detected if not given.",
        ),
        Flag("Input", "--sheet", metavar="NAME", help="The Excel sheet to read, by name or by number from 1."),
        *options[:after_utility],
        Flag("Input", "--no-utility", is_flag=True, help="Use no utility column, so that each row is worth 1."),
        Flag("Input", "--no-order", is_flag=True, help="Use no order column: the rows are in order, a step each."),
        *options[after_utility:],
        Flag("Other", "--config", metavar="FILE", help="Read options from this TOML file. Flags override it."),
    ]


def engine_flags() -> list[Flag]:
    return [
        Flag(
            "Engine",
            "--engine",
            type=click.Choice(["local", "spark"]),
            help="The default is local. It is spark if you run under spark-submit, give --master or --remote, name a "
            "catalog table, use a URI, or name an OUT that can only be on Spark's default file system.",
        ),
        Flag("Engine", "--master", metavar="URL", help="Start Spark on this master, such as local[4] or yarn."),
        Flag("Engine", "--remote", metavar="URL", help="Use this Spark Connect server, such as sc://host:15002."),
    ]


def output_flags(what: str) -> list[Flag]:
    return [
        Flag("Output", "-o", "--output", metavar="FOLDER", help=f"Write the {what} here, as Parquet."),
        Flag("Output", "--output-table", metavar="NAME", help=f"Write the {what} to this Spark catalog table."),
        Flag("Output", "--overwrite", is_flag=True, help=f"Replace earlier {what}. Nothing else is ever replaced."),
    ]


def names_flag() -> Flag:
    return Flag("Output", "--names", metavar="FILE", help="Show items by name, from this table of item and name.")


def sort_flag(rows: str = "the rows") -> Flag:
    text = f"Sort {rows} by this column, such as lift. The largest come first, but the smallest p, q, delay or rank."
    return Flag("Output", "--sort", metavar="COLUMN", help=text)


def printing_flags(json_help: str = "Print the manifest as JSON, in place of the table.") -> list[Flag]:
    rows = click.IntRange(min=0)
    return [
        Flag(
            "Output", "-n", "--top", type=rows, default=20, metavar="N", help="Number of rows to print.  [default: 20]"
        ),
        names_flag(),
        Flag("Output", "--json", is_flag=True, help=json_help),
    ]
