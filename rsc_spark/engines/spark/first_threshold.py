"""A threshold to start top_k from, so that one distributed search is enough.

If the driver holds the database, it searches for a short time. Otherwise it mines a sample, and the sample's best rules
are measured exactly on all of the data. Either way the threshold is the k-th best of real rules, so no rule is lost.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from rsc_spark.data.rules import Rules
from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.block_measuring import totals_on_blocks
from rsc_spark.engines.spark.database import Blocks, Database, collect_ult, read_ults
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.matching.interest import filter_on
from rsc_spark.matching.measuring import RuleMeasurer
from rsc_spark.matching.prefix_tree import Paths
from rsc_spark.pipeline.run import Run
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.query import Query
from rsc_spark.search.trial import run_trial
from rsc_spark.search.warm_start import WarmStart

# The driver searches its database for about as long as a Spark job takes, and a sample for some seconds.
WORK_ON_DATABASE, WORK_ON_SAMPLE = 2**27, 2**30
SAMPLE_EVENTS = 500_000
# The sample gives this many times k candidates, since some of them fail on all of the data.
CANDIDATES_PER_RULE = 3
MAX_CANDIDATES = 300_000
# A search at the threshold is given up after this many times the work that the trial suggests.
GIVE_UP_FACTOR = 64


class FirstThreshold(NamedTuple):
    # The k-th best utility is at least this.
    threshold: int
    # A search at the threshold is worth trying for this much work. It is 0 if the threshold is probably far too low.
    max_work: int
    # If that search is given up, passes with falling bounds start below this utility.
    max_utility: int


def find_first_threshold(database: Database, run: Run) -> FirstThreshold:
    query, data, items = database.query, database.data, len(database.vocabulary)
    if isinstance(data, Ult):
        start = WarmStart(lambda ult: filter_on(ult, items, query.interest))
        warm = query.with_thresholds(start.among_valuable_items(ItemPruner(data, items, query.distinct_items), query))
        run.add_round(start.take_results())
        if start.looks_good:
            return FirstThreshold(warm.limits.min_utility, GIVE_UP_FACTOR * WORK_ON_DATABASE, database.max_utility)
        trial = run_trial(data, items, warm, WORK_ON_DATABASE, filter_on(data, items, query.interest))
        for result in trial.passes:
            run.add_round([result])
        is_promising = trial.is_complete or trial.threshold > warm.limits.min_utility
        return FirstThreshold(trial.threshold, GIVE_UP_FACTOR * WORK_ON_DATABASE * is_promising, trial.searched_down_to)
    every = math.ceil(data.spread.events / min(SAMPLE_EVENTS, data.spread.capacity))
    sample = collect_ult(jobs.map_batches(data.frame, functools.partial(_sample, every), "block binary"))
    scale = data.spread.events / max(sample.events, 1)
    scaled = _for_sample(query, scale)
    trial = run_trial(sample, items, scaled, WORK_ON_SAMPLE, filter_on(sample, items, scaled.interest))
    threshold = max(_kth_utility(trial.rules, data, items, query), query.limits.min_utility)
    is_promising = trial.is_complete or threshold > query.limits.min_utility
    work = scale * sum(result.work for result in trial.passes) + data.spread.events
    return FirstThreshold(threshold, int(GIVE_UP_FACTOR * work) * is_promising, database.max_utility)


def _sample(every: int, batches: Batches) -> Batches:
    for block in read_ults(batches):
        # Each block starts somewhere else, so that blocks of a few sequences do not all give their first.
        first = int(block.utilities.sum() + block.items.sum()) % every
        yield jobs.binary_row(block=block.every_nth_sequence(every, first).to_bytes())


def _for_sample(query: Query, scale: float) -> Query:
    """Scale the thresholds down. Rules of one sequence would flood a sample, so they count only if they do in all."""
    limits, k = query.limits, min(CANDIDATES_PER_RULE * (query.top_k or 1), MAX_CANDIDATES)
    min_utility, min_support = int(limits.min_utility / scale), math.ceil(limits.min_support / scale)
    limits = limits._replace(
        min_utility=min_utility, min_bound=min_utility, min_support=max(min_support, min(limits.min_support, 2))
    )
    interest = query.interest and query.interest._replace(sequences=math.ceil(query.interest.sequences / scale))
    return query._replace(limits=limits, top_k=k, interest=interest)


def _kth_utility(candidates: Rules, blocks: Blocks, items: int, query: Query) -> int:
    """Return the k-th best utility of the candidates that are rules in all of the data, or 0 if there are fewer."""
    k, limits = query.top_k or 1, query.limits
    if candidates.size < k:
        return 0
    measurer = RuleMeasurer(Paths(*candidates[:2]), Paths(*candidates[2:4]), items)
    utility, support, antecedent_support, _ = measurer.rule_measures(
        totals_on_blocks(blocks.frame, read_ults, measurer)
    )
    is_confident = support * limits.confidence_denominator >= antecedent_support * limits.confidence_numerator
    rules = Rules(*candidates[:4], utility, support, antecedent_support)
    rules = rules.take(np.flatnonzero(is_confident & (support >= limits.min_support)))
    rule_filter = blocks.rule_filter(items, query.interest)
    utilities = np.sort((rule_filter(rules) if rule_filter else rules).utility)
    return int(utilities[-k]) if len(utilities) >= k else 0
