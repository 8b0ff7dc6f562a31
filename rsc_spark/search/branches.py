"""What every search has in common: the parts that it is divided into, and how they are searched."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from rsc_spark.data.arrays import Records, record_type
from rsc_spark.search.query import Limits, Query

# A child is an extension of a prefix by one item that has passed pruning.
CHILD_FIELDS = {
    "item": "i8",
    # The support and the utility are exact, and are those of the prefix extended by the item.
    "support": "i8",
    "utility": "i8",
    # The bound is the RRS: no pattern that starts with this one has a higher utility.
    "bound": "i8",
    # The size counts the events of the child's projected database before pruning. A child of size 0 yields its rules
    # and is not expanded.
    "size": "i8",
    # The child owns occurrences[first_occurrence:end_occurrence] of its parent's arena, one for each sequence.
    "first_occurrence": "i8",
    "end_occurrence": "i8",
}
CHILD = record_type(**CHILD_FIELDS)

Prefix = tuple[int, ...]


class Branch(NamedTuple):
    """Some children of a prefix, together with all the patterns below them.

    A branch carries the supports of its prefix. It can therefore be searched on any part of the data that holds the
    children's projected databases.
    """

    prefix: Prefix
    # These are the supports of prefix[:1], prefix[:2] and so on, in the whole database.
    supports: tuple[int, ...]
    children: Records
    # On Spark there can be several projected databases, and this is the number of the one that holds the branch.
    database: int = 0


class SearchRoot(Protocol):
    """A database that is laid out for a query. It is read-only, so threads share it."""

    query: Query
    # These are the work of laying it out, and the number of events in its longest sequence.
    work: int
    longest: int

    def first_items(self) -> Records: ...


class Searcher(Protocol):
    """One thread's search below a root. `ordered/depth_first.py` says what each method must do."""

    limits: Limits

    @property
    def root(self) -> SearchRoot: ...

    @property
    def nodes(self) -> int: ...

    @property
    def work(self) -> int: ...

    def children_of(self, prefix: Prefix, supports: tuple[int, ...]) -> Records: ...

    def open(self, branch: Branch) -> None: ...

    def run(self, branch: Branch, stop_at: float) -> Iterator[Records]: ...

    def unfinished(self, database: int) -> list[Branch]: ...

    def forget_path(self) -> None: ...
