"""Compares the miner with brute force on generated cases. Hypothesis shrinks a failure to a small one."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import brute_force
from tests.support.cases import events_table, rule_list
from tests.support.engines import without_jvm
from tests.support.expected_warnings import seeded_mining_warnings
from tests.support.seeds import seeds

pytestmark = seeded_mining_warnings

ITEMS = st.integers(0, 5)
UTILITIES = st.integers(0, 9) | st.sampled_from([50, 0.1, 0.25, 1.5])


def sequences_of_events(distances, **list_options):
    """An event is (its distance from the event before, item, utility). A distance of 0 makes a basket."""
    events = st.tuples(st.sampled_from(distances), ITEMS, UTILITIES)
    return st.lists(st.lists(events, min_size=1, max_size=7, **list_options), min_size=1, max_size=6)


def rows_of(sequences):
    rows = []
    for sequence, events in enumerate(sequences):
        order = 0
        for distance, item, utility in events:
            order += distance
            rows.append((sequence, order, item, utility))
    return rows


# Data without baskets or repeated items takes other passes in the kernel, and would rarely arise by chance.
DATABASES = st.one_of(
    sequences_of_events([1, 0, 2, 5]),
    sequences_of_events([1, 2, 5], unique_by=lambda event: event[1]),
).map(rows_of)
THRESHOLDS = st.one_of(
    st.fixed_dictionaries({"min_utility": st.integers(0, 40)}),
    st.fixed_dictionaries({"min_utility_ratio": st.sampled_from([0, 0.05, 0.1, 0.25])}),
    st.fixed_dictionaries({"top_k": st.integers(1, 20)}, optional={"min_utility": st.integers(0, 12)}),
)
CONFIDENCES = st.sampled_from([0, 0.2, 0.25, 0.5, 0.6, 1])
CONSTRAINTS = {
    "min_support": st.integers(1, 3),
    "max_length": st.integers(2, 4),
    "max_antecedent": st.integers(1, 3),
    "max_consequent": st.integers(1, 3),
    "targets": st.lists(ITEMS, min_size=1, unique=True),
    "starts": st.lists(ITEMS, min_size=1, unique=True),
    "exclude": st.lists(ITEMS, min_size=1, max_size=2, unique=True),
    "max_gap": st.integers(2, 7),
    "max_step_gap": st.integers(1, 3),
    "closed": st.just(True),
    "repeats": st.sampled_from(["max", "first"]),
    "itemsets": st.just(True),
    "distinct_items": st.just(False),
    "max_span": st.integers(2, 9),
    "min_gap": st.integers(0, 2),
    "min_lift": st.sampled_from([1, 1.25, 2]),
    "min_improvement": st.sampled_from([-0.25, 0, 0.2]),
}


@st.composite
def mining_options(draw):
    """Draw only a few constraints at a time, because many together leave no rules to compare."""
    names = draw(st.lists(st.sampled_from(list(CONSTRAINTS)), max_size=4, unique=True))
    constraints = {name: draw(CONSTRAINTS[name]) for name in names}
    return {**draw(THRESHOLDS), "min_confidence": draw(CONFIDENCES), **constraints}


@without_jvm
@settings(max_examples=len(seeds(500, quick=50)))
@given(rows=DATABASES, options=mining_options())
def test_the_miner_finds_the_rules_of_brute_force(engine, rows, options):
    assert rule_list(engine.mine(events_table(rows), threads=1, task_memory=400, **options)) == brute_force.mine(
        rows, **options
    )
