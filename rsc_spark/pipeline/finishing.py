"""From what the final pass has found to the rules that the user gets: the k best, the closed ones, and decoded."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pyarrow as pa

from rsc_spark import tuning
from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.engines.protocol import EXACT_UTILITY, Dataset, OutputTable
from rsc_spark.errors import RscError, warn
from rsc_spark.options.definitions import Options
from rsc_spark.output import rule_table
from rsc_spark.output.rule_table import Decoding
from rsc_spark.pipeline.closed import keep_closed
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.run import Outcome
from rsc_spark.pipeline.search_pass import Pass
from rsc_spark.search import pattern_tree
from rsc_spark.search.pattern_tree import Found
from rsc_spark.search.planning.top_k import TopKRules, TopKThreshold
from rsc_spark.time_checks import checked

_ROWS_PER_BATCH = 2**18


class Finisher:
    def __init__(
        self, context: SearchContext, options: Options, vocabulary: pa.Array, decoding: Decoding, task_memory: float
    ) -> None:
        self._context, self._options, self._vocabulary, self._decoding = context, options, vocabulary, decoding
        self._schema, self._task_memory = _schema(decoding, vocabulary), task_memory

    def finish(self, final: Pass) -> Outcome:
        findings, k = final.findings, final.findings.query.top_k
        held = findings.held()
        found = sum(map(pattern_tree.count_rules, held)) + findings.stored_rules
        count = min(k or found, found)
        self._context.monitor.check_rules(count)
        with self._context.monitor.phase("search"), self._context.workers.doing("gather the rules"):
            if findings.stored:
                stored = self._context.workers.spread(held, 1).union(findings.stored)
                if k:
                    stored = stored.map(lambda part: (0, 0, part)).exchange(1).map_partitions(partial(_best, k))
                if count > tuning.MAX_SMALL_RESULT:
                    return Outcome(*self._on_workers(stored, count, k), final.plan, final.events)
                held = stored.collect()
                _check_count(sum(map(pattern_tree.count_rules, held)), count)
            return Outcome(*self._on_driver(held, count, k), final.plan, final.events)

    def _on_driver(self, held: list[Found], count: int, k: int | None) -> tuple[OutputTable, int, int]:
        """Patterns stay compact until their rules are read, which a run in process may never do all at once."""
        trees, kth_utility = [found for found in held if not isinstance(found, Rules)], 0
        batches: Callable[[], Iterable[Rules]]
        if trees:
            batches = partial(pattern_tree.rule_batches_best_first, pattern_tree.concat_trees(trees))
        else:
            rules = Rules.concat([found for found in held if isinstance(found, Rules)])
            batches = partial(iter, [rules := rules.take(best_first_order(rules))])
            kth_utility = int(rules.utility[-1]) if count == k else 0
        if self._options.closed:
            rules = Rules.concat(list(checked(batches())))
            batches = partial(iter, [rules := rules.take(self._decoding.kind.closed_filter(rules).closed())])
            count = rules.size
        schema, decode = self._schema, partial(_decode, self._decoding, self._vocabulary)

        def reader() -> pa.RecordBatchReader:
            return pa.RecordBatchReader.from_batches(schema, (batch for rules in batches() for batch in decode(rules)))

        return self._context.workers.output(reader, is_rules=True), count, kth_utility

    def _on_workers(self, stored: Dataset[Found], count: int, k: int | None) -> tuple[OutputTable, int, int]:
        workers, options, kth_utility = self._context.workers, self._options, 0
        rules = stored.flat_map(pattern_tree.as_rules)
        if k or options.closed:
            rules = rules.cache()
            sizes = rules.map(lambda batch: (batch.size, int(batch.utility.min()))).collect()
            _check_count(sum(size for size, _ in sizes), count)
            kth_utility = min(least for _, least in sizes) if count == k else 0
            if not workers.can_cache:
                warn(
                    "This Spark session cannot persist data. The choice of the best or the closed rules is therefore "
                    "computed again whenever the DataFrame is read. To use it again, write it and read it back."
                )
        if options.closed:
            rules = keep_closed(self._decoding.kind, rules, int(self._task_memory))
        tables = rules.map(partial(_decode_table, self._decoding), workers.share(self._vocabulary))
        output = tables.to_output(self._schema, is_rules=True)
        if options.closed:
            return output, output.count(), kth_utility
        if workers.can_cache:
            _check_count(output.count(), count)
        return output, count, kth_utility


def _best(k: int, parts: Iterator[tuple[int, Rules]]) -> Iterator[Found]:
    best = TopKRules(TopKThreshold(k))
    for _, rules in parts:
        best.add(rules)
    return best.rules().batches(_ROWS_PER_BATCH)


def _schema(decoding: Decoding, vocabulary: pa.Array) -> pa.Schema:
    return decoding.schema(vocabulary.type).append(pa.field(EXACT_UTILITY, pa.int64()))


def _decode(decoding: Decoding, vocabulary: pa.Array, rules: Rules) -> Iterator[pa.RecordBatch]:
    for batch in rules.batches(_ROWS_PER_BATCH):
        columns = rule_table.decode(batch, vocabulary, decoding).columns
        yield pa.record_batch([*columns, pa.array(batch.utility)], schema=_schema(decoding, vocabulary))


def _decode_table(decoding: Decoding, vocabulary: pa.Array, rules: Rules) -> pa.Table:
    return pa.Table.from_batches(_decode(decoding, vocabulary, rules), _schema(decoding, vocabulary))


def _check_count(found: int, reported: int) -> None:
    if found != reported:
        raise RscError(
            f"The tasks reported {reported:,} rules, but {found:,} are there, so there is no result. Run again, on an "
            "input that does not change meanwhile. With checkpoint_dir, check that no other run uses that folder."
        )
