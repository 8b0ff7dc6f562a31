"""Tables of either shape become the sequences that the definition gives."""

import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

from rsc_spark import InputError
from rsc_spark.data import codec
from rsc_spark.ingest.columns import size_limits
from rsc_spark.ingest.columns.chunking import split_into_chunks
from rsc_spark.ingest.columns.column_roles import resolve_columns
from rsc_spark.ingest.readers.dataframes import item_codes
from rsc_spark.options.definitions import InputOptions
from tests.support import brute_force
from tests.support.cases import events_table, random_rows
from tests.support.expected_warnings import may_warn
from tests.support.prepared import as_lists, prepare, prepared, read
from tests.support.seeds import seeds

pytestmark = may_warn("exclude names items", ".*the id of an earlier row")


def expected(rows, exclude=None, repeats="keep", max_gap=None, max_step_gap=None):
    """Compute from the definitions what `as_lists` should return."""
    all_events = brute_force.sequences_of(rows, exclude)

    def reach(key, step, order, last_step):
        if max_gap is None and max_step_gap is None:
            return None
        return max(
            min(later, last_step)
            for later, time, _, _ in all_events[key]
            if (max_gap is None or brute_force.exact(time) - brute_force.exact(order) <= Fraction(str(max_gap)))
            and (max_step_gap is None or later - step <= max_step_gap)
        )

    return {
        key: [(step, item, utility, reach(key, step, order, events[-1][0])) for step, order, item, utility in events]
        for key, events in brute_force.sequences_of(rows, exclude, repeats).items()
    }


def random_options(rng):
    return {
        "exclude": rng.choice([None, [1], [0, 2, 99]]),
        "repeats": rng.choice(["keep", "keep", "max", "first"]),
        "max_gap": rng.choice([None, None, 0, 0.2, 1, 2.5, 7, 10**30]),
        "max_step_gap": rng.choice([None, None, 1, 2, 10**12]),
    }


def test_events_agree_with_the_definition():
    for seed in seeds(400, quick=100):
        rng = random.Random(seed)
        stretch = rng.choice([lambda t: t, lambda t: t / 10, lambda t: t * 10**17, lambda t: t / 7 * 1e9])
        rows = [(key, stretch(order), item, utility) for key, order, item, utility in random_rows(rng)]
        options = random_options(rng)
        assert as_lists(*prepared(events_table(rows), **options)) == expected(rows, **options), seed


@pytest.mark.parametrize("baskets", [False, True])
def test_lists_agree_with_the_definition(baskets):
    for seed in seeds(120, quick=40):
        rng = random.Random(seed)
        sizes = [0, 1, 1, 3] if baskets else [1]
        lists = [
            [[(rng.randrange(5), rng.randrange(4)) for _ in range(rng.choice(sizes))] for _ in range(length)]
            for length in rng.choices(range(7), k=6)
        ]
        keys = rng.choice([list(range(6)), rng.choices(range(4), k=6)])
        kind = pa.list_(pa.list_(pa.int64())) if baskets else pa.list_(pa.int64())
        columns = {
            name: pa.array(
                [[[e[side] for e in step] if baskets else step[0][side] for step in row] for row in lists],
                kind,
            )
            for side, name in enumerate(["item", "utility"])
        }
        table = pa.table({"sequence": keys, **columns})
        table = pa.concat_tables([table[:2], table[2:]])
        rows = [
            (key, position, *event)
            for key, row in zip(keys, lists, strict=True)
            for position, step in enumerate(row, 1)
            for event in step
        ]
        options = random_options(rng)
        assert as_lists(*prepared(table, **options)) == expected(rows, **options), seed


def test_lists_need_no_ids_and_may_be_called_sequence():
    table = pa.table({"sequence": [[["a", "b"], ["c"]], [], [["c"]]]})
    assert read(table, item_col="sequence", utility_col=None) == {
        0: [(0, "a", 1), (0, "b", 1), (1, "c", 1)],
        2: [(0, "c", 1)],
    }


