"""Plan `shuffle` on the executors: counting children block by block, and sending each task its suffixes."""

from __future__ import annotations

import time
from collections import defaultdict

import numpy as np
import pyarrow as pa

from rsc_spark.engines.spark.database import ults
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.engines.spark.search_task import TaskSpec, perform
from rsc_spark.search.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.kernel.layout import Records
from rsc_spark.search.query import Query
from rsc_spark.search.root import Root
from rsc_spark.search.tasks import Task, items_in_task
from rsc_spark.search.ult import BoolArray, Int64Array, Ult, concat_ranges

# The figures of a child that add up over blocks.
FIGURES = ("support", "utility", "bound", "size")
CENSUS = ", ".join(f"{name} long" for name in ("stem", "item", *FIGURES))
PARCELS = "slot long, task long, suffixes binary"
# In a census, the stem of a row whose `item` is a partition, `size` its work and `bound` its microseconds.
EFFORT = -1
_BATCH_BYTES = 8 << 20


def census(query: Query, alive: BoolArray, stems: list[Branch], batches: Batches) -> Batches:
    """Each stem's children, with their figures in these blocks."""
    names, named = ["stem", "item", *FIGURES], items_in_task(stems)
    for batch in batches:
        for ult, partition in zip(ults([batch], alive), batch.column("partition").to_pylist(), strict=True):
            started, search = time.perf_counter(), DepthFirstSearch(Root(ult, query.without_pruning(), named))
            for number, stem in enumerate(stems):
                children = search.children_of(stem.prefix, stem.supports)
                columns = [np.ascontiguousarray(children[name]) for name in names[1:]]
                yield pa.record_batch([np.full(len(children), number, np.int64), *columns], names)
            micros, work = int((time.perf_counter() - started) * 1e6), search.work + search.root.work
            yield pa.record_batch([[value] for value in (EFFORT, partition, 0, 0, micros, work)], names)


def send(orders: TaskSpec, alive: BoolArray, slots: Int64Array, batches: Batches) -> Batches:
    """For each block and task, one row with the suffixes that the task needs."""
    named = set().union(*map(items_in_task, orders.tasks))
    # In the search's own order, neighbours share the work of reaching their prefixes.
    numbers = sorted(range(len(orders.tasks)), key=lambda number: orders.tasks[number][0].prefix)
    for ult in ults(batches, alive):
        cutter = _Cutter(ult, DepthFirstSearch(Root(ult, orders.query.without_pruning(), named)))
        sent, parcels, size = [], [], 0
        for number in numbers:
            if (part := cutter.needed_by(orders.tasks[number])).events:
                sent.append(number)
                parcels.append(part.to_bytes())
                size += len(parcels[-1])
            if sent and (size >= _BATCH_BYTES or number == numbers[-1]):
                yield pa.record_batch([slots[sent], sent, parcels], ["slot", "task", "suffixes"])
                sent, parcels, size = [], [], 0


def send_nothing(slots: Int64Array, batches: Batches) -> Batches:
    """A row for each of these tasks, so that one that needs no suffixes still runs."""
    for batch in batches:
        numbers = batch.column(0)
        columns = [slots[np.asarray(numbers)], numbers, pa.nulls(len(numbers), pa.binary())]
        yield pa.record_batch(columns, ["slot", "task", "suffixes"])


def perform_on_parcels(orders: TaskSpec, batches: Batches) -> Batches:
    """Run the tasks that these rows are for."""
    parcels: dict[int, list[bytes]] = defaultdict(list)
    for batch in batches:
        for number, parcel in zip(*(batch.column(name).to_pylist() for name in ("task", "suffixes")), strict=True):
            parcels[number] += [parcel] if parcel else []
    for number in sorted(parcels):
        # With only the task's own first items as starts, its root drops at once what only other tasks need.
        starts = np.zeros(orders.items, bool)
        for branch in orders.tasks[number]:
            starts[branch.prefix[0] if branch.prefix else branch.children["item"]] = True
        own = orders._replace(query=orders.query._replace(starts=starts))
        yield from perform(own, number, Ult.concat(list(map(Ult.from_bytes, parcels.pop(number)))))


class _Cutter:
    """Its cost follows what it cuts out, not the size of the block."""

    def __init__(self, ult: Ult, search: DepthFirstSearch) -> None:
        self._ult, self._search = ult, search
        self._owners = np.repeat(np.arange(ult.sequences, dtype=np.int32), np.diff(ult.offsets))
        self._listed: tuple[object, Records] = (None, search.root.children)

    def needed_by(self, task: Task) -> Ult:
        """Each sequence at most once, with what any of the task's branches needs of it."""
        parts = [self._events_for(branch) for branch in task if branch.children["size"].any()]
        events = parts[0] if len(parts) == 1 else np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
        starts = np.flatnonzero(np.diff(self._owners[events], prepend=-1))
        return self._ult.of_events(events, np.append(starts, len(events)))

    def _events_for(self, branch: Branch) -> Int64Array:
        """All from the earliest step of a child on, and before it the events of the prefix's items."""
        if self._listed[0] != branch.prefix:
            self._listed = branch.prefix, self._search.children_of(branch.prefix, branch.supports)
        ult, listed, wanted = self._ult, self._listed[1], branch.children["item"][branch.children["size"] > 0]
        firsts = np.sort(self._search.first_steps(len(branch.prefix), listed[np.isin(listed["item"], wanted)]))
        firsts = firsts[np.diff(self._owners[firsts], prepend=-1) > 0]
        starts, ends = (ult.offsets[self._owners[firsts] + side] for side in (0, 1))
        if not branch.prefix:
            return concat_ranges(firsts, ends - firsts)
        events = concat_ranges(starts, ends - starts)
        return events[(events >= np.repeat(firsts, ends - starts)) | np.isin(ult.items[events], branch.prefix)]
