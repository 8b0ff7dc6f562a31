"""A top_k search on one thread that stops after a fixed amount of work, with the best rules that it has met."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

from rsc_spark.data.rules import Rules
from rsc_spark.data.ult import Ult
from rsc_spark.search.bounds.item_pruning import ItemPruner
from rsc_spark.search.ordered.depth_first import Branch, DepthFirstSearch
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.falling_bounds import run_passes
from rsc_spark.search.planning.tasks import Budget, RuleFilter, TaskResult, TaskRun
from rsc_spark.search.planning.top_k import TopKRules, TopKThreshold
from rsc_spark.search.query import Query
from rsc_spark.time_checks import check_time

# A trial also stops when one pass has met this many rules, so that a huge k cannot fill the memory.
MAX_RULES = 2**21


class Trial(NamedTuple):
    # These are at most k rules, best first. They are the k best only if the trial is complete.
    rules: Rules
    # The k-th best utility is at least this.
    threshold: int
    # The trial has met every rule of this utility or more.
    searched_down_to: int
    is_complete: bool
    passes: list[TaskResult]


class _Pass(NamedTuple):
    work: int
    threshold: TopKThreshold
    gave_up: bool


class _OutOfWork(Exception):
    pass


def run_trial(ult: Ult, items: int, query: Query, max_work: float, rule_filter: RuleFilter | None = None) -> Trial:
    pruner = ItemPruner(ult, items, query.distinct_items)
    max_utility = pruner.max_utility
    trial = Trial(Rules.concat([]), query.limits.min_utility, max_utility + 1, False, [])

    def run_pass(bounded: Query, pass_work: float) -> _Pass:
        nonlocal trial
        work_left = max_work - sum(each.work for each in trial.passes)
        if work_left <= 0:
            raise _OutOfWork
        root, threshold = Root(pruner.pruned(bounded), bounded), TopKThreshold(query.top_k or 1)
        best, budget = TopKRules(threshold), Budget(min(pass_work, work_left), MAX_RULES)
        running = TaskRun(DepthFirstSearch(root), [Branch((), (), root.first_items())], budget, threshold, rule_filter)
        for found in running:
            best.add(found)
            check_time()
        result, rules = running.result, best.rules()
        trial.passes.append(result._replace(unfinished=[]))
        if not result.unfinished:
            trial = trial._replace(searched_down_to=bounded.limits.min_bound)
        if not result.unfinished or threshold.value > trial.threshold or rules.size > trial.rules.size:
            trial = trial._replace(rules=rules, threshold=max(threshold.value, trial.threshold))
        if result.unfinished and result.rules >= MAX_RULES:
            raise _OutOfWork
        return _Pass(result.work, threshold, bool(result.unfinished))

    with contextlib.suppress(_OutOfWork):
        run_passes(query, max_utility, ult.events, run_pass)
        trial = trial._replace(is_complete=True)
    return trial