def test_a_misspelt_id_column_is_not_taken_for_no_ids():
    with pytest.raises(InputError, match="Did you mean 'visit'"):
        prepared(pa.table({"visit": [1], "item": [[1]]}), sequence_col="vist", utility_col=None)


def test_lists_that_do_not_line_up_are_invalid():
    items = [[[1], [2]], [[1, 2]], None, [[1], [2]], [[3], [None], [4]]]
    utilities = [[[1], [2]], [[1]], [[1]], [[1]], [[5], [6], [None]]]
    database, facts = prepared(pa.table({"item": items, "utility": utilities}), on_invalid="drop")
    assert facts.dropped_rows == {"mismatched_utility": 2, "missing_item": 2, "missing_utility": 1}
    assert (database.keys.to_pylist(), database.ult.utilities.tolist()) == ([0, 4], [1, 2, 5])


def test_later_order_columns_break_ties_and_the_gap_is_on_the_first():
    table = pa.table({"sequence": [1] * 4, "day": [2, 1, 1, 9], "line": [0, 2**62, -(2**62), 0], "item": list("cbad")})
    found = as_lists(*prepared(table, order_col=["day", "line"], utility_col=None, max_gap=1))
    assert found == {1: [(0, "a", 1, 2), (1, "b", 1, 2), (2, "c", 1, 2), (3, "d", 1, 3)]}


def test_order_values_come_back_as_they_came():
    table = pa.table({"sequence": [1] * 3, "order": ["10", "9.0", "9"], "n": [1, 2, 2], "item": list("baa")})
    one = prepare(table, InputOptions(utility_col=None), orders=True)[0]
    two = prepare(table, InputOptions(utility_col=None, order_col=["order", "n"]), orders=True)[0]
    assert one.orders.to_pylist() == ["9", "10"]
    assert two.orders.to_pylist() == [{"order": "9", "n": 2}, {"order": "10", "n": 1}]


def test_a_block_gives_back_its_database():
    rows = [("x", 1, "b", 2.5), ("x", 3, "a", 1), ("y", 2, "b", 7)]
    database, facts = prepare(events_table(rows), InputOptions(max_gap=1), orders=True)
    back = codec.decode(codec.encode(database))
    assert (as_lists(back, facts), back.orders) == (expected(rows, max_gap=1), database.orders)


def test_chunks_are_the_same_however_rows_arrive():
    keys = [None] * 7 + [1, 1, 2, 2, 2, 2, 2, 2, 3, 4, 4, 5, 5]
    table = pa.table({"sequence": keys, "order": keys, "item": keys, "utility": keys})
    roles = resolve_columns(table.column_names, lambda name: table[name].type, InputOptions())
    for size in (1, 3, 20):
        arriving = (table.slice(start, size) for start in range(0, len(table), size))
        cut = [chunk["sequence"].to_pylist() for chunk in split_into_chunks(arriving, roles, max_events=4)]
        assert cut == [keys[start : start + 4] for start in range(0, 20, 4)]


def test_items_are_found_by_their_text():
    assert item_codes(["6", 7, "06", "x"], pa.array([6, 7], pa.int32())).tolist() == [0, 1, -1, -1]
    assert item_codes(pa.array([7, 6, None]), pa.array(["007", "6"])).tolist() == [-1, 1, -1]
    assert item_codes([], pa.array([1])).tolist() == []


def test_a_sequence_past_the_limit_is_refused():
    rows = size_limits.MAX_SEQUENCE_EVENTS + 1
    table = pa.table(dict.fromkeys(["sequence", "order", "item", "utility"], np.full(rows, 7, np.int8)))
    with pytest.raises(InputError, match="Sequence 7 has more than 2,000,000 events"):
        prepared(table)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_ITEMS", "more than 2 distinct items"), ("MAX_TABLE_EVENTS", "--engine spark")],
)
def test_too_many_items_or_events_are_refused(monkeypatch, limit, message):
    monkeypatch.setattr(size_limits, limit, 2)
    with pytest.raises(InputError, match=message):
        prepared(events_table([(1, item, item, 1) for item in range(3)]))
