"""The steps of `mine`: clean, number, find a first threshold, prune, search or count, and finish."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from functools import partial

from rsc_spark.engines.protocol import Checkpoint, Engine, OutputTable, Table
from rsc_spark.options.definitions import Options
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline import numbering
from rsc_spark.pipeline.cleaning import clean_input
from rsc_spark.pipeline.context import SearchContext, driver_of, task_memory_of
from rsc_spark.pipeline.finishing import Finisher
from rsc_spark.pipeline.first_threshold import first_threshold
from rsc_spark.pipeline.monitor import monitored
from rsc_spark.pipeline.run import Outcome, Run, event_bytes, query_of
from rsc_spark.pipeline.search_pass import Pass
from rsc_spark.pipeline.time_budget import search_within_budget
from rsc_spark.pipeline.top_k import search_top_k
from rsc_spark.search.query import Query


def mine(engine: Engine, load: Callable[[], Table], options: Options) -> tuple[OutputTable, Summary]:
    """Mine the table that `load` returns. Loading counts towards the run's time and its timeout."""
    with monitored(engine, options) as (workers, monitor):
        task_memory = task_memory_of(workers, options)
        capacity = math.inf if workers.shares_memory else max(task_memory // event_bytes(options), 1)
        with monitor.phase("read"):
            preview = partial(numbering.preview_block, query_of(options), capacity)
            data = clean_input(workers, load, options, preview=preview)
        monitor.note_input(data)
        if not workers.can_cache:
            logging.getLogger("rsc_spark").info(
                "This Spark session cannot persist data, so the input is read several times."
            )
        run = Run(options, data)
        with monitor.phase("prune"), workers.doing("count and number the items"):
            numbered = numbering.number_items(data, options, run.query, driver_of(workers), capacity)
            checkpoint = Checkpoint(workers.cores)
            if options.checkpoint_dir:
                checkpoint = workers.checkpoint(options, partial(numbering.fingerprint, data, numbered))
            context = SearchContext(workers, monitor, checkpoint, capacity, options.partitions, run.before_pass)
            query = run.query_for(numbered.vocabulary).narrowed_by_lift(numbered.database.totals.support)
            database = context.gathered(numbered.database, query)
        finisher = Finisher(context, options, numbered.vocabulary, run.decoding, task_memory)

        def search(query: Query) -> Outcome:
            if query.top_k:
                final = search_top_k(
                    context, database, query, first_threshold(context, database, numbered.sample, query)
                )
            else:
                final = Pass(context, database, query).run()
            outcome = finisher.finish(final)
            final.release()
            return outcome

        outcome = search_within_budget(context, options, query, search)
    return outcome.rules, run.summary(engine.name, outcome, numbered.items, context)
