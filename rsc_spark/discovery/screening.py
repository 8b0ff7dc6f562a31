"""A quick look at every item that follows given antecedents, to find the rules that are worth testing properly.

Its expected supports are rough. They only decide what is tested, so an error can lose a rule but never make one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.rules import Sets
from rsc_spark.discovery.baselines import shuffled
from rsc_spark.discovery.patterns import encoded, items_of
from rsc_spark.discovery.splitting import Sample
from rsc_spark.kinds import RuleKind
from rsc_spark.matching.followers import FollowerCounter, Followers
from rsc_spark.time_checks import checked

MAX_ITEMS = 20_000
# One screening stops after looking at this many events.
MAX_WORK = 2**31
_SHUFFLES = 2
_MIN_PER_ANTECEDENT = 20
# This is in standard deviations. Above it, a rule may be chosen for its value as well as for its surprise.
_CLEAR_SURPRISE = 2.5
_SIZES_PER_DOUBLING = 3
# A task may do this many times its even share of the work, so that one round of tasks is nearly always enough.
_SPARE_WORK = 1.1

# These are antecedents, each with its place in a screening.
Numbered = list[tuple[int, Sets]]


class Monitor(Protocol):
    """Shows the progress of a screening, and enforces the run's limits."""

    def start_round(self, tasks: int) -> None: ...

    def advance(self, *, tasks: int, nodes: int) -> None: ...


class Wanted(NamedTuple):
    """What a rule needs on the exploration half. The masks are by item."""

    min_support: int
    min_confidence: float
    min_adjusted_lift: float
    starts: BoolArray
    targets: BoolArray
    distinct_items: bool
    kind: RuleKind

    def may_start(self, pattern: Sets) -> bool:
        return any(self.starts[item] for item in pattern[0])


class Screened(NamedTuple):
    # Both lists are best first. They include rules that the options forbid, since longer rules grow from them.
    surprising: list[Sets]
    frequent: list[Sets]
    # This is the number of antecedents that there was no work left for.
    skipped: int


class ScreenTasks(NamedTuple):
    """Runs tasks on workers that hold the screen."""

    # This many tasks keep the workers busy.
    at_once: int
    # Returns `function(screen, share)` for each share, in any order.
    run: Callable[[Callable[[Screen, Numbered], Any], list[Numbered]], list[Any]]


class _Followed(NamedTuple):
    # Each row is a rule: its antecedent's number, its item, support, surprise and value, and whether it is allowed.
    rows: Any
    work: int
    nodes: int


