"""Finding a column by a name that may be spelled a little differently."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from rsc_spark.errors import InputError

_MOST_LISTED = 40


def normalized_name(name: str) -> str:
    """What two spellings of one name have in common: all but case, spaces and underscores."""
    return "".join(name.casefold().replace("_", " ").split())


def match_column(wanted: str, present: Sequence[str], option: str) -> str:
    """The column that `option` (such as "item_col") means by `wanted`."""
    matches = [name for name in present if name == wanted] or [
        name for name in present if normalized_name(name) == normalized_name(wanted)
    ]
    if len(matches) == 1:
        return matches[0]
    setting = f"{option} (--{option.replace('_', '-')})"
    if matches:
        raise InputError(
            f"The column {wanted!r} could be any of {quoted_list(matches)}. "
            f"Give {setting} the exact name, or rename one of them."
        )
    spellings = {normalized_name(name): name for name in present}
    nearest = difflib.get_close_matches(normalized_name(wanted), spellings, n=1)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    plain = ", or use utility_col=None (--no-utility) to make each event worth 1"
    raise InputError(
        f"There is no column {wanted!r}.{hint} The columns are: {quoted_list(present) or 'none'}. "
        f"Name the right one with {setting}{plain if option == 'utility_col' else ''}."
    )


def quoted_list(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:80]) for name in names[:_MOST_LISTED]) + more
