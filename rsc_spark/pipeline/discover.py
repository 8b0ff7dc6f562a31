"""The steps of `discover`. The workers search and test a capped sample of each half, and then measure all rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import ITEM_MASK, JOINS_SET, Rules, Sets
from rsc_spark.discovery import splitting
from rsc_spark.discovery.candidates import Candidates, choose_candidates
from rsc_spark.discovery.near_copies import without_near_copies
from rsc_spark.discovery.patterns import sides_of
from rsc_spark.discovery.rule_tester import RuleTester
from rsc_spark.discovery.screening import Screen, ScreenTasks, Wanted
from rsc_spark.discovery.significance import significance_table, with_columns
from rsc_spark.discovery.splitting import Halves
from rsc_spark.engines.protocol import EXACT_UTILITY, Engine, OutputTable, Table, Workers
from rsc_spark.errors import warn
from rsc_spark.formatting import format_count
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.kinds import kind_of
from rsc_spark.matching.prefix_tree import Paths
from rsc_spark.options.definitions import DiscoverOptions
from rsc_spark.output import rule_table
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline.applying.encoded_rules import EncodedRules
from rsc_spark.pipeline.applying.evaluate import chunk_map, delays_on, totals_on
from rsc_spark.pipeline.cleaning import CleanedInput, clean_input
from rsc_spark.pipeline.context import driver_of
from rsc_spark.pipeline.item_sums import sum_by_item
from rsc_spark.pipeline.monitor import Monitor, monitored
from rsc_spark.pipeline.run import input_summary, interest_of, item_mask, min_utility_of

# With fewer sequences than this in a half, nothing is tested. With fewer than the second in all, little can be found.
MIN_HALF, FEW_SEQUENCES = 10, 500
DEFAULT_MAX_LENGTH = 4
CANDIDATES_PER_RULE, MIN_CANDIDATES, MAX_CANDIDATES = 10, 1000, 20_000
# The exploration half is a sample, so a rule there needs only this share of the support and confidence asked for.
_SLACK = 0.7


class _Thresholds(NamedTuple):
    """The options that `discover` chooses if they are not given."""

    min_support: int
    min_confidence: Fraction
    max_length: int


def discover(engine: Engine, load: Callable[[], Table], options: DiscoverOptions) -> tuple[OutputTable, Summary]:
    """Discover rules in the table that `load` returns. Loading counts towards the run's time and its timeout."""
    with monitored(engine, options) as (workers, monitor), workers.doing("discover rules"):
        with monitor.phase("read"):
            data = clean_input(workers, load, options, positions=True)
        monitor.note_input(data)
        if options.task_memory and not workers.shares_memory:
            options.warn_unused("task_memory", "discover takes the same samples on every cluster")
        data.warn_if_ids_are_unstable()
        return _discover(data, options, monitor, engine.name)


def _discover(
    data: CleanedInput, options: DiscoverOptions, monitor: Monitor, engine: str
) -> tuple[OutputTable, Summary]:
    with monitor.phase("prune"):
        items = _count_items(data, options)
        sizes = data.blocks.map(partial(splitting.bin_sizes, seed=options.seed)).sum((splitting.BINS, 2))
        chosen = data.blocks.map(partial(splitting.in_bins, chosen=splitting.choose_bins(sizes), seed=options.seed))
        halves = splitting.split(chosen.collect(), data.facts.item_type, options.seed)
        thresholds = _thresholds(options, halves, data.sequences)
    unit = Fraction(1, 10**data.facts.scale)
    min_utility = min_utility_of(options, data.total_utility * unit)
    with monitor.phase("search"):
        is_small = halves.exploration.ult.events < tuning.MIN_EVENTS_TO_SPREAD_DISCOVERY
        searchers = driver_of(data.workers) if is_small else data.workers
        candidates = _candidates(searchers, data.sequences, halves, options, thresholds, monitor)
        tester = RuleTester(halves.held_out, options.baseline, len(halves.vocabulary), chunk_map(searchers))
        confirmed = tester.confirm(candidates.rules, float(options.fdr), float(options.min_adjusted_lift))
        monitor.check_time()
        rules = _measured(data, halves.vocabulary, list(confirmed), options, thresholds, math.ceil(min_utility / unit))
        patterns = _patterns(rules)
        distinct = without_near_copies({rule: confirmed[rule] for rule in patterns})
        rules = rules.take(np.flatnonzero([rule in distinct for rule in patterns]))
        if options.closed:
            rules = rules.take(kind_of(vars(options)).closed_filter(rules).closed())
        rules = rules.take(best_first_order(rules)[: min(options.top_k, rules.size)])
        monitor.check_rules(rules.size)
        rows = {rule: row for row, rule in enumerate(candidates.rules)}
        significance = significance_table(tester.against_baseline(candidates.rules))
        significance = significance.take(np.array([rows[rule] for rule in _patterns(rules)], np.int64))
        table = _rule_table(data, halves.vocabulary, rules, significance, options)
        monitor.check_time()
    if not rules.size:
        _warn_of_no_rules(halves, data.sequences, len(candidates.rules), len(confirmed))
    kth_utility = int(rules.utility[-1]) * unit if rules.size == options.top_k else 0
    chosen_options = {"min_support": thresholds.min_support, "max_length": thresholds.max_length}
    summary = Summary(
        engine=engine,
        plan="broadcast",
        options=options.to_json() | chosen_options | ({} if options.min_confidence else {"min_confidence": 0}),
        items=items,
        min_utility=float(max(min_utility, kth_utility)),
        pruned_bytes=0,
        rules=rules.size,
        nodes=candidates.explored,
        tested_rules=len(candidates.rules),
        held_out_sequences=halves.held_out.ult.sequences,
        delay_unit=data.facts.position_unit,
        tasks=[],
        **input_summary(data, options, monitor),
    )
    table = table.append_column(EXACT_UTILITY, pa.array(rules.utility, pa.int64()))
    return data.workers.output(table, is_rules=True), summary


