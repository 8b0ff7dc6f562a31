"""What a mining run does on both engines: turn the options into a query, give warnings, and make the summary."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray
from rsc_spark.data.sequence_database import InputMetadata
from rsc_spark.data.ult import bytes_per_event
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.options.definitions import Item, Options
from rsc_spark.output.manifest import Seconds, Summary, TaskSummary, format_version
from rsc_spark.output.rule_table import Decoding
from rsc_spark.pipeline import option_warnings
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.search.ordered.layout import Limits
from rsc_spark.search.planning.tasks import TaskResult
from rsc_spark.search.query import UNLIMITED, VARIANTS, Interest, Query, smallest_fraction_at_least, utility_threshold

_RulesT = TypeVar("_RulesT")


class Sizes(NamedTuple):
    """The sizes of the cleaned input. Utilities are integers, in units of its smallest decimal place."""

    sequences: int
    events: int
    total_utility: int
    heaviest_long_sequence: int


@dataclass(frozen=True)
class Outcome(Generic[_RulesT]):
    """What a finished search gives. Each engine has its own form of `rules`."""

    rules: _RulesT
    size: int
    # Under top_k, this is the utility of the k-th rule. It is 0 if there is no such rule.
    kth_utility: int
    plan: str
    pruned_events: int
    # If `time_budget` stopped the search, this is the `max_length` for which the rules are exact.
    complete_length: int | None = None


class Run:
    """One mining run, from when its input has been cleaned."""

    def __init__(self, options: Options, monitor: Monitor, facts: InputMetadata, sizes: Sizes) -> None:
        self.options, self.monitor, self._facts, self._sizes = options, monitor, facts, sizes
        self._unit = Fraction(1, 10**facts.scale)
        self._min_utility = min_utility_of(options, sizes.total_utility * self._unit)
        self.limits = limits_of(options, utility_threshold(self._min_utility / self._unit))
        self.decoding = Decoding(facts.scale, sizes.sequences, options.itemsets, options.has_measures)
        # The engine sets this to the number of distinct items, which Spark knows only later.
        self.items = 0
        self._tasks: list[TaskSummary] = []
        self._has_warned = False

    def query(self, vocabulary: pa.Array) -> Query:
        options = self.options
        option_warnings.warn_if_min_utility_looks_like_a_ratio(
            options, self._sizes.total_utility * self._unit, self._sizes.events
        )
        targets, starts = (_item_mask(name, getattr(options, name), vocabulary) for name in ("targets", "starts"))
        top_k = options.top_k and min(options.top_k, 2**62)
        if top_k and top_k > (options.max_rules or top_k):
            # A run that is to succeed has fewer than k rules, so it lists them all, and max_rules can stop it early.
            top_k = None
        interest = interest_of(options, self._sizes.sequences)
        prunes_by_seu = VARIANTS[options.variant].prunes_by_seu
        query = Query(
            self.limits, targets, starts, prunes_by_seu, top_k, options.itemsets, options.distinct_items, interest
        )
        return query.with_max_length(self.limits.max_length)

    @property
    def work(self) -> int:
        return sum(task.work for task in self._tasks)

    def before_pass(self, query: Query) -> None:
        """Warn, once, if one sequence alone can qualify. Under top_k only a late pass shows how low the bound is."""
        threshold = query.limits.min_bound * self._unit if query.top_k else self._min_utility
        heaviest = self._sizes.heaviest_long_sequence * self._unit
        self._has_warned = self._has_warned or option_warnings.warn_if_one_sequence_can_qualify(
            self.options, threshold, heaviest
        )

    def add_round(self, results: list[TaskResult]) -> None:
        number = self._tasks[-1].round + 1 if self._tasks else 0
        self._tasks += [TaskSummary(number, task.nodes, task.work, round(task.seconds, 6)) for task in results]

    def summary(self, engine: str, outcome: Outcome[Any]) -> Summary:
        sizes, total_utility = self._sizes, float(self._sizes.total_utility * self._unit)
        if not outcome.size and outcome.complete_length is None:
            option_warnings.warn_of_empty_result(self.options, float(self._min_utility), total_utility, sizes.sequences)
        return Summary(
            format_version=format_version(self.options.itemsets),
            engine=engine,
            plan=outcome.plan,
            options=self.options.to_json(),
            sequences=sizes.sequences,
            events=sizes.events,
            items=self.items,
            total_utility=total_utility,
            min_utility=float(max(self._min_utility, outcome.kth_utility * self._unit)),
            pruned_bytes=outcome.pruned_events * event_bytes(self.options),
            rules=outcome.size,
            complete_length=outcome.complete_length,
            nodes=sum(task.nodes for task in self._tasks),
            dropped_rows=self._facts.dropped_rows,
            zeroed_rows=self._facts.zeroed_rows,
            shape=self._facts.shape,
            seconds=seconds_of(self.monitor),
            tasks=self._tasks,
        )


def min_utility_of(options: Options, total_utility: Fraction) -> Fraction:
    """The least utility that a rule needs, whether it was given as an amount or as a share of the total."""
    return max(Fraction(options.min_utility or 0), Fraction(options.min_utility_ratio or 0) * total_utility)


def interest_of(options: Options, sequences: int) -> Interest | None:
    filters = (None if least is None else Fraction(least) for least in (options.min_lift, options.min_improvement))
    return Interest(sequences, *filters) if options.has_measures else None


def seconds_of(monitor: Monitor) -> Seconds:
    return Seconds(**{phase: round(time, 6) for phase, time in monitor.seconds.items()})


def limits_of(options: Options, min_utility: int) -> Limits:
    # No confidence is negative, so a rule's improvement is at most its own confidence.
    confidence = smallest_fraction_at_least(Fraction(max(options.min_confidence, options.min_improvement or 0)))
    variant = VARIANTS[options.variant]
    length, antecedent, consequent = (
        min(limit or UNLIMITED, UNLIMITED)
        for limit in (options.max_length, options.max_antecedent, options.max_consequent)
    )
    return Limits(
        min_utility=min_utility,
        min_bound=min_utility,
        min_support=min(options.min_support, UNLIMITED),
        confidence_numerator=confidence.numerator,
        confidence_denominator=confidence.denominator,
        min_length=min(options.min_length, UNLIMITED),
        max_length=min(length, antecedent + consequent),
        max_antecedent=antecedent,
        max_consequent=consequent,
        remaining_bound=variant.remaining_bound,
        prunes_by_rrs=variant.prunes_by_rrs,
    )


def event_bytes(options: Options) -> int:
    has_reach = options.max_gap is not None or options.max_step_gap is not None
    return bytes_per_event(has_reach + (options.min_gap is not None) + (options.max_span is not None), options.itemsets)


def _item_mask(option: str, items: tuple[Item, ...] | None, vocabulary: pa.Array) -> BoolArray | None:
    if items is None:
        return None
    codes = item_codes(items, vocabulary)
    option_warnings.warn_of_absent_items(option, [item for item, code in zip(items, codes, strict=True) if code < 0])
    mask = np.zeros(len(vocabulary), bool)
    mask[codes[codes >= 0]] = True
    return mask
