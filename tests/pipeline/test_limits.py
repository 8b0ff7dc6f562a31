"""`time_budget`, `timeout` and `max_rules`. Nothing here depends on the speed of the machine."""

import itertools
import random

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.kinds import ITEMSETS, TOTAL_ORDER
from rsc_spark.options.definitions import InputOptions, Options
from rsc_spark.pipeline import monitor, task_rounds, time_budget
from rsc_spark.search.bounds import seu
from tests.support import brute_force
from tests.support.cases import PAPER_ROWS, events_table, random_options, random_rows, rule_list
from tests.support.engines import without_jvm
from tests.support.expected_warnings import may_warn, seeded_mining_warnings
from tests.support.prepared import prepare

one_sequence_qualifies = may_warn("A single sequence is worth up to")

# One sequence of n items has a rule for each cut of each subset, far too many to list.
ENDLESS = [(0, step, step, 1) for step in range(40)]


def tick_whenever_read(monkeypatch):
    ticks = itertools.count()
    for module in (monitor, time_budget):
        monkeypatch.setattr(module, "budget_clock", lambda: next(ticks))


@seeded_mining_warnings
@may_warn("time_budget ran out")
@without_jvm
def test_a_time_budget_gives_exactly_the_rules_up_to_its_complete_length(engine, monkeypatch):
    tick_whenever_read(monkeypatch)
    lengths = []
    for seed in engine.seeds(300, quick=100):
        rng = random.Random(seed)
        rows = random_rows(rng)
        options = random_options(rng, rows)
        try:
            result = engine.mine(
                events_table(rows), time_budget=rng.choice([25, 40, 60, 90, 5000]), threads=1, **options
            )
        except rsc.LimitError as error:
            assert "time_budget" in str(error)
            continue
        lengths.append(length := result.summary.complete_length)
        expected = brute_force.mine(rows, **options | {"max_length": length or options.get("max_length")})
        assert rule_list(result) == expected, (seed, options)
    assert {None, 2, 3, 4} <= set(lengths)


def test_a_time_budget_that_is_ample_changes_nothing(engine):
    result = engine.mine(events_table(PAPER_ROWS), top_k=5, time_budget="10min")
    assert (result.summary.complete_length, rule_list(result)) == (None, brute_force.mine(PAPER_ROWS, top_k=5))


@without_jvm
def test_a_time_budget_stops_at_the_length_before_max_rules_and_says_so(engine):
    with pytest.warns(rsc.RscWarning, match="more than max_rules, so only rules of up to 3 items"):
        result = engine.mine(events_table(ENDLESS), min_utility=0, max_rules=50_000, time_budget="10min")
    assert (result.summary.complete_length, result.summary.rules) == (3, 780 + 2 * 9880)


@without_jvm
def test_a_warning_that_is_raised_is_not_taken_for_a_lack_of_time(engine, monkeypatch):
    tick_whenever_read(monkeypatch)
    with pytest.raises(rsc.RscWarning, match="time_budget ran out"):
        engine.mine(events_table(ENDLESS), min_utility=0, max_rules=None, time_budget=150, threads=1)


@without_jvm
def test_a_time_budget_too_short_for_two_items_fails(engine, monkeypatch):
    tick_whenever_read(monkeypatch)
    with pytest.raises(rsc.LimitError, match="Not even the shortest rules fit the time_budget"):
        engine.mine(events_table(PAPER_ROWS), top_k=5, time_budget=2)


@pytest.mark.parametrize("task_memory", [None, 150])
def test_a_time_budget_keeps_the_last_whole_length(engine, task_memory):
    rows, options = [(copy, *row[1:]) for copy in range(2) for row in ENDLESS[:7]], {"min_utility": 0, "min_support": 2}
    with pytest.warns(rsc.RscWarning, match="only rules of up to 2 items"):
        result = engine.mine(events_table(rows), max_rules=30, time_budget="10min", task_memory=task_memory, **options)
    assert (result.summary.complete_length, rule_list(result)) == (2, brute_force.mine(rows, max_length=2, **options))


@one_sequence_qualifies
@pytest.mark.parametrize(
    ("question", "advice"), [({"min_utility": 0}, "time_budget"), ({"top_k": 10**9}, "lower top_k")]
)
def test_max_rules_stops_a_search_and_says_what_to_do(engine, question, advice):
    with pytest.raises(rsc.LimitError, match=f"More than max_rules = 1,000 .* {advice}"):
        engine.mine(events_table(ENDLESS), max_rules=1000, timeout=120, **question)


