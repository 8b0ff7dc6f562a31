"""Every option, once: its default, its check and its help. Flags and `ml` params are made from these."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, TypeVar

from rsc_spark.errors import InputError
from rsc_spark.options import validators
from rsc_spark.options.validators import Duration, Validator

Item = str | int
DEFAULT_TASK_MEMORY = 64 * 2**20
_O = TypeVar("_O", bound="InputOptions")


def _option(default: Any, checked_by: Validator, summary: str, *, none_ok: bool = False) -> Any:
    metadata = {"check": checked_by, "help": summary, "none_ok": none_ok or default is None}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class InputOptions:
    """How a table becomes sequences of events."""

    sequence_col: str = _option("sequence", validators.column, "Column that says whose event it is.")
    order_col: tuple[str, ...] = _option(("order",), validators.columns, "Column(s) that put events in order.")
    item_col: str = _option("item", validators.column, "Column that holds the item.")
    utility_col: tuple[str, ...] | None = _option(
        ("utility",), validators.columns, "Column(s) multiplied to give an event's utility.", none_ok=True
    )
    external_utility: Any = _option(None, validators.lookup, "Each item's value, multiplied into its events.")
    exclude: tuple[Item, ...] | None = _option(None, validators.items, "Items whose rows are left out.")
    repeats: str = _option(
        "keep",
        validators.one_of("keep", "max", "first"),
        "An item's events in one sequence: keep all, the best (max) or the first.",
    )
    on_invalid: str = _option(
        "error", validators.one_of("error", "drop"), "Invalid rows: stop (error), or count them and go on (drop)."
    )
    utility_decimals: int = _option(6, validators.integer(0, 18), "Most decimal places kept in a utility.")
    decimal_mark: str | None = _option(
        None, validators.one_of(".", ","), "Decimal mark of numbers in text: '.' or ','. Detected if not given."
    )
    date_order: str | None = _option(
        None,
        validators.one_of("dmy", "mdy", "ymd"),
        "How to read 03/04/2024: dmy, mdy or ymd. Detected if not given.",
    )
    max_gap: Decimal | Duration | None = _option(
        None, validators.distance, "Longest distance from one match to the next: order units, or a time like 7d."
    )
    max_step_gap: int | None = _option(
        None, validators.integer(1), "Most steps from one match to the next; 1 means adjacent."
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or not option.metadata["none_ok"]:
                object.__setattr__(self, option.name, option.metadata["check"](option.name, value))

    @classmethod
    def from_keywords(cls: type[_O], keywords: Mapping[str, Any]) -> _O:
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                nearest = difflib.get_close_matches(name, known, n=1)
                hint = f"Did you mean {nearest[0]}?" if nearest else f"The options are {', '.join(known)}."
                raise InputError(f"There is no option {name!r} here. {hint}")
        return cls(**keywords)

    def to_json(self) -> dict[str, Any]:
        """The options as the manifest holds them. All but `external_utility` can be passed back in."""
        return {option.name: to_json_value(option.name, getattr(self, option.name)) for option in fields(self)}


@dataclass(frozen=True)
class Options(InputOptions):
    """Which rules are wanted, and how to search for them."""

    min_utility: Decimal | None = _option(None, validators.non_negative_number, "Least utility of a rule.")
    min_utility_ratio: Decimal | None = _option(
        None, validators.fraction, "Least utility of a rule, as a share of the data's total."
    )
    top_k: int | None = _option(None, validators.integer(1), "Keep only this many rules, the best.")
    min_confidence: Decimal = _option(Decimal("0.6"), validators.fraction, "Least confidence of a rule, 0 to 1.")
    min_support: int = _option(
        1, validators.integer(1, hint=" (it counts sequences)"), "Least number of sequences that hold a rule."
    )
    max_length: int | None = _option(None, validators.integer(2), "Most items in a whole rule.")
    max_antecedent: int | None = _option(None, validators.integer(1), "Most items before the arrow.")
    max_consequent: int | None = _option(None, validators.integer(1), "Most items after the arrow.")
    targets: tuple[Item, ...] | None = _option(None, validators.items, "The only items allowed after the arrow.")
    starts: tuple[Item, ...] | None = _option(None, validators.items, "The only items a rule may start with.")
    closed: bool = _option(False, validators.boolean, "Drop a rule when a longer one says as much.")
    max_rules: int | None = _option(50_000_000, validators.integer(1), "Fail past this many rules.", none_ok=True)
    timeout: float | None = _option(None, validators.seconds, "Fail after this many seconds, or a time like 10min.")
    variant: str = _option(
        "tuned",
        validators.one_of("tuned", "rsc", "rscn", "rscp", "rscr"),
        "Pruning to use: tuned, the paper's rsc, or its ablations rscn, rscp, rscr. Same rules from all.",
    )
    threads: int | None = _option(None, validators.integer(1, 4096), "Threads in process. All cores if not given.")
    partitions: int | None = _option(None, validators.integer(1, 1_000_000), "Tasks that the search is split into.")
    task_memory: int | None = _option(None, validators.byte_size, "Bytes of data that a Spark task may hold, like 64m.")
    checkpoint_dir: str | None = _option(
        None, validators.path, "Folder where a Spark run saves its progress, and resumes from."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_utility is not None and self.min_utility_ratio is not None:
            raise InputError("min_utility and min_utility_ratio exclude each other; give one of them.")
        if self.min_utility is None and self.min_utility_ratio is None and self.top_k is None:
            raise InputError(
                "Give min_utility, min_utility_ratio or top_k. If unsure, start with top_k=100 and min_support=5 "
                "(--top-k 100 --min-support 5), or let `rsc-spark inspect` suggest a command."
            )
        for name in ("targets", "starts"):
            if getattr(self, name) == ():
                raise InputError(f"{name} is empty, so no rule could qualify; list an item or leave it out.")


def to_json_value(name: str, value: Any) -> Any:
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
