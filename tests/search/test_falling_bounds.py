"""How top_k chooses its bounds, on made-up laws of work, and the estimate that it aims at."""

from types import SimpleNamespace

import numpy as np
import pytest

from rsc_spark.options.definitions import Options
from rsc_spark.pipeline.run import query_of
from rsc_spark.search.planning.falling_bounds import FallingBounds, is_complete
from rsc_spark.search.planning.top_k import TopKThreshold

K = 1000


def times_the_told_work(utilities, work_at):
    """Run the passes over rules of these utilities, where a pass meets only the rules that reach its bound."""
    spent = []

    def run_pass(query, max_work):
        bound, threshold = query.limits.min_bound, TopKThreshold(K, query.limits.min_utility)
        gave_up = work_at(bound) > max_work
        spent.append(min(work_at(bound), max_work))
        if not gave_up:
            threshold.add(utilities[utilities >= bound], np.ones((utilities >= bound).sum(), np.int64))
        return SimpleNamespace(work=spent[-1], threshold=threshold, gave_up=gave_up)

    query, bounds = query_of(Options(top_k=K)), FallingBounds(int(utilities[0]) * 50, 10_000)
    while not is_complete(bounded := bounds.next_query(query), final := run_pass(bounded, bounds.max_work)):
        query = query.with_thresholds(final.threshold.value)
        bounds.record(bounded, final)
    assert final.threshold.value == utilities[K - 1]
    return sum(spent) / work_at(utilities[K - 1])


def power_law(scale, exponent):
    return (scale / np.arange(1, 100 * K) ** exponent).astype(np.int64)


@pytest.mark.parametrize("exponent", [0.3, 0.5, 1])
def test_the_estimate_of_a_power_law_is_close(exponent):
    utilities, threshold = power_law(10**9, exponent), TopKThreshold(K)
    threshold.add(utilities[:5], np.ones(5, np.int64))
    assert threshold.extrapolated(int(utilities[4])) == 0
    threshold.add(utilities[5:200], np.ones(195, np.int64))
    assert threshold.extrapolated(int(utilities[199])) == pytest.approx(utilities[K - 1], rel=0.05)


@pytest.mark.parametrize("scale", [10**9, 2 * 10**9, 3 * 10**9])
def test_passes_cost_little_more_than_the_last_where_the_work_rises_gently(scale):
    utilities = power_law(scale, 0.5)
    assert times_the_told_work(utilities, lambda bound: 10**9 * (utilities[K - 1] / bound) ** 2) < 2.5


@pytest.mark.parametrize("scale", [10**9, 2 * 10**9, 3 * 10**9])
def test_passes_stay_affordable_where_the_work_explodes_just_below_the_threshold(scale):
    """Each per cent below the threshold multiplies the work by a hundred."""
    utilities = scale - 1000 * np.arange(100 * K)

    def work_at(bound):
        below = max(1 - bound / utilities[K - 1], 0)
        return 10**7 * (utilities[K - 1] / max(bound, 1)) ** 2 * 100 ** min(100 * below, 10)

    assert times_the_told_work(utilities, work_at) < 50