def test_a_top_k_above_max_rules_is_answered_if_few_rules_qualify(engine):
    result = engine.mine(events_table(PAPER_ROWS), top_k=10**9, max_rules=1000)
    assert rule_list(result) == brute_force.mine(PAPER_ROWS)


@one_sequence_qualifies
@without_jvm
def test_a_timeout_points_to_the_time_budget(engine, monkeypatch):
    monkeypatch.setattr(monitor.Monitor, "check_time", lambda self: self._phase == "search" and self.check_timeout())
    with pytest.raises(rsc.LimitError, match="passed its timeout .* time_budget"):
        engine.mine(events_table(ENDLESS), min_utility=0, max_rules=None, timeout=0.05)


@without_jvm
def test_a_timeout_of_discover_does_not_point_to_options_that_would_not_help(engine, monkeypatch):
    monkeypatch.setattr(monitor.Monitor, "check_time", lambda self: self._phase == "search" and self.check_timeout())
    with pytest.raises(rsc.LimitError, match=r"no result\. To get one, allow more time with timeout \(--timeout\)\.$"):
        engine.discover(events_table(PAPER_ROWS), timeout=1e-9)


@may_warn("There is too little data", "time_budget .* is unused")
def test_discover_is_not_stopped_by_a_time_budget(engine):
    assert engine.discover(events_table(PAPER_ROWS), time_budget=1e-9).summary.sequences == 5


