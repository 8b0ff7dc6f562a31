"""Mining a Spark DataFrame: the order of the steps, and the choice of plan."""

from __future__ import annotations

import contextlib
import functools
import json
import logging
import math
import uuid
from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.data.ult import Ult
from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.block_rounds import BlockRounds
from rsc_spark.engines.spark.checkpoint import Checkpoint
from rsc_spark.engines.spark.database import Blocks, Database, load_database
from rsc_spark.engines.spark.first_threshold import FirstThreshold, find_first_threshold
from rsc_spark.engines.spark.gathering import gather_rules
from rsc_spark.engines.spark.ingest import IngestedInput, ingest
from rsc_spark.engines.spark.round_store import CacheStore, RoundStore
from rsc_spark.engines.spark.task_rounds import SparkPass, TaskRounds, broadcast_job, request_key
from rsc_spark.engines.spark.workspace import Workspace
from rsc_spark.errors import warn
from rsc_spark.options.definitions import DEFAULT_TASK_MEMORY, Options
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Outcome, Run, event_bytes
from rsc_spark.pipeline.time_budget import search_within_budget
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.counting.rounds import CountDistribution
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.falling_bounds import run_passes
from rsc_spark.search.planning.planner import PlanSettings, search_all
from rsc_spark.search.query import Query

TASKS_PER_CORE = 4
MIN_TASK_COST = 2**23
# A task hands back its unfinished branches after some seconds at first. That time doubles each round, but with a
# checkpoint only up to a few minutes.
FIRST_BUDGET = 2**31
LAST_CHECKPOINTED_BUDGET = 2**35


