import numpy as np
import pytest

from rsc_spark.data.ult import Ult


def one_event_each(items):
    places = np.zeros(len(items), np.int32)
    return Ult(np.arange(len(items) + 1), items.astype(np.int32), places, np.ones(len(items), np.int64), places)


@pytest.mark.parametrize("step", [2, 10, 42])
def test_a_sample_is_not_fooled_by_data_whose_period_is_its_step(step):
    ult = one_event_each(np.arange(1000 * step) % step)
    sample = ult.sample(step)
    assert sample.sequences == 1000
    assert set(sample.items.tolist()) == set(range(step))
    assert np.array_equal(sample.items, ult.sample(step).items)


@pytest.mark.parametrize("sequences", [0, 1, 7])
def test_a_sample_with_a_step_of_one_has_every_sequence(sequences):
    assert one_event_each(np.arange(sequences)).sample(1).items.tolist() == list(range(sequences))
