"""What the driver does with the answers of a round: work that is handed back, and answers that are missing."""

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.pipeline import counting, mine, search_pass
from rsc_spark.pipeline.warm_start import FirstThreshold
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_table, rule_list
from tests.support.engines import on_clusters

PAPER = events_table(PAPER_ROWS)


def test_tasks_that_hand_back_work_lose_and_repeat_nothing(engine, monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    for name in ("ON_THREADS", "ON_CLUSTER"):
        monkeypatch.setattr(tuning, name, getattr(tuning, name)._replace(first_budget=8))
    result = engine.mine(PAPER, threads=2, **PAPER_OPTIONS)
    assert rule_list(result) == PAPER_RULES
    assert result.summary.tasks[-1].round > 0


@pytest.mark.parametrize("copies", [0, 2])
def test_a_task_that_does_not_report_exactly_once_is_an_error(engine, monkeypatch, copies):
    run = search_pass.run_task
    monkeypatch.setattr(search_pass, "run_task", lambda *arguments: list(run(*arguments)) * copies)
    with pytest.raises(rsc.RscError, match="not exactly one from each task"):
        engine.mine(PAPER, **PAPER_OPTIONS)


@on_clusters
@pytest.mark.parametrize("copies", [0, 2])
def test_a_block_that_is_not_counted_exactly_once_is_an_error(engine, monkeypatch, copies):
    scan = counting._scan
    monkeypatch.setattr(counting, "_scan", lambda *arguments: list(scan(*arguments)) * copies)
    with pytest.raises(rsc.RscError, match="every block of the input exactly once"):
        engine.mine(PAPER, **PAPER_OPTIONS, task_memory=200)


def test_a_first_threshold_that_is_far_too_low_gives_way_to_falling_bounds(engine, monkeypatch):
    monkeypatch.setattr(mine, "first_threshold", lambda *_: FirstThreshold(0, looks_good=False))
    assert rule_list(engine.mine(PAPER, top_k=3, task_memory=160)) == PAPER_RULES[:3]
