"""The mining options that `inspect` suggests. They are first tried on the data, or on a sample of it."""

from __future__ import annotations

import math
from typing import Any

from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.engines.local.workers import ThreadWorkers
from rsc_spark.options.definitions import Options
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.database import Database
from rsc_spark.pipeline.run import query_of
from rsc_spark.pipeline.top_k import try_top_k

RULES = 100
TRIAL_WORK = 2**30  # a few seconds
# Pairs of max_length and min_confidence, tried in turn. Each is quicker than the last, or likelier to find rules.
_CANDIDATES = [(4, 0.3), (3, 0.3), (2, 0.3), (2, 0.1), (2, 0)]


def suggest(sample: SequenceDatabase | None, sequences: int) -> dict[str, Any]:
    support = max(min(sequences // 100, 30), sequences // 1000, 2)
    fallback = {"top_k": RULES, "min_confidence": 0, "max_length": 2}
    if sample is None or not sequences:
        return fallback
    driver = ThreadWorkers(1)  # One thread makes the suggestion repeatable.
    database = Database.on_driver(driver, sample.ult, len(sample.vocabulary), distinct_items=True)
    for length, confidence in _CANDIDATES:
        options = {"top_k": RULES, "min_confidence": confidence, "min_support": support, "max_length": length}
        in_sample = max(math.ceil(support * sample.ult.sequences / sequences), 2)
        query = query_of(Options.from_keywords(options | {"min_support": in_sample}))
        trial = try_top_k(SearchContext.aside(driver), database, query, TRIAL_WORK)
        if trial.is_complete and trial.rules.size:
            return options
    return fallback
