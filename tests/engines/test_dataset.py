"""The contract of `Dataset` and `Workers`, which every engine must keep."""

import numpy as np
import pyarrow as pa
import pytest

from rsc_spark import InputError, tuning
from tests.support.engines import on_every_engine

pytestmark = on_every_engine


@pytest.fixture
def workers(engine):
    with engine.workers() as workers:
        yield workers


def by_partition(dataset):
    return sorted(filter(None, dataset.map_partitions(lambda values: [list(values)]).collect()))


def test_values_are_spread_in_runs_and_mapped_with_what_is_shared(workers):
    numbers = workers.spread(range(6), 3)
    mapped = numbers.map(lambda a, b, n: a * n + b, workers.share(10), workers.share(1)).flat_map(lambda n: [n, -n])
    assert (numbers.partitions, by_partition(mapped)) == (3, [[1, -1, 11, -11], [21, -21, 31, -31], [41, -41, 51, -51]])
    assert workers.spread([]).map(str).collect() == []


def test_an_exchange_of_a_union_sends_each_value_to_its_partition_in_the_order_of_keys(workers):
    rows = [(key % 3, key, f"value {key}") for key in (7, 0, 5, 2**40, 3, 1, -3)]
    exchanged = workers.spread(rows[:4], 2).union([workers.spread(rows[4:], 1), workers.spread([])]).exchange(4)
    expected = [sorted(row[1:] for row in rows if row[0] == partition) for partition in range(3)]
    assert (exchanged.partitions, by_partition(exchanged)) == (4, sorted(expected))


def test_cached_values_are_computed_once_and_none_is_left_out(workers):
    pairs = workers.spread(range(4), 2).map(lambda n: (np.random.default_rng().random() if n else None, n % 3 or None))
    cached, summaries = pairs.cache_and_collect()
    values = sorted(cached.collect())
    assert (sorted(summaries), len(values)) == ([1, 2], 3)
    again = cached.map(lambda value: (value, np.random.default_rng().random())).cache()
    first = sorted(again.collect())
    assert (first, [value for value, _ in first]) == (sorted(again.collect()), values)


@pytest.mark.parametrize("on_driver", [0, 2**27])
def test_sums_and_reductions_are_the_same_on_the_driver_and_on_reducers(workers, monkeypatch, on_driver):
    monkeypatch.setattr(tuning, "MAX_BYTES_REDUCED_ON_DRIVER", on_driver)
    monkeypatch.setattr(tuning, "CELLS_PER_SUM", 4)
    numbers, cells = workers.spread(range(5), 2), np.arange(10).reshape(2, 5)
    assert numbers.map(lambda n: cells * n * 2**40).sum((2, 5)).tolist() == (cells * 10 * 2**40).tolist()
    assert workers.spread([]).sum((2,)).tolist() == [0, 0]
    reduced = numbers.map(lambda n: (n % 3, n)).reduce_by_key(lambda key, values: (key, sorted(values)), 3, 40)
    assert reduced == [(0, [0, 3]), (1, [1, 4]), (2, [2])]


def test_an_answer_is_in_the_order_asked_for_and_outlives_its_workers(engine):
    with engine.workers() as workers:
        tables = workers.spread([[1, 4], [3, 2]]).map(lambda numbers: pa.table({"n": numbers})).cache()
        answer = tables.to_output(pa.schema({"n": pa.int64()}), order=[("n", "descending")])
    assert answer.to_arrow().to_pydict() == {"n": [4, 3, 2, 1]}
    answer.release()


def test_an_input_error_of_a_task_is_raised_as_itself(workers):
    def refuse(number):
        raise InputError("line 3 is bad")

    with pytest.raises(InputError, match=r"^line 3 is bad$"), workers.doing("a test"):
        workers.spread([1, 2]).map(refuse).collect()
