"""Finds the k best rules in process.

The main search starts at the threshold that `warm_start` gives, and raises it as it meets better rules. That is the
quickest way if the start is good, but from a poor start it can spend hours among poor rules. So passes with falling
bounds (`falling_bounds`) take turns with it, and hand it any threshold that they reach. Whichever of the two looks more
promising gets most of the work, and the first to finish gives the answer. Both are exact.
"""

from __future__ import annotations

from rsc_spark.engines.local.threads import ThreadRunner
from rsc_spark.engines.run import Run
from rsc_spark.matching.interest import filter_on
from rsc_spark.search.falling_bounds import FallingBounds, is_complete
from rsc_spark.search.item_pruning import ItemPruner
from rsc_spark.search.query import Query
from rsc_spark.search.warm_start import WarmStart

# The strategy that is not favoured does this share of the other's work.
MINOR_SHARE = 1 / 10
# The main search's first turn is this much work for each event, and each later turn doubles its total.
FIRST_TURN = 16
# Pruning and laying out the database for a pass costs about this much work for each event that is kept.
WORK_PER_EVENT = 30
# A threshold that looked good was poor after all if it rises by this factor.
RISE_OF_POOR_START = 2
# Once the passes have shown that the threshold cannot rise by this factor, no further pass is worth its cost.
RISE_WORTH_A_PASS = 1.3
# A threshold looks good if it has risen by less than STEADY_RISE in this many turns.
STEADY_TURNS, STEADY_RISE = 3, 1.05


def search_top_k(pruner: ItemPruner, query: Query, run: Run) -> ThreadRunner:
    """Return a finished search that holds the k best rules."""
    start = WarmStart(lambda ult: filter_on(ult, run.items, query.interest))
    with run.monitor.phase("search"):
        query = query.with_thresholds(start.among_valuable_items(pruner, query))
    main = ThreadRunner(pruner, query, run)
    threshold = main.threshold
    assert threshold
    with run.monitor.phase("search"):
        threshold.raise_to(start.by_diving(main.root, main.ult))
    run.add_round(start.results)

    bounds, first_turn = FallingBounds(pruner.max_utility, pruner.ult.events), FIRST_TURN * pruner.ult.events + 1
    # The main search is favoured up to this threshold. The passes may do `credit` work before its next turn.
    favoured_up_to = RISE_OF_POOR_START * threshold.value if start.looks_good else -1
    credit, history = 0.0 if start.looks_good else first_turn / MINOR_SHARE, list[int]()
    while bounds.ceiling > RISE_WORTH_A_PASS * threshold.value:
        if credit < first_turn:
            history.append(threshold.value)
            turn = max(main.work, first_turn)
            if not main.run(turn).gave_up:
                return main
            is_steady = len(history) >= STEADY_TURNS and threshold.value < STEADY_RISE * history[-STEADY_TURNS]
            if is_steady and bounds.ceiling <= RISE_OF_POOR_START * threshold.value:
                favoured_up_to = bounds.ceiling
            credit += turn * (MINOR_SHARE if threshold.value <= favoured_up_to else 1 / MINOR_SHARE)
            continue
        if bounds.bound <= threshold.value <= favoured_up_to:
            break
        bounded = query.with_thresholds(threshold.value, bounds.bound)
        done = ThreadRunner(pruner, bounded, run, shows_progress=False).run(bounds.max_work)
        if done.threshold is None or is_complete(bounded, done):
            return done
        bounds.record(bounded, done)
        credit -= done.work + WORK_PER_EVENT * done.root.events
        if done.threshold.value > threshold.value and not done.gave_up:
            favoured_up_to, credit = RISE_OF_POOR_START * done.threshold.value, 0
        threshold.raise_to(done.threshold.value)
        del done
    return main.run()
