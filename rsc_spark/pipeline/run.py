"""What a mining run does around the search: turn the options into a query, give warnings, and make the summary."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray
from rsc_spark.engines.protocol import OutputTable
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.kinds import kind_of
from rsc_spark.options.definitions import Item, Options
from rsc_spark.output.manifest import Seconds, Summary
from rsc_spark.output.rule_table import Decoding
from rsc_spark.pipeline import option_warnings
from rsc_spark.pipeline.cleaning import CleanedInput
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.search.query import (
    UNLIMITED,
    VARIANTS,
    Interest,
    Limits,
    Query,
    smallest_fraction_at_least,
    utility_threshold,
)


@dataclass(frozen=True)
class Outcome:
    """What a finished search gives."""

    rules: OutputTable
    size: int
    # Under top_k, this is the utility of the k-th rule. It is 0 if there is no such rule.
    kth_utility: int
    plan: str
    pruned_events: int
    # If `time_budget` stopped the search, this is the `max_length` for which the rules are exact.
    complete_length: int | None = None


class Run:
    """One mining run, from when its input has been cleaned."""

    def __init__(self, options: Options, data: CleanedInput) -> None:
        self._options, self._data, self._unit = options, data, Fraction(1, 10**data.facts.scale)
        self._min_utility = min_utility_of(options, data.total_utility * self._unit)
        self._has_warned = option_warnings.warn_if_all_utilities_are_zero(data.total_utility, data.events)
        self.decoding = Decoding(data.facts.scale, data.sequences, kind_of(vars(options)), options.has_measures)
        query = query_of(options).with_thresholds(utility_threshold(self._min_utility / self._unit))
        # This lacks `targets` and `starts`, which need the items' numbers.
        self.query = query._replace(interest=interest_of(options, data.sequences))
        option_warnings.warn_if_min_utility_looks_like_a_ratio(options, data.total_utility * self._unit, data.events)

    def query_for(self, vocabulary: pa.Array) -> Query:
        targets, starts = (item_mask(name, getattr(self._options, name), vocabulary) for name in ("targets", "starts"))
        return self.query._replace(targets=targets, starts=starts)

    def before_pass(self, query: Query) -> None:
        """Warn, once, if one sequence alone can qualify. Under top_k only a late pass shows how low the bound is."""
        threshold = query.limits.min_bound * self._unit if query.top_k else self._min_utility
        heaviest = max((each.heaviest_long_sequence * factor for each, factor in self._data.previews), default=-1)
        self._has_warned = self._has_warned or option_warnings.warn_if_one_sequence_can_qualify(
            self._options, threshold, heaviest * self._unit
        )

    def summary(self, engine: str, outcome: Outcome, items: int, context: SearchContext) -> Summary:
        options, shared = self._options, input_summary(self._data, self._options, context.monitor)
        if not outcome.size and outcome.complete_length is None:
            option_warnings.warn_of_empty_result(
                options, float(self._min_utility), shared["total_utility"], self._data.sequences
            )
        return Summary(
            engine=engine,
            plan=outcome.plan,
            options=options.to_json(),
            items=items,
            min_utility=float(max(self._min_utility, outcome.kth_utility * self._unit)),
            pruned_bytes=outcome.pruned_events * event_bytes(options),
            rules=outcome.size,
            complete_length=outcome.complete_length,
            nodes=sum(task.nodes for task in context.tasks),
            tasks=context.tasks,
            **shared,
        )


def input_summary(data: CleanedInput, options: Options, monitor: Monitor) -> dict[str, Any]:
    """Return the fields of the summary that `mine` and `discover` fill alike."""
    return {
        "format_version": kind_of(vars(options)).format_version,
        "sequences": data.sequences,
        "events": data.events,
        "total_utility": float(Fraction(data.total_utility, 10**data.facts.scale)),
        "dropped_rows": data.facts.dropped_rows,
        "zeroed_rows": data.facts.zeroed_rows,
        "shape": data.facts.shape,
        "item_names": data.item_names,
        "seconds": Seconds(**{phase: round(time, 6) for phase, time in monitor.seconds.items()}),
    }


def min_utility_of(options: Options, total_utility: Fraction) -> Fraction:
    """The least utility that a rule needs, whether it was given as an amount or as a share of the total."""
    return max(Fraction(options.min_utility or 0), Fraction(options.min_utility_ratio or 0) * total_utility)


def interest_of(options: Options, sequences: int) -> Interest | None:
    filters = (None if least is None else Fraction(least) for least in (options.min_lift, options.min_improvement))
    return Interest(sequences, *filters) if options.has_measures else None


def query_of(options: Options) -> Query:
    """Return as much of the query as does not depend on the data."""
    # No confidence is negative, so a rule's improvement is at most its own confidence.
    confidence = smallest_fraction_at_least(Fraction(max(options.min_confidence, options.min_improvement or 0)))
    variant = VARIANTS[options.variant]
    length, antecedent, consequent = (
        min(limit or UNLIMITED, UNLIMITED)
        for limit in (options.max_length, options.max_antecedent, options.max_consequent)
    )
    limits = Limits(
        min_utility=0,
        min_bound=0,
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
    kind, top_k = kind_of(vars(options)), options.top_k and min(options.top_k, 2**62)
    if top_k and top_k > (options.max_rules or top_k):
        # A run that is to succeed has fewer than k rules, so it lists them all, and max_rules can stop it early.
        top_k = None
    query = Query(
        limits=limits,
        prunes_by_seu=variant.prunes_by_seu,
        top_k=top_k,
        kind=kind.name,
        symbol_shift=kind.symbol_shift,
        distinct_items=options.distinct_items,
    )
    return query.with_max_length(limits.max_length)


def event_bytes(options: Options) -> int:
    has_reach = options.max_gap is not None or options.max_step_gap is not None
    distance_arrays = has_reach + (options.min_gap is not None) + (options.max_span is not None)
    return kind_of(vars(options)).event_bytes(distance_arrays)


def item_mask(option: str, items: tuple[Item, ...] | None, vocabulary: pa.Array) -> BoolArray | None:
    if items is None:
        return None
    codes = item_codes(items, vocabulary)
    option_warnings.warn_of_absent_items(option, [item for item, code in zip(items, codes, strict=True) if code < 0])
    mask = np.zeros(len(vocabulary), bool)
    mask[codes[codes >= 0]] = True
    return mask
