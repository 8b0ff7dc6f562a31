"""Rewrites the times of logs, databases and reports into forms that `times.py` parses."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.dates import YEAR_IF_NONE
from rsc_spark.ingest.values.encoded_columns import to_mask

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
WITHOUT_YEAR = rf"^\[?(?:{_WEEKDAY})?([a-z]{{3,9}} +\d\d?|\d\d? [a-z]{{3,9}}),? ({_CLOCK}(?: ?[ap]m)?)\]?$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[-_t ]([0-2]\d):?([0-5]\d)"
_ANY_DATE = r"\d{4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[a-z]{3})[-/.](?:\d\d|\d{4})"
_REWRITES = (
    # Apache and SAS: 01/Mar/2024:09:00:00 +0000, 01MAR2024:09:00:00
    (rf"^\[?({_ANY_DATE}|\d\d?[a-z]{{3}}(?:\d\d|\d{{4}})):(\d\d?:)", r"\1 \2"),
    (r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),  # Exif: 2024:03:01 09:00:00
    # Oracle, Db2 and the names of files: 14-MAR-24 09.00.00.000000 AM, 2024-03-01-09.00.00, 2024-03-01_09-00-00
    (rf"^({_ANY_DATE})[-_t ](\d\d?)[-.](\d\d)[-.](\d\d)", r"\1 \2:\3:\4"),
    (rf"^((?:{_ANY_DATE}) )?(\d\d?) ?h ?(\d\d)$", r"\1\2:\3"),  # 18h05
    (_COMPACT + r":?([0-5]\d)", r"\1-\2-\3 \4:\5:\6"),  # 20240301T090000Z
    (_COMPACT + r"($|[^\d])", r"\1-\2-\3 \4:\5\6"),
    (WITHOUT_YEAR, rf"\1 {YEAR_IF_NONE} \2"),  # syslog: Mar  1 09:00:00
    (rf"^{_WEEKDAY}([a-z]{{3}} +\d\d?) ({_CLOCK}) (\d{{4}}) ([-+]\d{{4}})$", r"\1 \3 \2 \4"),  # Git
    # C's ctime, and Apache's error log: Fri Mar  1 09:00:00 2024
    (rf"^\[?(?:{_WEEKDAY})?([a-z]{{3}}) +(\d\d?) ({_CLOCK}(?: [ap]m)?(?: \S+)?) (\d{{4}})\]?$", r"\1 \2 \4 \3"),
    (r"^(\d\d?)[-/](\d{4})$", r"\2-\1-01"),  # 11/2023
    (r"^(\d{4})[/m](\d\d?)$", r"\1-\2-01"),  # 2023/11, 2023M11
    (r"^([a-z]{3,9})\.?[-/ ]?(\d{4})$", r"1 \1 \2"),  # Nov 2023
    (r"^(\d{4})[-/ ]([a-z]{3,9})$", r"1 \2 \1"),
    *(
        (pattern, rf"\1-{3 * quarter - 2:02}-01")
        for quarter in (1, 2, 3, 4)
        for pattern in (rf"^(\d{{4}})[-/ ]?q{quarter}$", rf"^q{quarter}[-/ ]?(\d{{4}})$")
    ),
)
_ANY = "|".join(pattern for pattern, _ in _REWRITES)


def rewrite_dialects(text: pa.Array) -> pa.Array:
    """Apply to each text the first rewrite that matches it."""
    pending = to_mask(pc.match_substring_regex(text, _ANY, ignore_case=True))
    left = pc.ascii_lower(pc.filter(text, pending))
    for pattern, replacement in _REWRITES:
        if not len(left):
            break
        if (matching := to_mask(pc.match_substring_regex(left, pattern))).any():
            rows = pending.copy()
            rows[pending] = matching
            changed = pc.replace_substring_regex(pc.filter(left, matching), pattern, replacement)
            text = pc.replace_with_mask(text, pa.array(rows), changed)
            pending, left = pending & ~rows, pc.filter(left, ~matching)
    return text