class Screen:
    """`items` are those that are frequent enough, the most valuable first. Its own arrays are by place in that list."""

    def __init__(self, sample: Sample, baseline: str, wanted: Wanted, named: BoolArray, max_length: int) -> None:
        ult, self._wanted, item_count = sample.ult, wanted, len(named)
        owners = np.repeat(np.arange(ult.sequences), np.diff(ult.offsets))
        holders, held = np.divmod(np.unique(owners * item_count + ult.items), item_count)
        supports = np.bincount(held, minlength=item_count)
        self.item_events = np.bincount(ult.items, minlength=item_count)
        self._worth = np.bincount(ult.items, ult.utilities, item_count) / np.maximum(self.item_events, 1)
        frequent = np.flatnonzero(supports >= wanted.min_support)
        by_value = np.lexsort((-supports[frequent], -(supports * self._worth)[frequent], ~named[frequent]))
        self.items = frequent[by_value][:MAX_ITEMS]
        self.skipped_items = len(frequent) - len(self.items)
        self._places = np.full(item_count, -1, np.int32)
        self._places[self.items] = np.arange(len(self.items))
        copies = [ult, *(shuffled(sample, np.array([n + 1])) for n in range(_SHUFFLES if baseline == "order" else 0))]
        self._counters = [
            FollowerCounter(each.renumbered(self._places), len(self.items), max_length) for each in copies
        ]
        variety = np.bincount(holders[self._places[held] >= 0], minlength=ult.sequences)
        self._chances = _chances_by_variety(supports[self.items], variety)
        self._event_shares = self.item_events[self.items] / max(self.item_events[self.items].sum(), 1)

    def value(self, pattern: Sets, support: Any) -> Any:
        """Estimate a utility from the average event of each item."""
        return support * sum(self._worth[item] for item in items_of(pattern))

    def run(self, antecedents: Sequence[Sets], quota: int, monitor: Monitor, tasks: ScreenTasks) -> Screened:
        """Return up to `quota` rules that the options allow, and up to as many that they forbid.

        The antecedents are taken in their order until MAX_WORK is done, however many tasks share them.
        """
        follow = partial(_follow, max(_MIN_PER_ANTECEDENT, 2 * quota // max(len(antecedents), 1)))
        followed: dict[int, _Followed] = {}
        rows, work, done = [np.empty((0, 6))], 0, 0
        monitor.start_round(len(antecedents))
        while done < len(antecedents) and work <= MAX_WORK:
            if done not in followed:
                left = [(at, antecedents[at]) for at in range(done, len(antecedents)) if at not in followed]
                shares = [left[first :: tasks.at_once] for first in range(min(tasks.at_once, len(left)))]
                allowance = _SPARE_WORK * (MAX_WORK - work) / len(shares) if shares[1:] else MAX_WORK - work
                for part in tasks.run(partial(follow, allowance), shares):
                    followed |= part
            own = followed.pop(done)
            rows.append(own.rows)
            work, done = work + own.work, done + 1
            monitor.advance(tasks=1, nodes=own.nodes)
        table = np.concatenate(rows)
        chosen = _choose_by_kind(table[:, 3], table[:, 4], table[:, 5] > 0, quota)

        def rules(indices: Int64Array) -> list[Sets]:
            return [(*antecedents[owner], (item,)) for owner, item in table[indices, :2].astype(int).tolist()]

        return Screened(rules(chosen), rules(_highest(table[:, 2], quota)), len(antecedents) - done)

    def follow(self, antecedents: Numbered, quota: int) -> Iterator[tuple[int, _Followed]]:
        """Yield the best `quota` or so rules of each antecedent. Threads may call this at the same time."""
        wanted, counters = self._wanted, [counter.for_another_thread() for counter in self._counters]
        for number, antecedent in checked(antecedents):
            symbols = encoded(tuple(tuple(self._places[item] for item in items) for items in antecedent))
            real, *copies = (counter.count(symbols) for counter in counters)
            if wanted.distinct_items:
                real.supports[self._places[items_of(antecedent)]] = 0
            places = np.flatnonzero(real.supports >= wanted.min_support)
            items, supports, holders = self.items[places], real.supports[places], len(real.variety)
            expected = self._expected(real, copies, places)
            surprise = _surprise(supports, expected, holders)
            is_clear = (surprise >= _CLEAR_SURPRISE) & (supports >= wanted.min_adjusted_lift * expected)
            value = np.where(is_clear, self.value(antecedent, supports) + supports * self._worth[items], -1)
            allowed = (
                wanted.targets[items] & (supports >= wanted.min_confidence * holders) & wanted.may_start(antecedent)
            )
            kept = np.union1d(_choose_by_kind(surprise, value, allowed, quota), _highest(supports, quota // 4))
            rows = np.column_stack([np.full(len(items), number), items, supports, surprise, value, allowed])[kept]
            yield number, _Followed(rows, real.work * len(counters) + 4 * len(places), len(places))

    def _expected(self, real: Followers, copies: list[Followers], places: Int64Array) -> Any:
        if copies:
            return sum(copy.supports[places] for copy in copies) / len(copies)
        sizes = np.bincount(_size_classes(real.variety[real.variety > 0]), minlength=self._chances.shape[1])
        by_variety = np.einsum("ij,j->i", self._chances[places], sizes.astype(np.float32))
        # The first estimate is far too high for an item that nearly every sequence has somewhere.
        return np.minimum(by_variety, self._event_shares[places] * real.events)


def _follow(quota: int, allowance: float, screen: Screen, antecedents: Numbered) -> dict[int, _Followed]:
    """One task of a screening. It stops early once it has done more work than its allowance."""
    followed = {}
    for number, own in screen.follow(antecedents, quota):
        followed[number], allowance = own, allowance - own.work
        if allowance < 0:
            break
    return followed


def choose(surprise: Any, value: Any, quota: int) -> Int64Array:
    """Take the most surprising and the most valuable in turn. A negative value is never taken as valuable."""
    by_surprise, by_value = _highest(surprise, quota), _highest(value, quota)
    by_value = by_value[value[by_value] >= 0]
    turns = np.argsort(np.concatenate([np.arange(len(by_surprise)), np.arange(len(by_value))]), kind="stable")
    in_turn = np.concatenate([by_surprise, by_value])[turns]
    return in_turn[np.sort(np.unique(in_turn, return_index=True)[1])][:quota]


def _choose_by_kind(surprise: Any, value: Any, allowed: BoolArray, quota: int) -> Int64Array:
    kinds = [kind for kind in (np.flatnonzero(allowed), np.flatnonzero(~allowed)) if len(kind)]
    return np.concatenate([np.empty(0, int), *(kind[choose(surprise[kind], value[kind], quota)] for kind in kinds)])


def _highest(values: Any, count: int) -> Int64Array:
    """Return the indices of the highest values, in descending order. The lower index wins a tie."""
    contenders = np.arange(len(values))
    if len(values) > count:
        contenders = np.flatnonzero(values >= np.partition(values, -count)[-count])
    return contenders[np.argsort(-values[contenders], kind="stable")[:count]]


def _surprise(supports: Int64Array, expected: Any, holders: int) -> Any:
    """The signed root of the binomial deviance, which is like a z-score but does not flatter small counts."""
    expected = np.clip(expected, 0.25, max(holders - 0.25, 0.25))
    misses = np.maximum(holders - supports, 1e-9)
    deviance = 2 * (supports * np.log(supports / expected) + misses * np.log(misses / (holders - expected)))
    return np.sign(supports - expected) * np.sqrt(np.abs(deviance))


def _size_classes(variety: Int64Array) -> Int64Array:
    return np.rint(_SIZES_PER_DOUBLING * np.log2(variety)).astype(np.int64)


def _chances_by_variety(supports: Int64Array, variety: Int64Array) -> Any:
    """Return, by item and size class, the chance that the item is among that many distinct items.

    The chance is 1 - exp(-rate x size), at the rate that gives the item its support in the whole sequences.
    """
    sequences = np.bincount(_size_classes(variety[variety > 0]), minlength=1)
    sizes, rates = 2 ** (np.arange(len(sequences)) / _SIZES_PER_DOUBLING), np.geomspace(1e-9, 10, 500)
    item_rates = np.interp(supports, (-np.expm1(-np.outer(rates, sizes)) * sequences).sum(axis=1), rates)
    return -np.expm1(-np.outer(item_rates, sizes)).astype(np.float32)
