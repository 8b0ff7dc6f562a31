"""The default kind of rule, whose sides are lists of items in the order in which they occur.

The methods import the search and the matching when they are called, so that showing rules does not wait for Numba.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.arrays import Int32Array, Int64Array
from rsc_spark.data.list_arrays import list_array, list_offsets
from rsc_spark.data.rules import Rules, Sets

if TYPE_CHECKING:
    from rsc_spark.data.ult import Ult
    from rsc_spark.matching.closed import ClosedCandidates
    from rsc_spark.matching.interest import TotalsOf
    from rsc_spark.matching.measuring import RuleMeasurer
    from rsc_spark.matching.prefix_tree import Paths
    from rsc_spark.matching.recommending import Recommender
    from rsc_spark.search.branches import Searcher, SearchRoot
    from rsc_spark.search.counting.block_scan import BlockScan
    from rsc_spark.search.counting.frontier import Round
    from rsc_spark.search.counting.frontier_scan import Frontier
    from rsc_spark.search.planning.tasks import RuleFilter
    from rsc_spark.search.query import Interest, Query

# A sequence that offers a pattern this many events holds a thousand patterns.
LONG_SEQUENCE = 10


class TotalOrder:
    name, format_version = "total", 1
    # `Query` explains this.
    symbol_shift = 0
    # The report's footer says this about the notation.
    legend = ""

    # ---- Columns. A `side` is the column of the antecedents or of the consequents.

    def side_type(self, item_type: pa.DataType) -> pa.DataType:
        return pa.list_(item_type)

    def items_of(self, side: pa.ChunkedArray) -> pa.ChunkedArray:
        return pc.list_flatten(side)

    def item_offsets(self, side: pa.ChunkedArray) -> Int64Array:
        """Return where each rule's items start in `items_of`, followed by where the last ones end."""
        return list_offsets(side)

    def encode(self, side: pa.ChunkedArray, vocabulary: pa.Array) -> Int32Array:
        """Return the side's item numbers, as `Rules` has them."""
        return np.asarray(pc.index_in(self.items_of(side), vocabulary)).astype(np.int32)

    def decode(self, offsets: Int64Array, items: Int32Array, vocabulary: pa.Array) -> pa.Array:
        return list_array(offsets, vocabulary.take(items))

    # ---- Text

    def format_side(self, steps: Sequence[Any], names: Mapping[str, str]) -> str:
        return ", ".join(names.get(str(item), str(item)) for item in steps)

    def format_rule(self, antecedent: Sequence[Any], consequent: Sequence[Any], names: Mapping[str, str]) -> str:
        return f"{self.format_side(antecedent, names)} -> {self.format_side(consequent, names)}"

    def parse_step(self, text: str) -> str | list[str]:
        """Read one entry of a side, as it is typed on the command line."""
        return text

    # ---- Searching

    def event_bytes(self, distance_arrays: int) -> int:
        """Return what one event counts for against `task_memory`."""
        return 16 + 4 * distance_arrays

    def heaviest_long_sequence(self, ult: Ult) -> int:
        """Return the most that a pattern could be worth in one long sequence alone, or -1 if none is long.

        Events that repeat an item count too, so the figure is exact for distinct_items=False, and otherwise a bound.
        """
        if not ult.events:
            return -1
        starts_step = ult.step_starts()
        steps = np.add.reduceat(starts_step, ult.offsets[:-1], dtype=np.int64)
        bests = ult.utilities if starts_step.all() else np.maximum.reduceat(ult.utilities, np.flatnonzero(starts_step))
        return int(np.add.reduceat(bests, np.cumsum(steps) - steps)[steps >= LONG_SEQUENCE].max(initial=-1))

    def with_item(self, pattern: Sets, place: int, item: int) -> Iterator[Sets]:
        """Yield the patterns that have the item added at this place."""
        yield (*pattern[:place], (item,), *pattern[place:])

    def root(
        self, ult: Ult, query: Query, also_items: Collection[int], only_first: Collection[int] | None
    ) -> SearchRoot:
        from rsc_spark.search.ordered.root import Root

        return Root(ult, query, also_items, only_first=only_first)

    def searcher(self, root: Any, *, greedy: bool = False) -> Searcher:
        """`root` is what the method of that name returned."""
        from rsc_spark.search.ordered.depth_first import DepthFirstSearch

        return DepthFirstSearch(root, greedy=greedy)

    def block_scan(self, block: Ult, query: Query, frontier: Frontier, current: Round) -> BlockScan:
        from rsc_spark.search.counting.block_scan import BlockScan

        return BlockScan(block, query, frontier, current)

    # ---- Matching

    def measurer(self, antecedents: Paths, consequents: Paths, item_count: int) -> RuleMeasurer:
        from rsc_spark.matching.measuring import RuleMeasurer

        return RuleMeasurer(antecedents, consequents, item_count)

    def recommender(self, antecedents: Paths, consequents: Paths, scores: Any, item_count: int) -> Recommender:
        from rsc_spark.matching.recommending import Recommender

        return Recommender(antecedents, consequents, scores, item_count)

    def interest_filter(self, interest: Interest, item_count: int, totals_of: TotalsOf) -> RuleFilter:
        from rsc_spark.matching.interest import InterestFilter

        return InterestFilter(interest, item_count, totals_of)

    def closed_filter(self, rules: Rules) -> ClosedCandidates:
        from rsc_spark.matching.closed import ClosedCandidates

        return ClosedCandidates(rules)
