"""Finds the files of `external_utility` and `names`, by the rule that the engine has for every path."""

from __future__ import annotations

import glob
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from rsc_spark.engines.choice import engine_for_file, engine_for_table
from rsc_spark.engines.protocol import Engine
from rsc_spark.ingest.columns.lookups import load_names
from rsc_spark.options import validators
from rsc_spark.options.definitions import InputOptions

_O = TypeVar("_O", bound=InputOptions)


def with_full_lookup_path(engine: Engine, options: _O) -> _O:
    """A result keeps the path of `external_utility`, which must name the same file from any folder and engine."""
    if not isinstance(options.external_utility, str):
        return options
    path = engine.resolve(options.external_utility)
    is_local = os.path.lexists(path) or any(glob.iglob(path))  # noqa: PTH207
    return replace(options, external_utility=str(Path(path).absolute()) if is_local else path)


def read_names(engine: Engine, names: Any) -> dict[str, str]:
    """Each item's name, from a mapping, a table or a file. There are none for None."""
    if names is None:
        return {}
    if isinstance(names := validators.lookup("names", names), str):
        return load_names(engine_for_file(engine, names).read_lookup(names))
    return load_names(engine_for_table(names).collect(names))
