"""A threshold to start top_k from, so that one pass is usually enough.

A database of moderate size gets the warm start. Of any other a sample is mined, and the sample's best rules are
measured exactly on all of the data. Either way the threshold is the k-th best of real rules, so no rule is lost.
"""

from __future__ import annotations

import json
import math

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.rules import Rules
from rsc_spark.data.ult import Ult
from rsc_spark.ingest.values.slicing import release_memory
from rsc_spark.kinds import KINDS
from rsc_spark.matching.prefix_tree import Paths
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.numbering import sampling_step
from rsc_spark.pipeline.top_k import try_top_k, warm_threshold
from rsc_spark.pipeline.warm_start import FirstThreshold
from rsc_spark.search.query import Query


def first_threshold(context: SearchContext, database: Database, sample: Ult | None, query: Query) -> FirstThreshold:
    """`sample` is needed if the driver does not hold the database."""

    def find() -> FirstThreshold:
        if database.source is None:
            assert sample is not None
            return _from_sample(context, database, sample, query)
        if database.events <= tuning.MAX_WARM_START_EVENTS:
            return warm_threshold(context, database, query)
        step = sampling_step(database.events, math.inf)
        return _from_sample(context, database, database.source.sample(step), query)

    with context.monitor.phase("search"), context.workers.doing("find a first threshold for top_k"):
        return context.checkpoint.remember([b"threshold", json.dumps(query.limits).encode()], find)


def _from_sample(context: SearchContext, database: Database, sample: Ult, query: Query) -> FirstThreshold:
    sample = sample.of_items(database.alive).without_empty_sequences()
    scaled = _for_sample(query, max(database.events / max(sample.events, 1), 1))
    small = Database.on_driver(context.driver, sample, database.items, query.distinct_items)
    trial = try_top_k(SearchContext.aside(context.driver, context.tasks), small, scaled, tuning.SAMPLE_WORK)
    del small
    release_memory(database.events)
    value = _kth_utility(trial.rules, database, query)
    return FirstThreshold(value, looks_good=trial.is_complete or value > query.limits.min_utility)


def _for_sample(query: Query, scale: float) -> Query:
    """Scale the thresholds down. Rules of one sequence would flood a sample, so they count only if they do in all."""
    limits, k = query.limits, min(tuning.CANDIDATES_PER_RULE * (query.top_k or 1), tuning.MAX_CANDIDATES)
    min_utility, min_support = int(limits.min_utility / scale), math.ceil(limits.min_support / scale)
    limits = limits._replace(
        min_utility=min_utility, min_bound=min_utility, min_support=max(min_support, min(limits.min_support, 2))
    )
    interest = query.interest and query.interest._replace(sequences=math.ceil(query.interest.sequences / scale))
    return query._replace(limits=limits, top_k=k, interest=interest)


def _kth_utility(candidates: Rules, database: Database, query: Query) -> int:
    """Return the k-th best utility of the candidates that are rules in all of the data, or 0 if there are fewer."""
    k, limits = query.top_k or 1, query.limits
    if candidates.size < k:
        return 0
    measurer = KINDS[query.kind].measurer(Paths(*candidates[:2]), Paths(*candidates[2:4]), database.items)
    utility, support, antecedent_support, _ = measurer.rule_measures(database.measure(measurer))
    is_confident = support * limits.confidence_denominator >= antecedent_support * limits.confidence_numerator
    rules = Rules(*candidates[:4], utility, support, antecedent_support)
    rules = rules.take(np.flatnonzero(is_confident & (support >= limits.min_support)))
    rule_filter = database.rule_filter(query)
    utilities = np.sort((rule_filter(rules) if rule_filter else rules).utility)
    return int(utilities[-k]) if len(utilities) >= k else 0
