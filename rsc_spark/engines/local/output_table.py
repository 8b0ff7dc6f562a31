"""The `OutputTable` of the in-process engine."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rsc_spark.data.ranking import best_first_order
from rsc_spark.data.rules import Rules
from rsc_spark.engines.protocol import BatchSource, Engine
from rsc_spark.kinds import kind_of_table
from rsc_spark.output import publishing, result_folder, rule_table
from rsc_spark.output.column_sets import LENGTH, SIDES, SortOrder, has_rules
from rsc_spark.output.file_systems import FileAccess
from rsc_spark.output.manifest import Manifest

_ROWS_PER_BATCH = 1 << 16


class ArrowOutput:
    """An Arrow table, or a source of batches, which lets millions of rules be written without holding them all."""

    def __init__(self, engine: Engine, rows: pa.Table | BatchSource, *, is_rules: bool = False) -> None:
        """With `is_rules`, the rows are mined rules and already in best-first order."""
        self.engine, self._rows, self._is_rules = engine, rows, is_rules

    @property
    def columns(self) -> list[str]:
        return list(self.batches().schema.names)

    def for_user(self) -> Any:
        return self.to_arrow().to_pandas() if self.engine.as_pandas else self.to_arrow()

    def count(self) -> int:
        return len(self.to_arrow())

    def sum(self, column: str) -> float:
        return float(self.to_arrow()[column].to_numpy().sum())

    def batches(self) -> pa.RecordBatchReader:
        return self._rows.to_reader() if isinstance(self._rows, pa.Table) else self._rows()

    def to_arrow(self) -> pa.Table:
        if not isinstance(self._rows, pa.Table):
            self._rows = self._rows().read_all()
        return self._rows

    def best(self, count: int) -> pa.Table:
        reader = self.batches() if self._is_rules else rule_table.best_first(self.to_arrow()).to_reader()
        batches, rows = [], 0
        for batch in reader:
            batches.append(batch)
            if (rows := rows + batch.num_rows) >= count:
                break
        return pa.Table.from_batches(batches, reader.schema).slice(0, min(count, rows))

    def first(self, count: int, order: SortOrder) -> pa.Table:
        table = self.to_arrow()
        return table.take(pc.sort_indices(table, order)[: min(count, len(table))])

    def sorted_by(self, order: SortOrder, count: int | None) -> pa.RecordBatchReader:
        """Finding the first rows holds twice their number and one batch. Sorting all rows holds them all."""
        if self._is_rules and not order:
            return self.batches() if count is None else self.best(count).to_reader()
        reader = self.batches()
        kept, rows = [], 0
        for batch in reader:
            kept.append(batch)
            rows += batch.num_rows
            if count is not None and rows > 2 * count:
                kept, rows = self._sorted(pa.Table.from_batches(kept), order, count).to_batches(), count
        return self._sorted(pa.Table.from_batches(kept, reader.schema), order, count).to_reader(_ROWS_PER_BATCH)

    def _sorted(self, table: pa.Table, order: SortOrder, count: int | None) -> pa.Table:
        """Each sort is stable, so the least significant comes first."""
        if not len(table):
            return table
        if has_rules(table.column_names) and not self._is_rules:
            table = rule_table.best_first(table)
        rows = np.arange(len(table))
        for name, direction in reversed(order):
            if name in (*SIDES, LENGTH):
                rows = rows[_order_by_items(table.select(SIDES).take(rows), name)]
            else:
                rows = rows[np.asarray(pc.sort_indices(table.select([name]).take(rows), [(name, direction)]))]
        return table.take(rows[:count])

    def write_folder(self, path: str, kind: str, overwrite: bool, describe: Callable[[], Manifest]) -> Manifest:
        return publishing.write_safely(self.engine.file_access(path), kind, overwrite, self.write_files, describe)

    def write_files(self, access: FileAccess, run_id: str, uri: str) -> tuple[list[str], int]:
        """This is a `publishing.FileWriter`."""
        return access(result_folder.write_batches, run_id, self.batches())

    def release(self) -> None:
        """Python frees the rows together with this object."""


def _order_by_items(rules: pa.Table, name: str) -> np.ndarray:
    """The ascending order of one side, or of LENGTH."""
    sides = rule_table.encode_items(rules, kind_of_table(rules))[1]
    if name == LENGTH:
        return np.argsort(np.diff(sides[0][0] + sides[1][0]), kind="stable")
    # Arrow cannot sort lists. With all figures equal, best-first order is the ascending order of the items.
    side, ones = sides[SIDES.index(name)], np.ones(len(rules), np.int64)
    return best_first_order(Rules(*side, *side, ones, ones, ones))


def try_output(engine: Engine, path: str, kind: str, overwrite: bool) -> None:
    """Check, by writing a row beside it, that an output folder can be written."""
    trial = ArrowOutput(engine, pa.table({"id": pa.nulls(1, pa.int64())}))
    publishing.try_output(engine.file_access(path), path, kind, overwrite, trial.write_files, rows=1)