def _count_items(data: CleanedInput, options: DiscoverOptions) -> int:
    """Return the number of distinct items, and warn of those in `targets` and `starts` that do not occur."""
    named = [*(options.targets or ()), *(options.starts or ())]

    def count(items: pa.Table) -> tuple[int, pa.Array]:
        vocabulary = items["item"].combine_chunks()
        codes = item_codes(named, vocabulary)
        return len(vocabulary), vocabulary.take(codes[codes >= 0])

    parts = sum_by_item(data.blocks.map(lambda block: pa.table([block.vocabulary], ["item"])), count)
    present = pa.chunked_array([found for _, found in parts], data.facts.item_type).combine_chunks()
    for name in ("targets", "starts"):
        item_mask(name, getattr(options, name), present)
    return sum(count for count, _ in parts)


def _thresholds(options: DiscoverOptions, halves: Halves, sequences: int) -> _Thresholds:
    """No confidence is too low by itself, as the baseline says what is to be expected."""
    longest = int(np.diff(halves.exploration.ult.offsets).max(initial=0))
    return _Thresholds(
        options.min_support or max(10, math.ceil(math.sqrt(sequences) / 3)),
        Fraction(options.min_confidence or 0),
        options.max_length or max(min(DEFAULT_MAX_LENGTH, longest), options.min_length),
    )


def _candidates(
    workers: Workers,
    sequences: int,
    halves: Halves,
    options: DiscoverOptions,
    thresholds: _Thresholds,
    monitor: Monitor,
) -> Candidates:
    if _is_too_small(halves):
        return Candidates([], 0, 0)
    sample, item_count = halves.exploration, len(halves.vocabulary)
    starts, targets = (
        np.isin(np.arange(item_count), item_codes(named or (), halves.vocabulary))
        for named in (options.starts, options.targets)
    )
    wanted = Wanted(
        max(math.ceil(_SLACK * min(thresholds.min_support / sequences, 2) * sample.ult.sequences), 3),
        _SLACK * float(max(thresholds.min_confidence, Fraction(options.min_improvement or 0))),
        float(options.min_adjusted_lift),
        starts | (options.starts is None),
        targets | (options.targets is None),
        options.distinct_items,
        kind_of(vars(options)),
    )
    longest = min(thresholds.max_length, (options.max_antecedent or thresholds.max_length) + 1)
    longest = min(longest, int(np.diff(sample.ult.offsets).max()))
    screen = Screen(sample, options.baseline, wanted, starts | targets, longest)
    tester = RuleTester(sample, options.baseline, item_count, chunk_map(workers))
    quota = min(max(CANDIDATES_PER_RULE * options.top_k, MIN_CANDIDATES), MAX_CANDIDATES)
    if options.top_k > quota:
        warn(f"top_k is {options.top_k:,}, but discover tests at most {quota:,} rules.")
    lengths = range(options.min_length, longest + 1)
    shared = workers.share(screen)
    tasks = ScreenTasks(workers.cores, lambda task, shares: workers.spread(shares).map(task, shared).collect())
    candidates = choose_candidates(screen, tester, wanted, lengths, quota, monitor, tasks)
    if candidates.skipped_items:
        warn(
            f"To bound its work, discover did not look at what follows the least valuable "
            f"{format_count(candidates.skipped_items, 'frequent item')}. Items in starts (--starts) come first."
        )
    return candidates


def _measured(
    data: CleanedInput,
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
    kind, totals_of = kind_of(vars(options)), partial(totals_on, data, vocabulary)
    measurer = kind.measurer(antecedents, consequents, len(vocabulary))
    rules = Rules(*antecedents, *consequents, *measurer.rule_measures(totals_of(measurer))[:3])
    is_kept = [
        utility >= min_utility
        and support >= max(thresholds.min_support, thresholds.min_confidence * antecedent_support)
        for utility, support, antecedent_support in np.column_stack(rules[4:7]).tolist()
    ]
    rules = rules.take(np.flatnonzero(is_kept))
    interest = interest_of(options, data.sequences)
    return kind.interest_filter(interest, len(vocabulary), totals_of)(rules) if interest else rules


def _patterns(rules: Rules) -> list[Sets]:
    offsets, symbols = Paths(*rules[:2]).followed_by(Paths(*rules[2:4]))
    return [
        tuple(tuple((items & ITEM_MASK).tolist()) for items in np.split(path, np.flatnonzero(path < JOINS_SET)[1:]))
        for path in np.split(symbols, offsets[1:])[:-1]
    ]


def _rule_table(
    data: CleanedInput, vocabulary: pa.Array, rules: Rules, significance: pa.Table, options: DiscoverOptions
) -> pa.Table:
    decoding = rule_table.Decoding(data.facts.scale, data.sequences, kind_of(vars(options)), options.has_measures)
    table = pa.Table.from_batches([rule_table.decode(rules, vocabulary, decoding)])
    delays = delays_on(data, EncodedRules(decoding.kind, table), rules.support)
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
