"""How messages name an option, and the check of a keyword's spelling."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

from rsc_spark.errors import InputError


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def with_flag(option: str) -> str:
    """Name an option for a message that users of both Python and the command read, as in `max_gap (--max-gap)`."""
    return f"{option} ({flag_of(option)})"


def check_keywords(given: Iterable[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"The options are {', '.join(known)}."
            raise InputError(f"There is no option {name!r} here. {hint}")
