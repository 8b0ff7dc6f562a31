"""The steps of `discover`, which are the same on both engines."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET, Rules
from rsc_spark.data.sequence_database import InputMetadata, SequenceDatabase
from rsc_spark.discovery import splitting
from rsc_spark.discovery.candidates import Candidates, choose_candidates
from rsc_spark.discovery.near_copies import without_near_copies
from rsc_spark.discovery.patterns import Sets, sides_of
from rsc_spark.discovery.rule_tester import RuleTester
from rsc_spark.discovery.screening import Screen, Wanted
from rsc_spark.discovery.significance import significance_table, with_columns
from rsc_spark.discovery.splitting import Halves, Sample
from rsc_spark.errors import warn
from rsc_spark.formatting import format_count
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.matching.closed import closed_mask
from rsc_spark.matching.encoded_rules import DELAY_PERCENTILES
from rsc_spark.matching.interest import InterestFilter
from rsc_spark.matching.measuring import PatternMeasurer, RuleMeasurer
from rsc_spark.matching.prefix_tree import Paths
from rsc_spark.options.definitions import DiscoverOptions, Item
from rsc_spark.output import rule_table
from rsc_spark.output.manifest import Summary, format_version
from rsc_spark.pipeline import option_warnings
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Sizes, interest_of, min_utility_of, seconds_of

# With fewer sequences than this in a half, nothing is tested. With fewer than the second in all, little can be found.
MIN_HALF, FEW_SEQUENCES = 10, 500
DEFAULT_MAX_LENGTH = 4
CANDIDATES_PER_RULE, MIN_CANDIDATES, MAX_CANDIDATES = 10, 1000, 20_000
# The exploration half is a sample, so a rule there needs only this share of the support and confidence asked for.
_SLACK = 0.7


class WholeInput(Protocol):
    """What `discover` needs from an engine. Nothing that these methods return grows with the data."""

    facts: InputMetadata
    sizes: Sizes

    def map_samples(self, function: Callable[[Sample], Int64Array], chunks: Iterable[Sample]) -> Iterable[Int64Array]:
        """This is a `ChunkMap` that runs in this process, and checks the time."""

    def count_items(self, named: list[Item]) -> tuple[int, pa.Array]:
        """Return the number of distinct items, and a vocabulary that has those of `named` which occur."""

    def bin_sizes(self, seed: int) -> Int64Array:
        """Add up `splitting.bin_sizes`."""

    def in_bins(self, chosen: BoolArray, seed: int) -> list[SequenceDatabase]:
        """Collect `splitting.in_bins`."""

    def totals(self, vocabulary: pa.Array, measurer: PatternMeasurer) -> Int64Array:
        """Measure patterns whose items are numbered by `vocabulary`."""

    def delays(self, rules: pa.Table) -> pa.Table:
        """Return a table that has the columns DELAY_PERCENTILES of these rules."""


class Discovery(NamedTuple):
    # The rules are best first. `utilities` are theirs as exact integers.
    rules: pa.Table
    utilities: Int64Array
    summary: Summary


class _Thresholds(NamedTuple):
    """The options that `discover` chooses if they are not given."""

    min_support: int
    min_confidence: Fraction
    max_length: int


def discover(data: WholeInput, options: DiscoverOptions, monitor: Monitor, engine: str) -> Discovery:
    with monitor.phase("prune"):
        items = _count_items(data, options)
        chosen = splitting.choose_bins(data.bin_sizes(options.seed))
        halves = splitting.split(data.in_bins(chosen, options.seed), data.facts.item_type, options.seed)
        thresholds = _thresholds(options, halves, data.sizes.sequences)
    unit = Fraction(1, 10**data.facts.scale)
    min_utility = min_utility_of(options, data.sizes.total_utility * unit)
    with monitor.phase("search"):
        candidates = _candidates(data, halves, options, thresholds, monitor)
        tester = RuleTester(halves.held_out, options.baseline, len(halves.vocabulary), data.map_samples)
        confirmed = tester.confirm(candidates.rules, float(options.fdr), float(options.min_adjusted_lift))
        monitor.check_time()
        rules = _measured(data, halves.vocabulary, list(confirmed), options, thresholds, math.ceil(min_utility / unit))
        patterns = _patterns(rules)
        distinct = without_near_copies({rule: confirmed[rule] for rule in patterns})
        rules = rules.take(np.flatnonzero([rule in distinct for rule in patterns]))
        if options.closed:
            rules = rules.take(np.flatnonzero(closed_mask(rules)))
        rules = rules.take(best_first_order(rules)[: min(options.top_k, rules.size)])
        monitor.check_rules(rules.size)
        rows = {rule: row for row, rule in enumerate(candidates.rules)}
        significance = significance_table(tester.against_baseline(candidates.rules))
        significance = significance.take(np.array([rows[rule] for rule in _patterns(rules)], np.int64))
        table = _rule_table(data, halves.vocabulary, rules, significance, options)
        monitor.check_time()
    if not rules.size:
        _warn_of_no_rules(halves, data.sizes.sequences, len(candidates.rules), len(confirmed))
    kth_utility = int(rules.utility[-1]) * unit if rules.size == options.top_k else 0
    chosen_options = {"min_support": thresholds.min_support, "max_length": thresholds.max_length}
    summary = Summary(
        format_version=format_version(options.itemsets),
        engine=engine,
        plan="broadcast",
        options=options.to_json() | chosen_options | ({} if options.min_confidence else {"min_confidence": 0}),
        sequences=data.sizes.sequences,
        events=data.sizes.events,
        items=items,
        total_utility=float(data.sizes.total_utility * unit),
        min_utility=float(max(min_utility, kth_utility)),
        pruned_bytes=0,
        rules=rules.size,
        nodes=candidates.explored,
        tested_rules=len(candidates.rules),
        held_out_sequences=halves.held_out.ult.sequences,
        delay_unit=data.facts.position_unit,
        dropped_rows=data.facts.dropped_rows,
        zeroed_rows=data.facts.zeroed_rows,
        shape=data.facts.shape,
        seconds=seconds_of(monitor),
        tasks=[],
    )
    return Discovery(table, rules.utility, summary)


def _count_items(data: WholeInput, options: DiscoverOptions) -> int:
    count, vocabulary = data.count_items([*(options.targets or ()), *(options.starts or ())])
    for name, named in (("targets", options.targets or ()), ("starts", options.starts or ())):
        codes = item_codes(named, vocabulary)
        option_warnings.warn_of_absent_items(name, [item for item, code in zip(named, codes, strict=True) if code < 0])
    return count


def _thresholds(options: DiscoverOptions, halves: Halves, sequences: int) -> _Thresholds:
    """No confidence is too low by itself, as the baseline says what is to be expected."""
    longest = int(np.diff(halves.exploration.ult.offsets).max(initial=0))
    return _Thresholds(
        options.min_support or max(10, math.ceil(math.sqrt(sequences) / 3)),
        Fraction(options.min_confidence or 0),
        options.max_length or max(min(DEFAULT_MAX_LENGTH, longest), options.min_length),
    )


def _candidates(
    data: WholeInput, halves: Halves, options: DiscoverOptions, thresholds: _Thresholds, monitor: Monitor
) -> Candidates:
    if _is_too_small(halves):
        return Candidates([], 0, 0)
    sample, item_count = halves.exploration, len(halves.vocabulary)
    starts, targets = (
        np.isin(np.arange(item_count), item_codes(named or (), halves.vocabulary))
        for named in (options.starts, options.targets)
    )
    wanted = Wanted(
        max(math.ceil(_SLACK * min(thresholds.min_support / data.sizes.sequences, 2) * sample.ult.sequences), 3),
        _SLACK * float(max(thresholds.min_confidence, Fraction(options.min_improvement or 0))),
        float(options.min_adjusted_lift),
        starts | (options.starts is None),
        targets | (options.targets is None),
        options.distinct_items,
        options.itemsets,
    )
    longest = min(thresholds.max_length, (options.max_antecedent or thresholds.max_length) + 1)
    longest = min(longest, int(np.diff(sample.ult.offsets).max()))
    screen = Screen(sample, options.baseline, wanted, starts | targets, longest)
    tester = RuleTester(sample, options.baseline, item_count, data.map_samples)
    quota = min(max(CANDIDATES_PER_RULE * options.top_k, MIN_CANDIDATES), MAX_CANDIDATES)
    if options.top_k > quota:
        warn(f"top_k is {options.top_k:,}, but discover tests at most {quota:,} rules.")
    lengths = range(options.min_length, longest + 1)
    candidates = choose_candidates(screen, tester, wanted, lengths, quota, monitor)
    if candidates.skipped_items:
        warn(
            f"To bound its work, discover did not look at what follows the least valuable "
            f"{format_count(candidates.skipped_items, 'frequent item')}. Items in starts (--starts) come first."
        )
    return candidates


def _measured(
    data: WholeInput,
    vocabulary: pa.Array,
    patterns: list[Sets],
    options: DiscoverOptions,
    thresholds: _Thresholds,
    min_utility: int,
) -> Rules:
    """Measure rules on the whole input, and return those that meet the thresholds there."""
    if not patterns:
        return Rules.concat([])
    antecedents, consequents = sides_of(patterns)
    measurer, totals_of = (
        RuleMeasurer(antecedents, consequents, len(vocabulary)),
        functools.partial(data.totals, vocabulary),
    )
    rules = Rules(*antecedents, *consequents, *measurer.rule_measures(totals_of(measurer))[:3])
    passes = [
        utility >= min_utility
        and support >= max(thresholds.min_support, thresholds.min_confidence * antecedent_support)
        for utility, support, antecedent_support in np.column_stack(rules[4:7]).tolist()
    ]
    rules = rules.take(np.flatnonzero(passes))
    interest = interest_of(options, data.sizes.sequences)
    return InterestFilter(interest, len(vocabulary), totals_of)(rules) if interest else rules


def _patterns(rules: Rules) -> list[Sets]:
    offsets, symbols = Paths(*rules[:2]).followed_by(Paths(*rules[2:4]))
    return [
        tuple(tuple((items & ITEM_MASK).tolist()) for items in np.split(path, np.flatnonzero(path < JOINS_SET)[1:]))
        for path in np.split(symbols, offsets[1:])[:-1]
    ]


def _rule_table(
    data: WholeInput, vocabulary: pa.Array, rules: Rules, significance: pa.Table, options: DiscoverOptions
) -> pa.Table:
    decoding = rule_table.Decoding(data.facts.scale, data.sizes.sequences, options.itemsets, options.has_measures)
    table = pa.Table.from_batches([rule_table.decode(rules, vocabulary, decoding)])
    no_delays = pa.table({name: pa.array([], pa.float64()) for name in DELAY_PERCENTILES})
    delays = data.delays(table).select(list(DELAY_PERCENTILES)) if rules.size else no_delays
    return with_columns(with_columns(table, significance), delays)


def _is_too_small(halves: Halves) -> bool:
    return min(halves.exploration.ult.sequences, halves.held_out.ult.sequences) < MIN_HALF


def _warn_of_no_rules(halves: Halves, sequences: int, tested: int, confirmed: int) -> None:
    remedy = "`mine` lists rules without testing them."
    if _is_too_small(halves):
        warn(
            f"There is too little data to discover rules: {format_count(sequences, 'sequence')}, where each half needs "
            f"at least {MIN_HALF}, and a few hundred are better. {remedy}"
        )
    elif confirmed:
        warn(
            f"{format_count(confirmed, 'rule')} beat chance, but none meets the other thresholds on the whole input. "
            "Lower min_support, min_confidence, min_utility, min_lift or min_improvement."
        )
    else:
        little = f" With {sequences:,} sequences there is too little data to confirm any but strong rules. {remedy}"
        warn(
            f"No rule beats chance; {format_count(tested, 'candidate')} reached the test on held-out sequences."
            + (little if sequences < FEW_SEQUENCES else "")
        )
