"""What the typed signatures of the public calls share: the types of values, and the handling of keywords."""

from __future__ import annotations

import difflib
import enum
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, SupportsFloat, SupportsIndex, TypeVar

from rsc_spark.errors import InputError

PathLike = str | os.PathLike[str]
Number = SupportsFloat | str
Columns = str | Sequence[str]
Items = str | SupportsIndex | Iterable[str | SupportsIndex]

_P = ParamSpec("_P")
_R = TypeVar("_R")


class NotGiven(enum.Enum):
    """The default of a keyword whose value is found at run time. None cannot serve, since it means "no limit"."""

    AS_MINED = enum.auto()  # the value that the rules were mined with
    AUTO = enum.auto()  # guessed from the data where that is possible, and otherwise the default of `mine`

    def __repr__(self) -> str:
        return self.name


AS_MINED, AUTO = NotGiven.AS_MINED, NotGiven.AUTO


def given_options(arguments: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """The options in a call's `locals()`, leaving out `others` and any that were not given."""
    return {name: value for name, value in arguments.items() if name not in others and not isinstance(value, NotGiven)}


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


def explain_unknown_keywords(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a misspelled keyword raise an InputError that suggests the right one, in place of Python's TypeError."""
    parameters = inspect.signature(function).parameters
    options = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        check_keywords([name for name in keywords if name not in parameters], options)
        return function(*arguments, **keywords)

    return checked
