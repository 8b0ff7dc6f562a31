"""The table of options: each one's default, validator and description.

The command line's flags, the Spark ML params and the signatures and docstrings of the public calls are made from this
table. A new option also needs its type in `typed_keywords.py`, for type checkers and editors.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from decimal import Decimal
from typing import Any, ClassVar, TypeVar

from rsc_spark.errors import InputError, warn
from rsc_spark.options import validators
from rsc_spark.options.keywords import check_keywords, with_flag
from rsc_spark.options.validators import Duration, Validator

Item = str | int
DEFAULT_TASK_MEMORY = 64 * 2**20
BASELINES = ("peers", "order")
_ONLY_FOR_MINE = "It is accepted so that the options of mine can be reused, and has no effect but a warning."
_LEEWAY = 3600 * 10**9  # An hour, in nanoseconds.
_O = TypeVar("_O", bound="InputOptions")


def _option(default: Any, validator: Validator, description: str, *, none_ok: bool = False) -> Any:
    metadata = {"validator": validator, "help": description, "none_ok": none_ok or default is None}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class InputOptions:
    """The options that say how a table becomes sequences of events."""

    # The class variables are not options. `inherited` names the options that came from a result, not from the caller.
    inherited: ClassVar[frozenset[str]] = frozenset()
    warns_of_dropped_rows: ClassVar[bool] = False

    sequence_col: str | tuple[str, ...] = _option(
        "sequence",
        validators.compound_columns,
        "Column or columns that identify the sequence of an event, such as a customer id.",
    )
    order_col: tuple[str, ...] | None = _option(
        ("order",),
        validators.ordered_columns,
        "Column or columns that put the events of a sequence in order. With none, the rows are in order, and each is "
        "a step.",
        none_ok=True,
    )
    item_col: str | tuple[str, ...] = _option(
        "item", validators.compound_columns, "Column or columns that hold the item, or a list of items."
    )
    utility_col: tuple[str, ...] | None = _option(
        ("utility",),
        validators.columns,
        "Column or columns whose product is the utility of an event, such as quantity and price. With none, "
        "each row is worth 1.",
        none_ok=True,
    )
    shape: str | None = _option(
        None,
        validators.one_of("events", "baskets", "sequences"),
        "What a row is: one event (events), one step with a list of items (baskets) or a whole sequence (sequences). "
        "It is detected if not given.",
    )
    item_separator: str | None = _option(
        None, validators.separator, "Text that splits a cell into a list of items, such as the > in 'ad > mail > buy'."
    )
    external_utility: Any = _option(
        None,
        validators.lookup,
        "A table of each item and its value. The utility of an event is multiplied by the value of its item.",
    )
    exclude: tuple[Item, ...] | None = _option(None, validators.items, "Items whose rows are left out of the input.")
    repeats: str = _option(
        "keep",
        validators.one_of("keep", "max", "first"),
        "Which events to use when an item occurs more than once in a sequence: all of them (keep), the most "
        "valuable (max) or the earliest (first).",
    )
    on_invalid: str = _option(
        "error",
        validators.one_of("error", "drop"),
        "What to do with invalid rows: stop the run (error), or count them and leave them out (drop).",
    )
    on_missing_utility: str = _option(
        "invalid",
        validators.one_of("invalid", "zero"),
        "Whether a row with a blank utility is invalid (invalid), or is counted and kept at utility 0 (zero).",
    )
    on_negative_utility: str = _option(
        "invalid",
        validators.one_of("invalid", "zero"),
        "Whether a row with a negative utility is invalid (invalid), or is counted and kept at utility 0 (zero).",
    )
    utility_decimals: int = _option(6, validators.integer(0, 18), "Maximum number of decimal places in a utility.")
    decimal_mark: str | None = _option(
        None, validators.one_of(".", ","), "Decimal mark of numbers in text, '.' or ','. It is detected if not given."
    )
    date_order: str | None = _option(
        None,
        validators.one_of("dmy", "mdy", "ymd"),
        "Order of day, month and year in a date such as 03/04/2024: dmy, mdy or ymd. It is detected if not given.",
    )
    time_format: str | None = _option(
        None,
        validators.time_pattern,
        "The strptime pattern of the first order column, such as %d/%m/%Y, or those of several, such as "
        "'%y%m%d + %H%M'. It is detected if not given.",
    )
    time_unit: str | None = _option(
        None,
        validators.one_of("s", "ms", "us", "ns"),
        "Unit of the first order column, if its numbers are times: s, ms, us or ns. It is detected if not given.",
    )
    time_zone: str | None = _option(
        None,
        validators.time_zone,
        "The IANA zone of times without an offset, such as Europe/Berlin. Distances in days or weeks then count its "
        "calendar days.",
    )
    ties: str = _option(
        "together",
        validators.one_of("together", "rows"),
        "Whether rows with equal order values are one step (together), or steps in the order of the rows (rows).",
    )
    session_gap: Decimal | Duration | None = _option(
        None,
        validators.distance,
        "Cut a sequence wherever the next step is more than this far away, such as 30min. Each piece counts as a "
        "sequence.",
    )
    max_gap: Decimal | Duration | None = _option(
        None,
        validators.distance,
        "Maximum distance between consecutive items of a rule: a number in the units of the order column, or a "
        "length of time such as 7d.",
    )
    max_step_gap: int | None = _option(
        None,
        validators.integer(1),
        "Maximum number of steps between consecutive items of a rule. With 1 they must be adjacent.",
    )
    min_gap: Decimal | Duration | None = _option(
        None, validators.distance, "Minimum distance between consecutive items of a rule, in the units of max_gap."
    )
    max_span: Decimal | Duration | None = _option(
        None,
        validators.distance,
        "Maximum distance from the first item of a rule to its last, in the units of max_gap.",
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or not option.metadata["none_ok"]:
                object.__setattr__(self, option.name, option.metadata["validator"](option.name, value))
        if self.time_format and self.time_unit:
            raise InputError("time_format and time_unit exclude each other; give one of them.")
        for name in ("max_gap", "max_span"):
            least, most = (getattr(self, each) for each in ("min_gap", name))
            sizes = [getattr(each, "nanoseconds", each) for each in (least, most)]
            # A calendar day can be shorter or longer than 24 hours.
            kinds = {(type(each), self.time_zone and getattr(each, "in_days", None)) for each in (least, most)}
            if least is not None and type(least) is type(most) and sizes[0] > sizes[1] + _LEEWAY * (len(kinds) > 1):
                raise InputError(f"min_gap is {least}, more than {name} of {most}, so no rule could occur.")

    @classmethod
    def from_keywords(cls: type[_O], keywords: Mapping[str, Any], inherited: Collection[str] = ()) -> _O:
        check_keywords(keywords, [option.name for option in fields(cls)])
        options = cls(**keywords)
        object.__setattr__(options, "inherited", frozenset(inherited))
        return options

    def distances(self) -> dict[str, Decimal | Duration]:
        """The options that are set and are distances along the order, such as `max_gap`."""
        names = [option.name for option in fields(self) if option.metadata["validator"] is validators.distance]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def time_patterns(self) -> list[str | None]:
        """What `time_format` says of each of the first order columns. None leaves a column to be detected."""
        pieces = self.time_format.split(" + ") if self.time_format else []
        if len(pieces) > len(self.order_col or ()):
            return [self.time_format]
        return [None if piece == "auto" else piece for piece in pieces]

    def for_tasks(self: _O) -> _O:
        """These options without `external_utility`, which may be a table that cannot be sent to another process."""
        options = copy.copy(self)
        object.__setattr__(options, "external_utility", None)
        return options

    def warn_unused(self, name: str, reason: str) -> None:
        """Warn that an option has no effect, unless it was inherited: another table may well not need it."""
        if name not in self.inherited:
            warn(f"{with_flag(name)} is unused, since {reason}.")

    def to_json(self) -> dict[str, Any]:
        """The options as the manifest holds them. All but `external_utility` can be passed back in."""
        return {option.name: to_json_value(option.name, getattr(self, option.name)) for option in fields(self)}


@dataclass(frozen=True)
class MatchOptions(InputOptions):
    """The options of `evaluate`, `recommend` and `explain`: the input options, and the resources to use."""

    warns_of_dropped_rows: ClassVar[bool] = True  # These calls have no summary to count them in.

    threads: int | None = _option(
        None, validators.integer(1, 4096), "Number of threads of the in-process engine. The default is one per core."
    )
    task_memory: int | None = _option(
        None, validators.byte_size, "Bytes of data that one Spark task may hold. The default is 64m."
    )


@dataclass(frozen=True)
class Options(MatchOptions):
    """The options of `mine`: those of `MatchOptions`, plus the thresholds, constraints and search settings."""

    warns_of_dropped_rows: ClassVar[bool] = False

    min_utility: Decimal | None = _option(None, validators.non_negative_number, "Minimum utility of a rule.")
    min_utility_ratio: Decimal | None = _option(
        None, validators.fraction, "Minimum utility of a rule, as a share of the total utility of the input."
    )
    top_k: int | None = _option(None, validators.integer(1), "Find only this many rules, those of the highest utility.")
    min_confidence: Decimal = _option(Decimal("0.6"), validators.fraction, "Minimum confidence of a rule, from 0 to 1.")
    min_support: int = _option(
        1, validators.integer(1, hint=" (it counts sequences)"), "Minimum number of sequences that contain a rule."
    )
    min_length: int = _option(2, validators.integer(2), "Minimum number of items in a rule.")
    max_length: int | None = _option(None, validators.integer(2), "Maximum number of items in a rule.")
    max_antecedent: int | None = _option(
        None, validators.integer(1), "Maximum number of items in the antecedent, which is before the arrow."
    )
    max_consequent: int | None = _option(
        None, validators.integer(1), "Maximum number of items in the consequent, which is after the arrow."
    )
    targets: tuple[Item, ...] | None = _option(None, validators.items, "The only items allowed in the consequent.")
    starts: tuple[Item, ...] | None = _option(None, validators.items, "The only items that a rule may start with.")
    itemsets: bool = _option(
        False,
        validators.boolean,
        "Let a rule have sets of items that occur in one step, as in {tent, mat}, stove -> gas.",
    )
    distinct_items: bool = _option(
        True, validators.boolean, "Whether a rule has each item only once. If not, there are rules such as a -> a."
    )
    measures: bool = _option(False, validators.boolean, "Add the columns consequent_support, lift and improvement.")
    min_lift: Decimal | None = _option(
        None,
        validators.non_negative_number,
        "Minimum lift: the confidence of a rule divided by the share of all sequences that contain its consequent.",
    )
    min_improvement: Decimal | None = _option(
        None,
        validators.signed_fraction,
        "Minimum amount by which the confidence of a rule exceeds that of every rule with the same consequent and one "
        "item fewer in the antecedent.",
    )
    closed: bool = _option(
        False,
        validators.boolean,
        "Keep only closed rules. A rule is dropped if a longer rule that contains it has equal support and "
        "at least its confidence and utility.",
    )
    max_rules: int | None = _option(
        50_000_000, validators.integer(1), "Fail with no result if more than this many rules qualify.", none_ok=True
    )
    timeout: float | None = _option(
        None, validators.seconds, "Fail with no result after this many seconds, or a length of time such as 10min."
    )
    time_budget: float | None = _option(
        None,
        validators.seconds,
        "Search longer and longer rules for this many seconds, or a length of time such as 2min, and give the exact "
        "result for the greatest max_length that was finished.",
    )
    variant: str = _option(
        "tuned",
        validators.one_of("tuned", "rsc", "rscn", "rscp", "rscr"),
        "Pruning strategy: tuned, the paper's rsc, or its ablations rscn, rscp and rscr. All give the same rules.",
    )
    partitions: int | None = _option(
        None,
        validators.integer(1, 1_000_000),
        "Number of tasks that the search is split into. The default depends on the number of cores.",
    )
    checkpoint_dir: str | None = _option(
        None, validators.path, "Folder where a Spark run saves its progress, so that the same run can resume from it."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_utility is not None and self.min_utility_ratio is not None:
            raise InputError("min_utility and min_utility_ratio exclude each other; give one of them.")
        if self.min_utility is None and self.min_utility_ratio is None and self.top_k is None:
            raise InputError(
                "Give min_utility, min_utility_ratio or top_k. If unsure, start with top_k=100, min_support=5 and "
                "max_length=4 (--top-k 100 --min-support 5 --max-length 4), or let `rsc-spark inspect` suggest a "
                "command."
            )
        for name in ("targets", "starts"):
            if getattr(self, name) == ():
                raise InputError(f"{name} is empty, so no rule could qualify; list an item or leave it out.")
        sides = self.max_antecedent and self.max_consequent and self.max_antecedent + self.max_consequent
        for name, most in (("max_length", self.max_length), ("max_antecedent and max_consequent together", sides)):
            if most and self.min_length > most:
                raise InputError(
                    f"min_length is {self.min_length}, more than {name} ({most}), so no rule could qualify."
                )

    @property
    def has_measures(self) -> bool:
        return self.measures or self.min_lift is not None or self.min_improvement is not None


def _redefined(name: str, description: str, default: Any = MISSING) -> Any:
    """An option of `mine` with another description, and perhaps another default. Its validator stays."""
    (option,) = (each for each in fields(Options) if each.name == name)
    return _option(option.default if default is MISSING else default, option.metadata["validator"], description)


@dataclass(frozen=True)
class DiscoverOptions(Options):
    """The options of `discover`: those of `mine`, of which none is required, and those that say what beats chance."""

    # These options of `mine` have no effect, for these reasons.
    UNUSED: ClassVar[dict[str, str]] = {
        "time_budget": "discover bounds its work and not its time, so that its rules are the same on every machine",
        "variant": "discover does not run the search of mine",
        "partitions": "discover does not run the search of mine",
        "checkpoint_dir": "discover has no long search to resume",
    }

    top_k: int = _redefined("top_k", "Give at most this many rules, those of the highest utility.", default=100)
    min_confidence: Decimal | None = _redefined(  # type: ignore[assignment]
        "min_confidence",
        "Minimum confidence of a rule, from 0 to 1. By default any that beats chance will do.",
        default=None,
    )
    min_support: int | None = _redefined(  # type: ignore[assignment]
        "min_support",
        "Minimum number of sequences that contain a rule. It is chosen from the data if not given.",
        default=None,
    )
    max_length: int | None = _redefined(
        "max_length", "Maximum number of items in a rule. It is chosen from the data if not given."
    )
    max_consequent: int | None = _redefined(
        "max_consequent", "Maximum number of items in the consequent. A discovered rule always has one."
    )
    time_budget: float | None = _redefined("time_budget", _ONLY_FOR_MINE)
    variant: str = _redefined("variant", _ONLY_FOR_MINE)
    partitions: int | None = _redefined("partitions", _ONLY_FOR_MINE)
    checkpoint_dir: str | None = _redefined("checkpoint_dir", _ONLY_FOR_MINE)
    task_memory: int | None = _redefined("task_memory", _ONLY_FOR_MINE)
    baseline: str = _option(
        "peers",
        validators.one_of(*BASELINES),
        "What chance is: the consequent at the same stretch of other sequences of about the same length (peers), or "
        "the sequence's own steps in random order (order).",
    )
    min_adjusted_lift: Decimal = _option(
        Decimal("1.5"),
        validators.non_negative_number,
        "Minimum support divided by the support that chance would give, on the held-out sequences.",
    )
    fdr: Decimal = _option(Decimal("0.05"), validators.fraction, "The false discovery rate, above 0 and below 1.")
    seed: int = _option(
        0, validators.integer(0, 2**63 - 1), "With the sequence ids, it decides which sequences are held out."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fdr in (0, 1):
            raise InputError(f"fdr must be above 0 and below 1, such as 0.05; got {self.fdr}.")
        if self.max_antecedent and self.min_length > self.max_antecedent + 1:
            raise InputError(
                f"min_length is {self.min_length}, but max_antecedent is {self.max_antecedent} and a discovered rule "
                "has one item in its consequent, so no rule could qualify."
            )

    def warn_of_unused(self) -> None:
        for option in fields(self):
            if option.name in self.UNUSED and getattr(self, option.name) != option.default:
                self.warn_unused(option.name, self.UNUSED[option.name])
        if (self.max_consequent or 1) > 1:
            self.warn_unused("max_consequent", "a discovered rule has one item in its consequent")


def to_json_value(name: str, value: Any) -> Any:
    """An option's validated value, in a form that JSON can hold."""
    if name == "external_utility" and not isinstance(value, str | None):
        return {"given_as": type(value).__name__}
    if isinstance(value, Duration):
        return str(value)
    if isinstance(value, Decimal):
        number = int(value) if value == int(value) else float(value)
        return number if Decimal(str(number)) == value else str(value)
    if isinstance(value, tuple | list):
        return value[0] if name.endswith("_col") and len(value) == 1 else list(value)
    return value
