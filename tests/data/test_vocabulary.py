"""Each way of finding items in a vocabulary gives what a dictionary gives."""

import random

import pyarrow as pa
import pytest

from rsc_spark.data.vocabulary import Vocabulary

DRAWS = {
    pa.int8(): lambda rng: rng.randint(-128, 127),
    pa.uint64(): lambda rng: 2**64 - rng.randint(1, 300),
    pa.string(): lambda rng: "".join(rng.choices("ab\0é€", k=rng.randint(0, 4))),
    pa.large_string(): lambda rng: str(rng.randint(0, 300)),
}


@pytest.mark.parametrize("kind", DRAWS, ids=str)
def test_items_get_their_places_or_minus_one(kind):
    for seed in range(200):
        rng = random.Random(seed)
        known, wanted = (
            pa.array({DRAWS[kind](rng) for _ in range(rng.choice([0, 1, 3, 20, 200]))}, kind).sort()[
                rng.randint(0, 1) :
            ]
            for _ in range(2)
        )
        places = {item: place for place, item in enumerate(known.to_pylist())}
        assert Vocabulary(known).numbers_of(wanted).tolist() == [places.get(item, -1) for item in wanted.to_pylist()]
