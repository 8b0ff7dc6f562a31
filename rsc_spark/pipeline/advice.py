"""What to tell a user whose run has hit a limit. It depends on the options that were given, and on the data."""

from __future__ import annotations

import math
from typing import Any

from rsc_spark.options.definitions import Options

# A sequence dominates if it has this share of the events or the utility, and this many times the mean of the others.
_DOMINANT_SHARE, _DOMINANT_FACTOR = 0.1, 50
# Fewer events than the first number slow nothing. With the second, a sequence can dominate the work at any share.
_SHORT_SEQUENCE, _LONG_SEQUENCE = 500, 10_000


def dominates(part: int, whole: int, sequences: int, enough: float = math.inf) -> bool:
    factor = min(_DOMINANT_FACTOR, 10 * sequences)  # Among a few sequences, less stands out.
    stands_out = sequences > 2 and part * (sequences - 1) > factor * (whole - part)
    return stands_out and part >= min(_DOMINANT_SHARE * whole, enough)


def dominant_sequence(length: int, key: Any, sequences: int, events: int, *, has_sessions: bool) -> str:
    """Return sentences about the longest sequence if it may well be the cause of a slow run, or else nothing."""
    if length < _SHORT_SEQUENCE or not dominates(length, events, sequences, _LONG_SEQUENCE):
        return ""
    share = f"{length / events:.0%}" if 100 * length >= events else "under 1%"
    return (
        f"Sequence {key!r} has {length:,} events, {share} of all, and can make a run slow. If it is a bot, a test "
        "account or an id that many share, remove its rows."
    ) + ("" if has_sessions else " If it is real, cut it into visits with session_gap (--session-gap).")


def how_to_narrow(options: Options) -> str:
    """Return a sentence that lists the ways to make the search smaller."""
    threshold = "min_utility_ratio" if options.min_utility_ratio else "min_utility"
    ways = [f"lower {_named('top_k')}" if options.top_k else f"raise {_named(threshold)}"]
    if options.min_support > 1:
        ways.append(f"raise {_named('min_support')} above {options.min_support:,}")
    else:
        ways.append(f"add {_named('min_support')}, which stops single long sequences from yielding rules without end")
    if not options.max_length:
        ways.append(f"add {_named('max_length')}")
    elif options.max_length > options.min_length:
        ways.append(f"lower {_named('max_length')} below {options.max_length}")
    ways += [f"shorten {_named(name)}" for name in ("max_span", "max_gap") if getattr(options, name)]
    return f"To narrow the search, {'; or '.join(ways)}. `rsc-spark inspect` suggests values."


def _named(option: str) -> str:
    return f"{option} (--{option.replace('_', '-')})"
