"""Writes options as the arguments of a command."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rsc_spark.options.definitions import InputOptions


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """The command-line arguments that stand for these options."""
    words = []
    plain = InputOptions.from_keywords(
        {k: v for k, v in options.items() if k in InputOptions.__annotations__}
    ).to_json()
    for name, value in ((name, plain.get(name, value)) for name, value in options.items()):
        flag = name.replace("_", "-")
        if value is None:
            words += [f"--no-{name.removesuffix('_col')}"] if name in ("order_col", "utility_col") else []
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            for each in value if isinstance(value, list) else ["FILE" if isinstance(value, dict) else value]:
                words += [f"--{flag}", str(each)]
    return words


def as_argument(path: str) -> str:
    """A path in a form that is not taken for a flag."""
    return f"./{path}" if path.startswith("-") else path
