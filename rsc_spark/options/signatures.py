"""Spells out the options of a call that takes `**options`, so that `help` and `inspect.signature` show each one."""

from __future__ import annotations

import enum
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar, cast, get_type_hints

from rsc_spark.options.definitions import InputOptions, to_json_value
from rsc_spark.options.keywords import check_keywords

_F = TypeVar("_F", bound=Callable[..., Any])


class NotGiven(enum.Enum):
    """The default of a keyword whose value is found at run time. None cannot serve, since it means "no limit"."""

    AS_MINED = enum.auto()  # the value that the rules were mined with
    AUTO = enum.auto()  # guessed from the data where that is possible, and otherwise the default of `mine`

    def __repr__(self) -> str:
        return self.name


class Keyword(NamedTuple):
    default: Any
    description: str


def keywords_of(table: type[InputOptions], not_given: NotGiven | None = None) -> dict[str, Keyword]:
    """The options of `table` as `help` lists them, with the resources last.

    `not_given` replaces every default but that of `threads`, which belongs to the machine and not to the data.
    """
    keywords = {}
    for option in sorted(fields(table), key=lambda option: option.name in ("threads", "task_memory")):
        default = not_given if not_given and option.name != "threads" else to_json_value(option.name, option.default)
        keywords[option.name] = Keyword(default, option.metadata["help"])
    return keywords


def takes_options(types: type, keywords: Mapping[str, Keyword]) -> Callable[[_F], _F]:
    """Decorate a function whose last parameter is `**options: Unpack[types]`.

    Its signature and the `Args` of its docstring gain the keywords. A misspelled keyword raises an InputError that
    suggests the right one, and `options` holds only the keywords that the caller gave.
    """

    def decorate(function: _F) -> _F:
        signature = inspect.signature(function)
        *own, options = signature.parameters.values()
        added = [
            inspect.Parameter(
                name, options.KEYWORD_ONLY, default=default, annotation=types.__annotations__[name].__forward_arg__
            )
            for name, (default, _) in keywords.items()
        ]
        signature = signature.replace(parameters=own + added)
        known = [parameter.name for parameter in own + added if parameter.kind is parameter.KEYWORD_ONLY]

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            check_keywords([name for name in given if name not in signature.parameters], known)
            return function(
                *arguments, **{name: each for name, each in given.items() if not isinstance(each, NotGiven)}
            )

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__annotations__ = function.__annotations__ | get_type_hints(types)
        del checked.__annotations__[options.name]
        checked.__doc__ = with_descriptions(function.__doc__, keywords)
        return cast(_F, checked)

    return decorate


def with_descriptions(docstring: str | None, keywords: Mapping[str, Keyword]) -> str | None:
    """Add the keywords to the section `Args`, which is last or comes just before `Returns`, if there is one."""
    if docstring is None or "Args:" not in docstring:
        return docstring
    start, returns, end = inspect.cleandoc(docstring).partition("\n\nReturns:")
    entries = [
        textwrap.fill(f"{name}: {description}", 116, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, (_, description) in keywords.items()
    ]
    return "\n".join([start, *entries]) + returns + end
