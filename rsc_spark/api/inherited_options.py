"""`evaluate`, `recommend` and `explain` read a table with the options that the rules were mined with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from rsc_spark.api.result import Result, require_result
from rsc_spark.errors import InputError
from rsc_spark.options.definitions import MatchOptions


def inherited_options(result: Result) -> dict[str, Any]:
    """The options of the mining run that carry over. `threads` does not, as it belongs to a machine."""
    require_result(result)
    names = {option.name for option in fields(MatchOptions)} - {"threads"}
    return {name: value for name, value in result.summary.options.items() if name in names}


def match_options(inherited: Mapping[str, Any], given: Mapping[str, Any]) -> MatchOptions:
    """The inherited options, with those that the caller gave in their place."""
    # The summary keeps a file's path, but only the type of a mapping or table.
    if isinstance(inherited.get("external_utility"), Mapping) and "external_utility" not in given:
        raise InputError(
            "These rules were mined with an external_utility that the result does not keep. Give it again with "
            "external_utility=... (--external-utility FILE), or external_utility=None to go without."
        )
    return MatchOptions.from_keywords({**inherited, **given})
