"""What the typed signatures of the public calls share: the types of values, and the handling of keywords."""

from __future__ import annotations

import difflib
import enum
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, ParamSpec, SupportsIndex, TypeVar

from rsc_spark.errors import InputError

PathLike = str | os.PathLike[str]
Number = float | Decimal | str
Columns = str | Sequence[str]
Items = str | int | Iterable[str | SupportsIndex]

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
    """The options among a call's `locals()`: all but the `others`, and those that were not given."""
    return {name: value for name, value in arguments.items() if name not in others and not isinstance(value, NotGiven)}


def check_keywords(given: Iterable[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"The options are {', '.join(known)}."
            raise InputError(f"There is no option {name!r} here. {hint}")


def explain_unknown_keywords(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a misspelled keyword raise an InputError that suggests the right one, in place of Python's TypeError."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        check_keywords(keywords, known)
        return function(*arguments, **keywords)

    return checked
