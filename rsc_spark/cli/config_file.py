"""`--config FILE.toml`. One file can serve several commands: each takes the keys that it has flags for."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, cast

import click

from rsc_spark.errors import InputError

# A flag also overrides the keys that it cannot be combined with.
_MUTUALLY_EXCLUSIVE = (
    ("min_utility", "min_utility_ratio"),
    ("utility_col", "no_utility"),
    ("order_col", "no_order"),
    ("time_format", "time_unit"),
    ("master", "remote"),
    ("inputs", "table"),
)
_LOOKUPS = ("external_utility", "names")


def read(ctx: click.Context, given: Mapping[str, Any], library_options: Collection[str]) -> dict[str, Any]:
    """The file's settings for this command, without those that the given flags override."""
    path = Path(given["config"])
    saved = {key.replace("-", "_"): value for key, value in _parse(path).items()}
    _check_keys(saved, cast(click.Group, ctx.find_root().command), path)
    overridden = {name for group in _MUTUALLY_EXCLUSIVE if given.keys() & group for name in group}
    if given.get("engine") == "local":
        overridden |= {"master", "remote"}
    if given.keys() & {"master", "remote"}:
        overridden.add("engine")
    settings = {}
    for flag in ctx.command.params:
        if (name := flag.name) in saved and name not in overridden:
            value = saved[name]
            if name in _LOOKUPS and isinstance(value, str) and (path.parent / value).exists():
                value = str(path.parent / value)
            settings[name] = value if name in library_options else _converted(ctx, flag, value, path)
    return settings


def _parse(path: Path) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        content = path.read_bytes()
        utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows PowerShell saves text
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the --config file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Lines look like min_confidence = 0.5 or item_col = "product".'
        ) from None


def _check_keys(saved: Mapping[str, Any], commands: click.Group, path: Path) -> None:
    with_config = [each for each in commands.commands.values() if any(f.name == "config" for f in each.params)]
    known = {str(flag.name) for each in with_config for flag in each.params} - {"config", "result"}
    for key, value in saved.items():
        if key not in known:
            nearest = difflib.get_close_matches(key, known, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else "`rsc-spark mine --help` lists the options."
            if isinstance(value, dict):
                hint = "Options go at the top of the file, in no [section]."
            raise InputError(f"{path}: there is no option {key!r}. {hint}")


def _converted(ctx: click.Context, flag: click.Parameter, value: Any, path: Path) -> Any:
    """Convert a value from the file as if it had been typed after its flag."""
    several = flag.multiple or flag.nargs == -1
    values = value if several and isinstance(value, list) else [value]
    try:
        if any(isinstance(each, list | dict) for each in values):
            raise click.BadParameter(f"{value!r} is not a single value.")
        converted = tuple(flag.type.convert(str(each), flag, ctx) for each in values)
    except click.BadParameter as error:
        raise InputError(f"{path}: {flag.name}: {error.message}") from None
    return converted if several else converted[0]
