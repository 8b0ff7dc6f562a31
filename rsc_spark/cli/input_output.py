"""The inputs and outputs that a command's flags name: files, catalog tables and item names."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from rsc_spark.cli import engine_choice, flags, row_table, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.errors import InputError, warn
from rsc_spark.formatting import format_count
from rsc_spark.output.storage_errors import without_keys

if TYPE_CHECKING:
    from rsc_spark.api.listing import Listing
    from rsc_spark.api.result import Result
    from rsc_spark.engines.protocol import Engine, OutputTable, Table
    from rsc_spark.output.file_systems import Location
    from rsc_spark.output.manifest import Manifest

_O = TypeVar("_O")
_ROLES = ("sequence", "order", "item", "utility")


def require_input(given: Flags) -> None:
    if given["inputs"] and given["table"]:
        raise click.UsageError("Give INPUT or --table, not both.")
    if not given["inputs"] and not given["table"]:
        raise click.UsageError("Give INPUT, which is a file, folder, glob or URI, or --table NAME.")


def read_input(
    given: Flags, engine: Engine, result: Result | None = None, *, all_columns: bool = False
) -> tuple[Table, dict[str, Any]]:
    """The input table, and what was detected about its files.

    It has the columns that the flags or `result` name. Without `all_columns`, the others may have no values.
    """
    from rsc_spark.ingest.columns.item_layouts import LIFECYCLE_COLUMNS

    if given["table"]:
        from rsc_spark.engines.spark.output.catalog import read_table

        for name in ("format", "header", "encoding", "sheet"):
            if given[name] is not None:
                warn(f"--{name} is unused, since it describes files and the input is a catalog table.")
        return read_table(engine.session, given["table"]), {}
    stored = result.summary.options if result else {}
    named = _named_columns({**stored, **given})
    # A role's name is also the default name of its column.
    used = None if all_columns else [*named, *_ROLES, *LIFECYCLE_COLUMNS]
    return engine.read(
        given["inputs"],
        given["format"],
        header=given["header"],
        encoding=given["encoding"],
        sheet=given["sheet"],
        keep_keys=named,
        only_columns=used,
        keeps_row_order=(given.get("ties") or stored.get("ties")) == "rows",
    )


def _named_columns(options: Flags) -> list[str]:
    values = filter(None, (options.get(f"{role}_col") for role in _ROLES))
    return [str(name) for value in values for name in (value if isinstance(value, list | tuple) else [value])]


def open_result(given: Flags, engine: Engine) -> Result:
    from rsc_spark.api import load

    return load.open_result(engine, given["result"])


def open_listing(engine: Engine, name: str, path: str | None = None) -> tuple[Listing, Manifest]:
    """Open the output `name`, whose resolved `path` may be known, to list its rows."""
    from rsc_spark.api import listing
    from rsc_spark.engines.choice import engine_for_session

    path = path or engine.resolve(name)
    is_only_here = path != name and path.startswith("file:")  # Executors may not see it, and are not needed.
    return listing.open_listing(engine_for_session(None) if is_only_here else engine, path)


def listing_and_file(given: Flags, engine: Engine) -> tuple[Listing, Location]:
    """The OUT and the FILE of `export` and `report`. The file is named by its URI if OUT or FILE is on a cluster."""
    from rsc_spark.output.file_systems import is_uri, local_path, needs_hadoop, without_settings

    result, file = engine.resolve(given["result"]), engine.file_location(given["file"])
    if needs_hadoop(file.uri):
        file = replace(file, name=file.uri)
    elif is_uri(result) and not is_uri(file.name):
        file = replace(file, name=Path(file.path).as_uri())
    if folder := local_path(result):
        is_inside = Path(os.path.realpath(folder)) in Path(file.path).parents
    else:
        is_inside = file.name.startswith(without_settings(without_keys(result)).rstrip("/") + "/")
    if is_inside:
        raise InputError(f"{file.name} is inside {result}, where Parquet readers would trip over it. Put it elsewhere.")
    return open_listing(engine, given["result"], result)[0], file


def item_names(given: Flags, engine: Engine) -> dict[str, str]:
    if not given["names"]:
        return {}
    from rsc_spark.api.lookup_files import read_names

    return read_names(engine, given["names"])


def _with_resolved_output(given: Flags, engine: Engine) -> Flags:
    return {**given, "output": engine.resolve(given["output"], to_write=True)} if given["output"] else given


def _check_outputs(given: Flags, engine: Engine, kind: str, columns: list[str]) -> None:
    """Raise now any error that writing the folder or the catalog table would raise after the work is done."""
    if given["output"] is not None:
        engine.try_output(given["output"], kind, given["overwrite"])
    if given["output_table"]:
        from rsc_spark.engines.spark.output.catalog import check_table

        check_table(engine.session, given["output_table"], columns, given["overwrite"])


def _destinations(given: Flags) -> str:
    """The outputs in words, for the last line that a command prints."""
    table = given["output_table"] and f"the table {given['output_table']}"
    return " and ".join(filter(None, (given["output"], table)))


def print_listing(listing: Listing, manifest: Manifest, given: Flags, names: dict[str, str]) -> None:
    """Print the first rows and what there is to say about them, or with `--json` the manifest."""
    from rsc_spark.kinds import kind_of_table
    from rsc_spark.output.manifest import dumps

    description, sort = listing.description, given.get("sort")
    if given["json"]:
        if sort is not None:
            warn("--sort is unused, since --json prints the manifest and no rows.")
        click.echo(dumps(manifest), nl=False)
        return
    rows = listing.first(sort, given["top"])
    kind = kind_of_table(rows, description.settings)
    row_table.print_rows(rows, kind, description.item_names | names, description.delay_unit, sort)
    terminal.say(("\n" if len(rows) else "") + description.headline(len(rows), sort))
    for sentence in description.caveats():
        terminal.say(sentence)


def find_rules(
    given: Flags, options: _O, search: Callable[[Engine, Callable[[], Table], _O], Result], columns: list[str]
) -> Result:
    """The body of `mine` and `discover`. `search` gives rules with these columns, which are written and printed."""
    from rsc_spark.api.listing import listing_of
    from rsc_spark.output.manifest import RULES

    with engine_choice.open_engine(given) as engine:
        given, names = _with_resolved_output(given, engine), item_names(given, engine)
        _check_outputs(given, engine, RULES, columns)
        result = search(engine, lambda: read_input(given, engine)[0], options)
        result.summary = replace(result.summary, item_names=result.summary.item_names | names)
        manifest = result._write(given["output"], given["overwrite"]) if given["output"] else None
        if given["output_table"]:
            result.write_table(given["output_table"], given["overwrite"])
        print_listing(listing_of(result), manifest or result.summary.to_json(), given, {})
    if where := _destinations(given):
        terminal.note(f"Wrote {format_count(result.summary.rules, 'rule')} to {where}.")
    return result


def write_and_print(
    given: Flags,
    kind: str,
    columns: list[str],
    compute: Callable[[Engine, Result, Table, dict[str, Any]], tuple[OutputTable, dict[str, Any]]],
) -> None:
    """The body of `evaluate` and `recommend`. `compute` gives rows with `columns`, and details for the manifest."""
    from rsc_spark.api.listing import Listing
    from rsc_spark.engines.choice import write_catalog_table
    from rsc_spark.output.column_sets import sort_order
    from rsc_spark.output.description import Description
    from rsc_spark.output.manifest import new_manifest

    require_input(given)
    options = flags.library_options(given)
    with engine_choice.open_engine(given) as engine, contextlib.ExitStack() as cleanup:
        given, names = _with_resolved_output(given, engine), item_names(given, engine)
        sort_order(given["sort"], columns)  # A wrong --sort is refused before the work is done.
        _check_outputs(given, engine, kind, columns)
        result = open_result(given, engine)
        answer, details = compute(engine, result, read_input(given, engine, result)[0], options)
        cleanup.callback(answer.release)
        rows = answer.count()
        manifest = new_manifest(kind, result.summary.format_version) | {"engine": engine.name, "rows": rows, **details}
        manifest["item_names"] = result.summary.item_names | names
        if given["output"]:
            manifest = answer.write_folder(given["output"], kind, given["overwrite"], manifest.copy)
        if given["output_table"]:
            write_catalog_table(answer, given["output_table"], given["overwrite"])
        print_listing(Listing(answer, Description.of_manifest(manifest, kind)), manifest, given, {})
    if where := _destinations(given):
        terminal.note(f"Wrote {format_count(rows, 'row')} to {where}.")
    else:
        terminal.note("Nothing was written. To keep all the rows, give -o FOLDER.")
