"""What the order of the rows shows: whether a column rises or falls from one row of a sequence to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsc_spark.ingest.guessing.column_facts import NEARLY_ALL, ColumnFacts, groups_of

# With fewer pairs of rows than this, a column may well rise by chance.
ENOUGH_PAIRS = 8


class Trend(NamedTuple):
    """The numbers of pairs of rows in which an order rises, falls and stays."""

    rises: int
    falls: int
    ties: int

    @property
    def is_rising(self) -> bool:
        return self.rises > 0 and self.rises >= NEARLY_ALL * (self.rises + self.falls)

    @property
    def is_falling(self) -> bool:
        return self.falls > 0 and self.falls >= NEARLY_ALL * (self.rises + self.falls)


def trend_of(changes: NDArray[np.float64]) -> Trend:
    return Trend(int((changes > 0).sum()), int((changes < 0).sum()), int((changes == 0).sum()))


class RowPairs:
    """Each row of the sample, with the next row of its sequence."""

    def __init__(self, ids: Sequence[ColumnFacts]) -> None:
        groups = groups_of(*ids)
        rows = np.flatnonzero(np.logical_and.reduce([each.present for each in ids]))
        rows = rows[np.argsort(groups[rows], kind="stable")]
        is_pair = groups[rows[:-1]] == groups[rows[1:]]
        self.earlier, self.later = rows[:-1][is_pair], rows[1:][is_pair]

    def changes(self, *order: ColumnFacts) -> NDArray[np.float64]:
        """Return each pair's change in the first of these columns that changes. It is NaN where that is unknown."""
        found = np.zeros(len(self.earlier))
        for column in order:
            ticks = column.ticks
            found = np.where(found == 0, np.nan if ticks is None else ticks[self.later] - ticks[self.earlier], found)
        return found

    def trend(self, *order: ColumnFacts) -> Trend:
        return trend_of(self.changes(*order))

    def direction(self, column: ColumnFacts) -> int:
        """Return 1 if the column rises too steadily for chance, -1 if it falls so, and otherwise 0."""
        trend = self.trend(column)
        if max(trend.rises, trend.falls) < max(ENOUGH_PAIRS, trend.ties / 4):
            return 0
        return int(trend.is_rising and 50 * trend.falls <= trend.rises) - int(trend.is_falling)

    def counts_rows(self, column: ColumnFacts) -> bool:
        """Tell whether the column numbers the rows of each sequence from 0 or 1, in the order in which they stand."""
        changes = self.changes(column)
        if len(changes) < ENOUGH_PAIRS or column.ticks is None or column.is_unique:
            return False
        starts = column.ticks[np.setdiff1d(self.earlier, self.later)]
        return bool(np.mean(changes == 1) >= NEARLY_ALL and np.mean(starts <= 1) > 0.5)
