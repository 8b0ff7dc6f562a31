"""Warnings about options that will probably not give what the user wants."""

from __future__ import annotations

from fractions import Fraction

from rsc_spark.errors import warn
from rsc_spark.formatting import format_amount
from rsc_spark.options.definitions import Item, MatchOptions, Options

SAFE_LENGTH = 4
LARGE_INPUT = 1000
_NARROWING_OPTIONS = (
    "targets",
    "starts",
    "max_length",
    "max_antecedent",
    "max_consequent",
    "session_gap",
    "max_gap",
    "max_step_gap",
    "min_gap",
    "max_span",
)


def warn_if_min_utility_looks_like_a_ratio(options: Options, total_utility: Fraction, events: int) -> None:
    minimum = options.min_utility
    if minimum and minimum < 1 and events >= LARGE_INPUT and Fraction(minimum) * events < total_utility:
        warn(
            f"min_utility is an amount, and {minimum} is less than one average event of this data, whose total "
            f"utility is {format_amount(total_utility)}. For a share of the total, use min_utility_ratio={minimum} "
            f"(--min-utility-ratio {minimum})."
        )


def warn_if_all_utilities_are_zero(total_utility: int, events: int) -> bool:
    """Return whether a warning was given."""
    if total_utility or not events:
        return False
    warn(
        "Every utility is 0, so utility can neither rank the rules nor shorten the search. Name another column with "
        "utility_col (--utility-col), or use utility_col=None (--no-utility) to make each event worth 1."
    )
    return True


def warn_if_one_sequence_can_qualify(options: Options, threshold: Fraction, heaviest: Fraction) -> bool:
    """`heaviest` is the kind's `heaviest_long_sequence`. Return whether a warning was given."""
    sides = options.max_antecedent and options.max_consequent and options.max_antecedent + options.max_consequent
    is_short = any(limit and limit <= SAFE_LENGTH for limit in (options.max_length, sides))
    if heaviest < threshold or options.min_support > 1 or is_short or options.time_budget:
        return False
    reached = "be among the best" if options.top_k else f"reach min_utility = {format_amount(threshold)}"
    warn(
        f"A single sequence is worth up to {format_amount(heaviest)}, so it can {reached} on its own, and each such "
        "sequence can yield exponentially many rules. If the run is slow, add min_support and "
        f"{'lower ' if options.max_length else ''}max_length (--min-support 5 --max-length 4), or give it a "
        "time_budget (--time-budget 2min)."
    )
    return True


def warn_of_absent_items(option: str, absent: list[Item]) -> None:
    if absent:
        listed = ", ".join(map(repr, absent[:5])) + (f" and {len(absent) - 5:,} more" if len(absent) > 5 else "")
        warn(f"{option} names items that are not in the data: {listed}. Check their spelling and case.")


def warn_of_options_of_other_engine(options: MatchOptions, engine: str) -> None:
    if engine == "spark" and options.threads:
        options.warn_unused("threads", "Spark decides how many tasks run at once")
    if engine == "local" and options.task_memory:
        options.warn_unused("task_memory", "it is for Spark, and this run is in process")


def warn_of_empty_result(options: Options, min_utility: float, total_utility: float, sequences: int) -> None:
    if not sequences:
        warn("No rules: the input has no events.")
        return
    lower = [
        f"{name} (now {now})"
        for name, now, is_limiting in (
            (
                "min_utility",
                f"{format_amount(min_utility)}, of a total of {format_amount(total_utility)}",
                min_utility > 0,
            ),
            ("min_confidence", options.min_confidence, options.min_confidence > 0),
            ("min_support", f"{options.min_support:,}, of {sequences:,} sequences", options.min_support > 1),
            ("min_length", options.min_length, options.min_length > 2),
            ("min_lift", options.min_lift, bool(options.min_lift)),
            ("min_improvement", options.min_improvement, options.min_improvement is not None),
        )
        if is_limiting
    ]
    loosen = [name for name in _NARROWING_OPTIONS if getattr(options, name) is not None]
    fixes = [f"{verb} {' or '.join(names)}" for verb, names in (("lower", lower), ("loosen", loosen)) if names]
    if min_utility > 0 and not options.top_k:
        fixes.append("ask for top_k=100 with max_length=4 (--top-k 100 --max-length 4) in place of a utility threshold")
    check = "A rule needs two items in different steps of one sequence: check sequence_col and order_col."
    warn(f"No rules qualify. To find some, {'; or '.join(fixes)}. {check}" if fixes else f"No rules qualify. {check}")
