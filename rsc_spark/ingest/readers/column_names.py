"""Finds a column by its name, ignoring differences in case, spaces and underscores."""

from __future__ import annotations

import difflib
import unicodedata
from collections import Counter
from collections.abc import Sequence

from rsc_spark.errors import InputError
from rsc_spark.options.keywords import with_flag

# A row that does not fit the header is kept, with nulls in all columns but this one, which gives its line and text.
MALFORMED_COLUMN = "_malformed_row"
# Where an engine keeps no order of rows, this column can say where each row was in the files.
PLACE_COLUMN = "_place_in_input"
_MAX_NAMES_SHOWN = 40

LEFT_OUT_KEY = b"rsc_spark.left_out"  # In a part's metadata, the names of the columns that it did not build.


def normalized_name(name: str) -> str:
    """Return the name in lower case and with composed accents, without spaces and underscores."""
    return "".join(unicodedata.normalize("NFC", name).casefold().replace("_", " ").split())


def unique_names(names: Sequence[str]) -> list[str]:
    """Add its position to each empty or repeated name, as in `price (4)`, until every name is unique."""
    counts = Counter(names)
    if len(counts) == len(names) and "" not in counts:
        return list(names)
    return unique_names(
        [name if name and counts[name] == 1 else f"{name or 'column'} ({at})" for at, name in enumerate(names, 1)]
    )


def parent_names(name: str) -> list[str]:
    """Return the nested objects that a column such as `a.b.c` came from, the innermost first: `a.b` and `a`."""
    return [name[:at] for at in range(len(name) - 1, 0, -1) if name[at] == "."]


def match_column(wanted: str, present: Sequence[str], option: str) -> str:
    """Return the column of `present` that matches `wanted`. Errors name the `option`, such as "item_col"."""
    matches = [name for name in present if name == wanted] or [
        name for name in present if normalized_name(name) == normalized_name(wanted)
    ]
    if len(matches) == 1:
        return matches[0]
    setting = with_flag(option)
    if matches:
        raise InputError(
            f"The column {wanted!r} could be any of {quoted_list(matches)}. "
            f"Give {setting} the exact name, or rename one of them."
        )
    by_normalized_name = {normalized_name(name): name for name in present}
    nearest = difflib.get_close_matches(normalized_name(wanted), by_normalized_name, n=1)
    hint = f" Did you mean {by_normalized_name[nearest[0]]!r}?" if nearest else ""
    no_utility_hint = ", or use utility_col=None (--no-utility) to make each event worth 1"
    raise InputError(
        f"There is no column {wanted!r}.{hint} The columns are: {quoted_list(present) or 'none'}. "
        f"Name the right one with {setting}{no_utility_hint if option == 'utility_col' else ''}."
    )


def quoted_list(names: Sequence[str]) -> str:
    """Format names for a message, shortening long names and long lists."""
    more = f" and {len(names) - _MAX_NAMES_SHOWN:,} more" if len(names) > _MAX_NAMES_SHOWN else ""
    return ", ".join(repr(name[:80]) for name in names[:_MAX_NAMES_SHOWN]) + more
