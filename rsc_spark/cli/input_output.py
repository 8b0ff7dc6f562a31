"""The inputs and outputs that a command's flags name: files, catalog tables and item names."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rsc_spark.cli import engine_choice, flags, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.errors import InputError
from rsc_spark.formatting import format_count

if TYPE_CHECKING:
    import pyarrow as pa

    from rsc_spark.api.result import Result
    from rsc_spark.engines.protocol import Engine, OutputTable, Table


def require_input(given: Flags) -> None:
    if given["inputs"] and given["table"]:
        raise click.UsageError("Give INPUT or --table, not both.")
    if not given["inputs"] and not given["table"]:
        raise click.UsageError("Give INPUT, which is a file, folder, glob or URI, or --table NAME.")


def require_output(given: Flags) -> None:
    if given["output"] is None and not given["output_table"]:
        raise click.UsageError("Say where to write, with -o FOLDER or --output-table NAME.")


def read_input(given: Flags, engine: Engine, result: Result | None = None) -> tuple[Table, dict[str, Any]]:
    """The input table, and what was detected about its files. It has the columns that the flags or `result` name."""
    header, encoding, sheet = given.get("header"), given.get("encoding"), given.get("sheet")
    if given["table"]:
        from rsc_spark.engines.spark.catalog import read_table
        from rsc_spark.readers.read_options import ReadOptions

        ReadOptions(header, encoding, sheet).warn_if_unused((), "a table of the catalog")
        return read_table(engine.session, given["table"]), {}
    named = _named_columns({**(result.summary.options if result else {}), **given})
    return engine.read(given["inputs"], given["format"], header=header, encoding=encoding, sheet=sheet, keep_keys=named)


def _named_columns(options: Flags) -> list[str]:
    values = filter(None, (options.get(f"{role}_col") for role in ("sequence", "order", "item", "utility")))
    return [str(name) for value in values for name in (value if isinstance(value, list | tuple) else [value])]


def open_result(given: Flags, engine: Engine) -> Result:
    from rsc_spark.api import load

    return load.open_result(engine, given["result"])


def item_names(given: Flags) -> dict[str, str]:
    if not given["names"]:
        return {}
    from rsc_spark.preprocess.lookups import load_names

    return load_names(given["names"])


def check_output_folder(given: Flags, engine: Engine, kind: str) -> None:
    """Raise now any error that writing the folder would raise after the work is done."""
    if given["output"] is not None:
        engine.try_output(given["output"], kind, given["overwrite"])


def check_outside_result(file: str, result: str) -> None:
    if Path(os.path.realpath(result)) in Path(os.path.realpath(file)).parents:
        raise InputError(f"{file} is inside {result}, where Parquet readers would trip over it. Put it elsewhere.")


def destinations(given: Flags) -> str:
    """The outputs in words, for the last line that a command prints."""
    table = given["output_table"] and f"the table {given['output_table']}"
    return " and ".join(filter(None, (given["output"], table)))


def write_and_print(
    given: Flags,
    kind: str,
    compute: Callable[[Engine, Result, Table, dict[str, Any]], tuple[OutputTable, dict[str, Any]]],
    rows_to_print: Callable[[OutputTable], pa.Table],
) -> None:
    """The body of `evaluate` and `recommend`. `compute` gives the rows, and details for their manifest."""
    from rsc_spark.engines.choice import write_catalog_table
    from rsc_spark.output.manifest import dumps, new_manifest

    require_input(given)
    require_output(given)
    options, names = flags.library_options(given), item_names(given)
    with engine_choice.open_engine(given) as engine, contextlib.ExitStack() as cleanup:
        check_output_folder(given, engine, kind)
        result = open_result(given, engine)
        answer, details = compute(engine, result, read_input(given, engine, result)[0], options)
        cleanup.callback(answer.release)
        rows = answer.count()
        manifest = new_manifest(kind, result.summary.format_version) | {"engine": engine.name, "rows": rows, **details}
        if given["output"]:
            manifest = answer.write_folder(given["output"], kind, given["overwrite"], manifest.copy)
        if given["output_table"]:
            write_catalog_table(answer, given["output_table"], given["overwrite"])
        if given["json"]:
            click.echo(dumps(manifest), nl=False)
        else:
            terminal.print_rows(rows_to_print(answer), result.summary.item_names | names)
    terminal.note(f"Wrote {format_count(rows, 'row')} to {destinations(given)}.")
