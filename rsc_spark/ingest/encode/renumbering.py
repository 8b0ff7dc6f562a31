"""Gives a sequence database the item numbers of another vocabulary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from rsc_spark.data.sequence_database import SequenceDatabase
from rsc_spark.data.ult import Ult
from rsc_spark.ingest.readers.dataframes import item_codes


def renumbered(database: SequenceDatabase, vocabulary: pa.Array) -> Ult:
    """Return the database's ULT with its items numbered by `vocabulary`. Items that are not in it are deleted."""
    return writable(database.ult.renumbered(item_codes(database.vocabulary, vocabulary)))


def renumbered_positions(database: SequenceDatabase, vocabulary: pa.Array) -> Any:
    """Return the positions of the events that `renumbered` keeps. The array is empty if the database has none."""
    if database.positions is None:
        return np.empty(0)
    return database.positions[(item_codes(database.vocabulary, vocabulary) >= 0)[database.ult.items]]


def writable(ult: Ult) -> Ult:
    """Return the ULT with writable arrays, because Numba would compile again for each mix of read-only ones."""
    return Ult(*(np.require(array, requirements=["C", "W"]) for array in ult))
