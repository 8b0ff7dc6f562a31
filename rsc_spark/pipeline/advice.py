"""What to tell a user whose run has hit a limit. It depends on the options that were given, and on the data."""

from __future__ import annotations

from typing import Any

from rsc_spark.options.definitions import Options

# A sequence of at least this many events dominates if it is this many times as long as the others are on average.
_LONG_SEQUENCE, _TIMES_THE_MEAN = 1000, 50


def dominant_sequence(length: int, key: Any, sequences: int, events: int) -> str:
    """Return sentences about the longest sequence if it may well be the cause of a slow run, or else nothing."""
    others = (events - length) / max(sequences - 1, 1)
    if sequences < 2 or length < max(_LONG_SEQUENCE, _TIMES_THE_MEAN * others):
        return ""
    return (
        f" Sequence {key!r} has {length:,} events, which is {length / events:.0%} of all, where the others have "
        f"{others:,.0f} on average. If it is a bot or a shared id, filter it out."
    )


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
