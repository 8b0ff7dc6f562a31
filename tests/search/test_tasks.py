"""A task that is run again must do the same work and hand back the same branches, or rules could be lost or doubled."""

import math
import random
from collections import deque

import pytest

from rsc_spark import tuning
from rsc_spark.search.branches import Branch
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from rsc_spark.search.planning.tasks import Budget, TaskRun
from tests.support.cases import events_table
from tests.support.prepared import root_of


def outcome(search, work):
    running = TaskRun(search, [Branch((), (), search.root.first_items())], Budget(work))
    deque(running, maxlen=0)
    result = running.result
    return (
        result.work,
        result.rules,
        [(branch.prefix, branch.children["item"].tolist()) for branch in result.unfinished],
    )


@pytest.mark.parametrize(
    ("sequences", "length", "items", "options"),
    [(1500, 3, 3000, {"max_length": 2}), (1500, 4, 3000, {}), (40, 6, 8, {}), (60, 9, 40, {"max_length": 4})],
)
def test_the_order_of_the_sequences_changes_nothing(sequences, length, items, options):
    rng = random.Random(0)
    drawn = [rng.sample(range(items), length) for _ in range(sequences)]
    searches = []
    for order in (drawn, drawn[::-1]):
        rows = [(number, step, item, 1) for number, own in enumerate(order) for step, item in enumerate(own)]
        table = events_table(rows)
        searches.append(DepthFirstSearch(root_of(table, min_utility=0, min_confidence=0, **options)))
    for work in [*range(1, 200), *range(200, 20_000, 331)]:
        forward, backward = (outcome(search, work) for search in searches)
        assert forward == backward, work
    assert outcome(searches[0], 100)[2]


def test_work_does_not_depend_on_how_far_the_buffers_have_grown(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_ARENA", 32)
    monkeypatch.setattr(tuning, "FIRST_SPAN_ENDS", 4)
    rows = [(0, step, step % 3, 1) for step in range(300)]
    search = DepthFirstSearch(root_of(events_table(rows), min_utility=0, max_span=100))
    before = len(search._arena.events)
    assert outcome(search, math.inf) == outcome(search, math.inf)
    assert len(search._arena.events) > before
    assert len(search._extensions.spans.ends) > 4
