"""Mining an Arrow table in process."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pyarrow as pa

from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.engines.local.threads import ThreadRunner
from rsc_spark.engines.local.top_k_search import search_top_k
from rsc_spark.errors import warn
from rsc_spark.ingest.encode.prepare import load_and_prepare
from rsc_spark.matching.closed import closed_mask
from rsc_spark.options.definitions import Options
from rsc_spark.output import rule_table
from rsc_spark.output.manifest import Summary
from rsc_spark.pipeline import option_warnings
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Outcome, Run, Sizes
from rsc_spark.pipeline.time_budget import search_within_budget
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.ordered import pattern_tree
from rsc_spark.search.query import Query
from rsc_spark.time_checks import checked

ROWS_PER_BATCH = 2**18

# Gives the rules in batches, best first.
RuleSource = Callable[[], Iterable[Rules]]


def mine(
    load: Callable[[], pa.Table], options: Options, monitor: Monitor
) -> tuple[Callable[[], pa.RecordBatchReader], Summary]:
    """Return a source of the rules, and the summary. The rules stay compact until they are read, best first."""
    if options.checkpoint_dir:
        warn("checkpoint_dir is for Spark runs; a run in process saves nothing there.")
    with monitor.phase("read"):
        database, facts = load_and_prepare(load, options)
        ult, vocabulary = database.ult, database.vocabulary
        total = int(ult.utilities.sum())
        sizes = Sizes(ult.sequences, ult.events, total, option_warnings.heaviest_long_sequence(ult, options.itemsets))
    run = Run(options, monitor, facts, sizes)
    run.items = len(vocabulary)
    with monitor.phase("prune"):
        pruner = ItemPruner(ult, run.items, options.distinct_items)
    query = run.query(vocabulary).narrowed_by_lift(pruner.totals.support)
    outcome = search_within_budget(run, query, partial(search, pruner, run))

    def reader() -> pa.RecordBatchReader:
        decoded = (rule_table.decode(rules, vocabulary, run.decoding) for rules in outcome.rules())
        return pa.RecordBatchReader.from_batches(run.decoding.schema(vocabulary.type), decoded)

    return reader, run.summary("local", outcome)


def search(pruner: ItemPruner, run: Run, query: Query) -> Outcome[RuleSource]:
    runner = search_top_k(pruner, query, run) if query.top_k else ThreadRunner(pruner, query, run).run()
    with run.monitor.phase("search"):
        rules, count = _rules(runner, run)
    kth_utility = runner.threshold.value if runner.threshold and count >= runner.threshold.k else 0
    return Outcome(rules, count, kth_utility, "broadcast", runner.root.events)


def _rules(runner: ThreadRunner, run: Run) -> tuple[RuleSource, int]:
    if runner.best:
        rules = runner.best.rules()
    elif runner.root.query.interest:
        rules = Rules.concat([found for found in runner.found if isinstance(found, Rules)])
        rules = rules.take(best_first_order(rules))
    else:
        tree = pattern_tree.concat_trees([found for found in runner.found if not isinstance(found, Rules)])
        if not run.options.closed:
            return lambda: _sliced(pattern_tree.rule_batches_best_first(tree)), pattern_tree.count_rules(tree)
        rules = Rules.concat(list(checked(pattern_tree.rule_batches_best_first(tree))))
    run.monitor.check_rules(rules.size)
    if run.options.closed:
        rules = rules.take(np.flatnonzero(closed_mask(rules)))
    return lambda: _sliced([rules]), rules.size


def _sliced(parts: Iterable[Rules]) -> Iterable[Rules]:
    return (piece for rules in parts for piece in rules.batches(ROWS_PER_BATCH))