def mine(frame: DataFrame, options: Options, monitor: Monitor) -> tuple[DataFrame, Summary]:
    """Return the rules, in no order, and the summary. Everything else that the run kept on the cluster is released."""
    spark = frame.sparkSession
    capacity = max((options.task_memory or DEFAULT_TASK_MEMORY) // event_bytes(options), 1)
    with Workspace(spark) as workspace:
        with monitor.phase("read"):
            data = ingest(frame, options)
            workspace.callback(data.release)
        run = Run(options, monitor, data.facts, data.sizes)
        with monitor.phase("prune"), jobs.job_description(spark, "count and number the items"):
            database = load_database(data, run, capacity, workspace)
            store = _open_store(spark, database, options, data)
            workspace.callback(store.release)
        search = _Search(database, run, store, workspace)
        outcome = search_within_budget(run, database.query, search.run, jobs.unpersist)
    return outcome.rules, run.summary("spark", outcome)


@contextlib.contextmanager
def cancellable(spark: SparkSession, monitor: Monitor) -> Iterator[None]:
    """The timeout and Ctrl-C cancel the jobs of this block, and the monitor shows their progress."""
    monitor.live_tasks = functools.partial(jobs.stage_progress, spark)
    try:
        with jobs.cancelled_when(spark, monitor.is_timed_out):
            yield
    except Exception:
        monitor.check_time()
        raise


def _open_store(spark: SparkSession, database: Database, options: Options, data: IngestedInput) -> RoundStore:
    can_persist = data.is_persisted
    blocks = database.data.spread.blocks if isinstance(database.data, Blocks) else 0
    if blocks and not can_persist:
        warn(
            "This Spark session cannot persist data, and the input does not fit task_memory, so each round of the "
            "search reads and cleans the input again. Raise task_memory (--task-memory), or use compute that "
            "can persist."
        )
    elif not can_persist:
        logging.getLogger("rsc_spark").info(
            "This Spark session cannot persist data, so the input was read several times."
        )
    if options.checkpoint_dir:
        # The database may be pruned already, but the lift also depends on the sequences that pruning emptied.
        sizes = (data.facts.scale, data.sequences, data.events, data.total_utility)
        return Checkpoint(spark, options, "-".join(map(str, (database.fingerprint(), *sizes))), blocks)
    return CacheStore(spark, blocks, can_persist)


class _Search:
    """Runs the passes of the search, each under the plan that suits the size of its pruned database."""

    def __init__(self, database: Database, run: Run, store: RoundStore, workspace: Workspace) -> None:
        self._database, self._run, self._store, self._spark = database, run, store, workspace.spark
        self._partitions = run.options.partitions or TASKS_PER_CORE * store.cores
        # This holds what only the latest pass needs.
        self._workspace = workspace.enter_context(Workspace(workspace.spark))

    def run(self, query: Query) -> Outcome[DataFrame]:
        with cancellable(self._spark, self._run.monitor):
            final = self._final_pass(query)
            with self._run.monitor.phase("search"), jobs.job_description(self._spark, "gather the rules"):
                return gather_rules(final, self._database.vocabulary, self._workspace)

    def _final_pass(self, query: Query) -> SparkPass:
        data = self._database.data
        if not query.top_k:
            return self._run_pass(query, math.inf)
        with self._run.monitor.phase("search"), jobs.job_description(self._spark, "find a first threshold for top_k"):
            saved = self._store.small_result(request_key(query, [b"threshold"]), lambda: self._first_threshold(query))
        first = FirstThreshold(*json.loads(saved))
        query = query.with_thresholds(first.threshold)
        if first.max_work:
            attempt = self._run_pass(query, first.max_work)
            if not attempt.gave_up:
                return attempt
            query = attempt.query
        events = data.spread.events if isinstance(data, Blocks) else data.events
        return run_passes(query, first.max_utility, events, self._run_pass)

    def _first_threshold(self, query: Query) -> bytes:
        return json.dumps(find_first_threshold(self._database._replace(query=query), self._run)).encode()

    def _run_pass(self, query: Query, max_work: float) -> SparkPass:
        self._run.before_pass(query)
        self._store.release()
        self._workspace.close()
        current, data = SparkPass(self._spark, query, self._run, self._store, self._partitions), self._database.data
        # A pass is never given up over less work than one task may do.
        max_work += FIRST_BUDGET
        if isinstance(data, Ult):
            self._search_broadcast(current, data, max_work)
        else:
            self._search_blocks(current, data, max_work)
        return current

    def _search_broadcast(self, current: SparkPass, ult: Ult, max_work: float) -> None:
        query = current.query
        with self._run.monitor.phase("prune"):
            ult = ItemPruner(ult, len(self._database.vocabulary), query.distinct_items).pruned(query)
            job = functools.partial(broadcast_job, self._workspace.upload(ult.to_bytes()), uuid.uuid4().hex)
            runner, current.events = TaskRounds(current, job, Root(ult, query).first_items()), ult.events
        with self._run.monitor.phase("search"):
            # A task that is given the whole database should cost more than laying it out does.
            current.gave_up = not search_all(runner, query.limits, self._settings(ult.events), max_work)

    def _search_blocks(self, current: SparkPass, blocks: Blocks, max_work: float) -> None:
        items, settings = len(self._database.vocabulary), self._settings(0)
        runner = BlockRounds(current, blocks, settings, self._workspace)
        search = CountDistribution(runner, blocks.spread._replace(blocks=self._store.blocks), settings)
        with self._run.monitor.phase("prune"):
            root, shift = search.prune_root(items), current.query.symbol_shift
            is_alive = np.isin(np.arange(items), root.items >> shift)
            whole = runner.collect(is_alive) if root.events <= blocks.spread.capacity else None
        if whole is not None:
            self._search_broadcast(current, whole, max_work)
            return
        with self._run.monitor.phase("search"):
            current.plan, current.events = "count", root.events >> shift
            current.driver_filter = blocks.rule_filter(items, current.query.interest)
            current.gave_up = not search.search(root, max_work)

    def _settings(self, min_task_cost: int) -> PlanSettings:
        options = self._run.options
        return PlanSettings(
            partitions=self._partitions,
            min_task_cost=0 if options.partitions else max(MIN_TASK_COST, min_task_cost),
            first_budget=FIRST_BUDGET,
            last_budget=LAST_CHECKPOINTED_BUDGET if options.checkpoint_dir else math.inf,
        )
