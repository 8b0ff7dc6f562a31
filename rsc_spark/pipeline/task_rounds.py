"""Runs the planner's rounds of tasks on workers, and takes in what they find."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rsc_spark import tuning
from rsc_spark.engines.protocol import Dataset, Workers
from rsc_spark.errors import RscError, warn
from rsc_spark.pipeline.context import SearchContext
from rsc_spark.pipeline.findings import Findings
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.search_task import Listener, TaskOutput, TaskReport, TaskSpec
from rsc_spark.search.branches import Branch
from rsc_spark.search.pattern_tree import Found
from rsc_spark.search.planning.planner import total_cost
from rsc_spark.search.planning.tasks import Budget, RuleFilter, Task, TaskResult, TaskRun

_SECONDS_BETWEEN_ESTIMATES = 0.5


class Placement(NamedTuple):
    """Where tasks run, and on what data."""

    workers: Workers
    # Returns the output of these numbered tasks, which have not run yet.
    output_of: Callable[[TaskSpec, list[tuple[int, Task]]], Dataset[TaskOutput]]
    plan: str = "broadcast"
    # Tasks that lack the whole database cannot measure their rules. The driver then does, with this filter.
    driver_filter: RuleFilter | None = None


class TaskRounds:
    """The planner's `RoundRunner`."""

    def __init__(self, context: SearchContext, findings: Findings, placement: Placement, progress: Progress) -> None:
        self._context, self._findings, self._placement, self._progress = context, findings, placement, progress
        self._is_live = placement.workers.shares_memory and placement.plan == "broadcast"

    def list_children(self, tasks: list[Task]) -> list[Branch]:
        listener = Listener(None, self._hear) if self._is_live else None
        reports = self._run_wave(tasks, TaskSpec(self._findings.query, None, math.inf, listener))
        return [branch for result in self._count(reports) for branch in result.unfinished]

    def search(self, tasks: list[Task], work: float) -> list[TaskResult]:
        self._progress.start_round(tasks)
        if self._is_live:
            listener = Listener(self._findings.threshold, self._hear)
            reports = self._run_wave(tasks, TaskSpec(self._findings.query, Budget(work), math.inf, listener))
        else:
            self._context.monitor.start_round(len(tasks))
            # Each wave has a cost of its own, so a round of very many tasks gets larger waves, and not more of them.
            planned = self._context.plan_settings(self._placement.workers, 0).partitions
            size = int(min(self._context.checkpoint.wave_size(max(planned, len(tasks) // 2)), len(tasks)))
            waves = (self._search_wave(tasks[start : start + size], work) for start in range(0, len(tasks), size))
            reports = [report for wave in waves for report in wave]
        for number, report in enumerate(reports):
            self._progress.note(number, report.result.unfinished)
        return self._count(reports)

    def _hear(self, number: int, running: TaskRun, found: Found) -> None:
        self._context.monitor.advance(nodes=running.take_new_nodes(), rules=self._findings.add(found))
        self._progress.note_now_and_then(number, running)

    def _count(self, reports: list[TaskReport]) -> list[TaskResult]:
        results = [report.result for report in reports]
        self._context.add_round(results)
        self._findings.work += sum(result.work for result in results)
        return results

    def _search_wave(self, tasks: list[Task], work: float) -> list[TaskReport]:
        findings, monitor, rule_filter = self._findings, self._context.monitor, self._placement.driver_filter
        reports = self._run_wave(tasks, self._spec_for(len(tasks), work))
        found = [each for report in reports for each in report.found]
        if rule_filter:
            with self._context.workers.doing("measure lift and improvement"):
                rules = findings.add_filtered(found, rule_filter)
            findings.move_if_many(self._context.workers)
        else:
            for report in reports:
                if findings.threshold and report.sketch:
                    findings.threshold.add(*report.sketch)
            rules = sum(map(findings.add, found))
        stored = 0 if findings.threshold else sum(report.stored_rules for report in reports)
        monitor.advance(tasks=len(tasks), nodes=sum(report.result.nodes for report in reports), rules=rules + stored)
        return [report._replace(found=[]) for report in reports]

    def _spec_for(self, tasks: int, work: float) -> TaskSpec:
        """Decide after how many rules a task hands back, and how many of them go straight to the driver."""
        query, workers, monitor = self._findings.query, self._placement.workers, self._context.monitor
        if self._placement.driver_filter:
            return TaskSpec(
                query._replace(top_k=None, interest=None), Budget(work, tuning.UNFILTERED_RULES / tasks), math.inf
            )
        if query.top_k:
            fits = workers.shares_memory or query.top_k * tasks <= tuning.MAX_RULES_ON_DRIVER
            return TaskSpec(query, Budget(work), math.inf if fits else 0)
        left, room = monitor.rules_left(), tuning.MAX_RULES_ON_DRIVER - monitor.rules
        allowance = min(left + 1, max(left / tasks, tuning.MIN_RULE_ALLOWANCE))
        if workers.shares_memory or not (workers.can_cache or self._context.checkpoint.keeps_rules or room <= 0):
            return TaskSpec(
                query, Budget(work, min(allowance, max(room / tasks, tuning.MIN_RULE_ALLOWANCE / 10))), math.inf
            )
        return TaskSpec(query, Budget(work, allowance), max(tuning.MAX_SMALL_RESULT - monitor.rules, 0) / tasks)

    def _run_wave(self, tasks: list[Task], spec: TaskSpec) -> list[TaskReport]:
        workers, checkpoint = self._placement.workers, self._context.checkpoint
        doing = "search" if spec.budget else "split costly prefixes"
        with workers.doing(f"{doing}, {len(tasks)} tasks, plan {self._placement.plan}"):
            output, request = self._placement.output_of(spec, list(enumerate(tasks))), _request(spec, tasks)

            def collect() -> list[TaskReport]:
                return _one_from_each([report for _, report in output.collect() if report], len(tasks))

            if spec.max_reported_rules == math.inf:
                return collect() if workers.shares_memory else checkpoint.remember(request, collect)
            stored, reports = checkpoint.cache_and_collect(request, output)
        reports = _one_from_each(reports, len(tasks))
        if stored_rules := sum(report.stored_rules for report in reports):
            self._findings.stored.append(stored)
            self._findings.stored_rules += stored_rules
            if not (workers.can_cache or checkpoint.keeps_rules):
                warn(
                    f"This Spark session cannot persist data, and there are more than {tuning.MAX_RULES_ON_DRIVER:,} "
                    "rules, too many for the driver. So part of the search is repeated whenever the rules are read or "
                    "written. To search only once, set checkpoint_dir (--checkpoint-dir) to a folder on shared storage."
                )
        return reports


class Progress:
    """Estimates the share of a pass that is still to run, from 0 to 1, by the planner's costs."""

    def __init__(self, findings: Findings, monitor: Monitor | None = None) -> None:
        """A monitor is given if it is to show this pass."""
        self._limits, self._monitor = findings.query.limits, monitor
        if monitor:
            monitor.share_done = 0.0
        self._whole_cost, self._costs_left, self._noted_at = 0.0, list[float](), list[float]()

    @property
    def share_left(self) -> float:
        return sum(self._costs_left) / self._whole_cost if self._whole_cost else 1.0

    def start_round(self, tasks: list[Task]) -> None:
        self._costs_left = [total_cost(task, self._limits) for task in tasks]
        self._whole_cost, self._noted_at = max(self._whole_cost, sum(self._costs_left)), [time.monotonic()] * len(tasks)

    def note(self, task: int, remaining: list[Branch]) -> None:
        self._costs_left[task] = min(self._costs_left[task], total_cost(remaining, self._limits))
        if self._monitor:
            self._monitor.share_done = max(1 - self.share_left, self._monitor.share_done)

    def note_now_and_then(self, task: int, running: TaskRun) -> None:
        if time.monotonic() > self._noted_at[task] + _SECONDS_BETWEEN_ESTIMATES:
            self.note(task, running.remaining())
            self._noted_at[task] = time.monotonic()


def _request(spec: TaskSpec, tasks: list[Task]) -> Iterator[bytes]:
    yield json.dumps([spec.query.limits, spec.budget is None]).encode()
    for number, task in enumerate(tasks):
        for prefix, supports, children, database in task:
            yield json.dumps([number, prefix, supports, database, children[["item", "size"]].tolist()]).encode()


def _one_from_each(reports: list[TaskReport], tasks: int) -> list[TaskReport]:
    reports = sorted(reports, key=lambda report: report.task)
    if [report.task for report in reports] != list(range(tasks)):
        raise RscError(
            f"A round of {tasks} tasks gave {len(reports)} reports, and not exactly one from each task, so its rules "
            "cannot be trusted. Run again. With checkpoint_dir, check that every machine shares that folder."
        )
    return reports