@pytest.mark.parametrize(
    ("rows", "plain", "with_itemsets"),
    [
        ([(0, step, step % 2, 1) for step in range(12)], 12, 12),
        ([(0, item // 6, item, 1) for item in range(12)], -1, 12),
        ([(0, item // 2, item, 1) for item in range(20)], 10, 20),
        ([(0, 0, item, 1) for item in range(12)], -1, -1),
    ],
    ids=["repeats", "two baskets", "many baskets", "one basket"],
)
def test_the_heaviest_long_sequence_is_worth_its_best_pattern(rows, plain, with_itemsets):
    ult = prepare(events_table(rows), InputOptions())[0].ult
    assert [kind.heaviest_long_sequence(ult) for kind in (TOTAL_ORDER, ITEMSETS)] == [plain, with_itemsets]


def test_large_baskets_that_can_qualify_alone_are_warned_of(engine):
    rows = [(0, item // 5, item, 1) for item in range(10)]
    with pytest.warns(rsc.RscWarning, match="A single sequence is worth up to 10,"):
        engine.mine(events_table(rows), itemsets=True, min_utility=10)


@without_jvm
def test_the_worth_of_a_single_sequence_is_right_where_blocks_differ_in_their_decimals(engine):
    rows = [(0, step, step, 2.0) for step in range(10)] + [(key, 0, 1, 1.0) for key in range(1, 9)]
    for key in range(9, 13):
        with pytest.warns(rsc.RscWarning, match="A single sequence is worth up to 20,"):
            engine.mine(events_table([*rows, (key, 0, 1, 0.25)]), min_utility=20)


@may_warn(r"No rules qualify\.")
@without_jvm
def test_item_pruning_does_not_take_a_round_for_each_item(engine, monkeypatch):
    """In a chain, removing the items at its ends only exposes the next two."""
    rows, rounds, sweep = (
        [(link, step, link + step, 1) for link in range(5000) for step in (0, 1)],
        [],
        seu.narrowed_bounds,
    )
    monkeypatch.setattr(seu, "narrowed_bounds", lambda *arguments: rounds.append(1) or sweep(*arguments))
    assert rule_list(engine.mine(events_table(rows), min_utility=4)) == []
    assert len(rounds) < 3


@may_warn(r"No rules qualify\.")
@without_jvm
def test_the_papers_variant_removes_items_until_none_fails(engine):
    rows = [(link, step, link + step, 1) for link in range(500) for step in (0, 1)]
    assert engine.mine(events_table(rows), min_utility=4, variant="rsc").summary.pruned_bytes == 0


@one_sequence_qualifies
@without_jvm
def test_the_best_rule_of_two_long_equal_sequences_takes_a_few_paths(engine):
    rows = [(copy, step, step, 1) for copy in range(2) for step in range(600)]
    result = engine.mine(events_table(rows), top_k=1)
    assert rule_list(result) == [((0,), tuple(range(1, 600)), 1200.0, 2, 2)]
    assert result.summary.nodes < 10 * 600


@one_sequence_qualifies
def test_a_task_gets_further_even_if_reaching_its_prefix_takes_all_its_budget(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_BUDGET_PER_EVENT", 0)
    monkeypatch.setattr(tuning, "ON_THREADS", tuning.ON_THREADS._replace(first_budget=10**5))
    table = events_table([(copy, step, step, 1) for copy in range(2) for step in range(1000)])
    alone, split = (rsc.mine(table, min_utility=2000, threads=1, partitions=count).summary for count in (1, 8))
    assert split.rules == alone.rules == 999
    assert sum(task.work for task in split.tasks) < 3 * alone.tasks[0].work


@pytest.mark.parametrize(("limit", "is_hinted"), [({}, True), ({"max_length": 9}, False), ({"time_budget": 9}, False)])
def test_the_progress_of_a_long_search_without_limits_names_them(monkeypatch, limit, is_hinted):
    monkeypatch.setattr(monitor, "SECONDS_BEFORE_HINT", 0)
    watched = monitor.Monitor(Options(top_k=1, **limit))
    with watched.phase("search"):
        assert ("max_length or time_budget" in watched._line()) == is_hinted


def test_the_subsets_of_a_basket_that_nothing_follows_are_not_searched(engine):
    rows = [(copy, 0, item, 1) for copy in range(10) for item in range(16)]
    rows += [(copy, step, 100 + step, 1) for copy in range(10, 20) for step in (0, 1)]
    result = engine.mine(events_table(rows), itemsets=True, min_utility=20, min_support=5)
    assert rule_list(result) == [(((100,),), ((101,),), 20.0, 10, 10)]
    assert result.summary.nodes < 50


@one_sequence_qualifies
@without_jvm
def test_occurrences_under_a_span_that_would_fill_the_memory_are_refused(engine, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_SPAN_ENDS", 2**15)
    rows = [("bot", step, step % 3, 3000 - step) for step in range(3000)] + [(name, 0, 0, 1) for name in ("ann", "bob")]
    with pytest.raises(rsc.InputError, match="max_span.*Sequence 'bot' has 3,000 events"):
        engine.mine(events_table(rows), max_span=1500, min_utility=1)


@one_sequence_qualifies
def test_only_the_occurrences_of_one_pattern_count_against_that_limit(monkeypatch):
    rows = [(sequence, step, 0, 99 - step) for sequence in range(3) for step in range(90)]
    options = {"max_span": 40, "max_length": 8, "distinct_items": False, "min_utility": 1, "min_confidence": 0}
    monkeypatch.setattr(tuning, "FIRST_SPAN_ENDS", 1)
    monkeypatch.setattr(tuning, "MAX_SPAN_ENDS", 3 * 90 * 40)
    assert rsc.mine(events_table(rows), **options).summary.rules == sum(range(8))


@without_jvm
def test_advice_names_a_dominant_sequence_and_adds_no_option_that_was_given(engine):
    rows = [("bot", step, step % 9, 1) for step in range(2000)]
    rows += [(f"c{number}", step, step, 1) for number in range(3) for step in range(9)]
    given = {"min_support": 2, "max_length": 5, "max_span": 50, "min_utility": 1}
    with pytest.raises(rsc.LimitError, match="Sequence 'bot' has 2,000 events, 99% of all") as error:
        engine.mine(events_table(rows), **given, max_rules=3)
    assert "raise min_support (--min-support) above 2" in str(error.value)
    assert "shorten max_span" in str(error.value)
    assert "add " not in str(error.value)


def test_a_threshold_too_large_for_a_double_is_refused():
    with pytest.raises(rsc.InputError, match="min_utility must be at most"):
        rsc.mine(events_table(PAPER_ROWS), min_utility="1e350")


@one_sequence_qualifies
def test_progress_on_one_thread_is_a_rising_share(monkeypatch):
    monkeypatch.setattr(task_rounds, "_SECONDS_BETWEEN_ESTIMATES", -1)
    monkeypatch.setattr(tuning, "WORK_BETWEEN_PAUSES", 500)
    seen, advance = [], monitor.Monitor.advance

    def watched(self, **counts):
        seen.append((self.share_done, self._status()))
        advance(self, **counts)

    monkeypatch.setattr(monitor.Monitor, "advance", watched)
    rsc.mine(events_table(ENDLESS[:14]), min_utility=0, threads=1)
    shares = [share for share, _ in seen]
    assert shares == sorted(shares)
    assert any(0.2 < share < 0.8 for share in shares)
    assert all("% done" in status for _, status in seen)
