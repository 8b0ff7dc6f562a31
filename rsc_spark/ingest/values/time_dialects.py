"""Rewrites the times of logs, databases and reports into forms that `times.py` parses."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.ingest.values.encoded_columns import to_mask

_CLOCK = r"\d\d:\d\d:\d\d(?:\.\d+)?"
WITHOUT_YEAR = rf"^([a-z]{{3}}) +(\d\d?) ({_CLOCK})$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t ](\d\d):?(\d\d)"
_REWRITES = (
    (r"^\[?(\d\d?/[a-z]{3}/\d{4}):([^\]]*)\]?$", r"\1 \2"),  # Apache: 01/Mar/2024:09:00:00 +0000
    (r"^(\d\d?[a-z]{3}(?:\d\d|\d{4})):(\d\d?:.*)$", r"\1 \2"),  # SAS: 01MAR2024:09:00:00
    (r"^(\d\d?-[a-z]{3}-\d{2,4} \d\d?)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),  # Oracle: 14-MAR-24 09.00.00.000000 AM
    (_COMPACT + r":?(\d\d)", r"\1-\2-\3 \4:\5:\6"),  # 20240301T090000Z
    (_COMPACT, r"\1-\2-\3 \4:\5"),
    (WITHOUT_YEAR, r"\1 \2 2000 \3"),  # syslog: Mar  1 09:00:00. The year 2000 has a 29 February.
    # C's ctime, and Apache's error log: Fri Mar  1 09:00:00 2024
    (rf"^\[?[a-z]{{3}} ([a-z]{{3}}) +(\d\d?) ({_CLOCK}(?: \S+)?) (\d{{4}})\]?$", r"\1 \2 \4 \3"),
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
    marked = to_mask(pc.match_substring_regex(text, _ANY, ignore_case=True))
    if not marked.any():
        return text
    changed = pc.ascii_lower(pc.filter(text, marked))
    for pattern, replacement in _REWRITES:
        changed = pc.replace_substring_regex(changed, pattern, replacement)
    return pc.replace_with_mask(text, pa.array(marked), changed)
