"""One thread's search. It owns the kernel's buffers, and gets control back from it every few milliseconds."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from rsc_spark import tuning
from rsc_spark.data.arrays import Records
from rsc_spark.search.branches import CHILD, Branch, Prefix
from rsc_spark.search.ordered.buffers import enlarged, enlarged_arena, new_arena
from rsc_spark.search.ordered.layout import AS_LISTED, BEST_FIRST, DONE, GREEDY, NEEDS_ROOM, SRT_ROW, STATE, STRIDE
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.ordered.srt_growth import srt_growth
from rsc_spark.search.pattern_tree import FOUND


class DepthFirstSearch:
    """Searches branches below a `Root`, one at a time.

    Branches use symbols, found patterns use the item numbers of `Rules`, and the buffers use the root's own numbers.
    """

    def __init__(self, root: Root, *, greedy: bool = False) -> None:
        """A `greedy` search visits only the most promising child of each node, and so misses rules."""
        self.root, self.limits = root, root.query.limits
        # A pattern takes each event of a sequence at most once.
        depth = root.longest + 2
        events = min(2 * int(root.children["size"].max(initial=0)) + 2 * STRIDE, tuning.FIRST_ARENA)
        self._arena = new_arena(events)
        self._scratch = root.new_scratch(events)
        self._extensions = root.with_room(root.extensions)
        self._children = np.empty(2 * len(root.items) + 1, CHILD)
        self._srt = np.zeros(depth, SRT_ROW)
        self._states = np.zeros(1, STATE)
        self._state = self._states[0]
        self._state["child_order"] = GREEDY if greedy else BEST_FIRST if root.query.top_k else AS_LISTED
        self._found = np.empty(tuning.FOUND_BUFFER + depth, FOUND)
        self._srt["expanded"][0], self._srt["columns"][0] = True, root.columns
        # The arena holds the nodes of the prefix `_path`, and `_listed[d]` holds the children of its first d items.
        self._path: Prefix = ()
        self._listed = [root.children]

    @property
    def nodes(self) -> int:
        return int(self._state["nodes"])

    @property
    def work(self) -> int:
        return int(self._state["work"])

    def children_of(self, prefix: Prefix, supports: tuple[int, ...]) -> Records:
        """Expand a prefix, and return its children."""
        return self.root.exported(self._open(prefix, supports))

    def open(self, branch: Branch) -> None:
        """Expand the prefix of the branch that is to be searched next."""
        self._open(branch.prefix, branch.supports)

    def run(self, branch: Branch, stop_at: float = math.inf) -> Iterator[Records]:
        """Search the open branch, and yield a tree of found patterns each time the kernel returns. It may be empty.

        The kernel returns as soon as `work` reaches `stop_at`. After any tree, the caller may raise `limits`, or stop
        and take the rest of the branch from `unfinished`.
        """
        is_deep, listed = branch.children["size"] > 0, self._listed[-1]
        deep = listed.compress(np.isin(self.root.items[listed["item"]], branch.children["item"][is_deep]))
        if self.root.query.top_k:
            deep = deep.take(np.argsort(-deep["utility"], kind="stable"))
        # A child that is not expanded needs no data, because its rules follow from the support and utility it carries.
        shallow = branch.children.compress(~is_deep)
        shallow["item"] = np.searchsorted(self.root.items, shallow["item"])
        self._children[: len(deep)] = deep
        self._children[len(deep) : len(deep) + len(shallow)] = shallow
        row = self._srt[len(branch.prefix)]
        row["next_child"], row["end_child"] = 0, len(deep) + len(shallow)
        self._state["depth"] = self._state["top"] = len(branch.prefix)
        while True:
            self._state["found"] = 0
            self._srt["found"][: self._state["depth"] + 1] = -1
            status = self._resume(self.work + int(max(1, min(tuning.WORK_BETWEEN_PAUSES, stop_at - self.work))))
            found = self._found[: self._state["found"]].view(np.uint8).copy().view(FOUND)
            found["item"] = self.root.rule_items[found["item"]]
            yield found
            if status == DONE:
                return

    def unfinished(self, database: int) -> list[Branch]:
        """Return the branches that an interrupted `run` has not searched yet."""
        rows = self._srt[: self._state["depth"] + 1]
        prefix = tuple(self.root.items[rows["item"][1:]].tolist())
        supports = tuple(rows["support"][1:].tolist())
        return [
            Branch(prefix[:depth], supports[:depth], self.root.exported(self._children[first:end]), database)
            for depth, (first, end) in enumerate(rows[["next_child", "end_child"]].tolist())
            if depth >= self._state["top"] and first < end
        ]

    def forget_path(self) -> None:
        """Stop reusing the nodes in the arena, so that the next task's work does not depend on the previous task."""
        self._path = ()

    def _open(self, prefix: Prefix, supports: tuple[int, ...]) -> Records:
        """Expand the prefix's nodes that are not yet in the arena, and return the children of the last one."""
        if len(prefix) + 2 > len(self._srt):  # A part of the data may have no sequence as long as the prefix.
            self._srt = enlarged(self._srt, len(prefix) + 2)
            self._found = np.empty(tuning.FOUND_BUFFER + len(self._srt), FOUND)
        shared = 0
        while shared < min(len(prefix), len(self._path)) and prefix[shared] == self._path[shared]:
            shared += 1
        del self._listed[shared + 1 :]
        self._path = prefix
        for depth in range(shared + 1, len(prefix) + 1):
            overwrites = depth > tuning.DEPTH_ALWAYS_KEPT and self._srt["end"][depth - 1] > tuning.EVENTS_KEPT_OPEN
            if overwrites:
                self._path = self._path[: depth - 2]
            item = int(np.searchsorted(self.root.items, prefix[depth - 1]))
            self._open_row(depth, item, supports[depth - 1], overwrites)
        return self._listed[-1]

    def _open_row(self, depth: int, item: int, support: int, overwrites_parent: bool) -> None:
        """Fill the SRT's row for one item of a prefix, and have the kernel expand that row alone."""
        siblings, parent = self._listed[-1], self._srt[depth - 1]
        self._srt[depth] = 0
        row = self._srt[depth]
        # The item may be missing from its parent's children, if this part of the data or a raised threshold leaves
        # nothing below it. The row then stays empty.
        for child in siblings[siblings["item"] == item]:
            for name in ("bound", "size", "first_occurrence", "end_occurrence"):
                row[name] = child[name]
        row["item"], row["support"] = item, support
        row["start"] = row["end"] = parent["start" if overwrites_parent else "end"]
        row["first_cell"] = row["end_cell"] = parent["first_cell" if overwrites_parent else "end_cell"]
        row["min_cut"] = parent["min_cut"] if self.root.data.is_target[item] else depth
        row["expanded"] = row["size"] == 0 or depth == self.limits.max_length
        self._state["depth"] = self._state["top"] = depth
        self._resume(pause_at=0)
        self._listed.append(self._children[: row["end_child"]].copy())

    def _resume(self, pause_at: int) -> int:
        """Call the kernel, enlarging its buffers whenever it asks, and return its status."""
        self._state["pause_at"] = pause_at
        while True:
            arrays = (self._scratch, self._arena, self._children, self._srt, self._states, self._found)
            status = srt_growth(self.root.data, self.limits, self._extensions, *arrays)
            if status != NEEDS_ROOM:
                return status
            self._make_room()

    def _make_room(self) -> None:
        row = self._srt[self._state["depth"]]
        events = row["start"] + row["size"] + row["support"] + STRIDE + 1
        if events > len(self._arena.events):
            self._arena = enlarged_arena(self._arena, events, self._srt["end"][: self._state["depth"] + 1].max())
            self._scratch = self.root.new_scratch(len(self._arena.events))
        self._extensions = self.root.with_room(self._extensions)
        if (children := row["end_child"] + len(self.root.items) + 1) > len(self._children):
            self._children = enlarged(self._children, children)
