"""Count distribution with the blocks and tasks run in this process, where thousands of cases are cheap."""

import random

import numpy as np
import pytest

from rsc_spark.data.ult import Ult
from rsc_spark.ingest.encode.prepare import prepare
from rsc_spark.options.definitions import Options
from rsc_spark.output import rule_table
from rsc_spark.pipeline.monitor import Monitor
from rsc_spark.pipeline.run import Run, Sizes
from rsc_spark.search.counting import frontier, partial_sums, rounds, shipping
from rsc_spark.search.counting.block_scan import BlockScan
from rsc_spark.search.ordered import pattern_tree, root
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from rsc_spark.search.ordered.root import Root
from rsc_spark.search.planning.planner import PlanSettings, run_rounds
from rsc_spark.search.planning.tasks import Budget, TaskRun, items_in_task
from tests.support import brute_force
from tests.support.cases import events_table, random_options, random_rows, rule_tuples

pytestmark = pytest.mark.filterwarnings("ignore::rsc_spark.RscWarning")


class BlocksInProcess:
    """A `BlockRunner`, and the `RoundRunner` for its tasks."""

    work = 0

    def __init__(self, ult, query, blocks, settings):
        self.blocks = [ult.every_nth_sequence(blocks, first) for first in range(blocks)]
        self.query, self.settings, self.rules, self.shipped = query, settings, [], []

    def count(self, current):
        sums = [BlockScan(block, self.query, current).sums() for block in self.blocks]
        chunks = zip(*(partial_sums.split_into_chunks(each, current) for each in sums), strict=True)
        min_bound = self.query.limits.min_bound
        reduced = [partial_sums.reduce_chunk(number, parts, current, min_bound) for number, parts in enumerate(chunks)]
        return partial_sums.join_chunks(reduced, current)

    def search_projected(self, selection, nodes_of_each, tasks, max_work):
        self.databases = {shipping.NO_DATABASE: Ult.concat([])}
        if len(nodes_of_each):
            parts = (
                BlockScan(block, self.query, selection).projected_databases(nodes_of_each) for block in self.blocks
            )
            self.databases |= enumerate(map(Ult.concat, zip(*parts, strict=True)))
        self.shipped += self.databases.values()
        return not run_rounds(self, tasks, self.query.limits, self.settings, max_work)

    def search(self, tasks, work):
        results = []
        for task in tasks:
            (database,) = {branch.database for branch in task}
            search = DepthFirstSearch(Root(self.databases[database], self.query, items_in_task(task)))
            running = TaskRun(search, task, Budget(work))
            self.rules += [rules for tree in running for rules in pattern_tree.rule_batches(tree)]
            results.append(running.result)
        return results


def mine_in_blocks(rows, given, blocks, capacity, settings):
    options = Options(**given)
    database, facts = prepare(events_table(rows), options)
    ult = database.ult
    sizes = Sizes(ult.sequences, ult.events, int(ult.utilities.sum()), -1)
    run = Run(options, Monitor(options), facts, sizes)
    query = run.query(database.vocabulary)
    runner = BlocksInProcess(ult, query, blocks, settings)
    search = rounds.CountDistribution(runner, shipping.Spread(blocks, ult.events, capacity), settings)
    assert search.search(search.prune_root(len(database.vocabulary)), np.inf)
    decoded = (rule_table.decode(rules, database.vocabulary, run.decoding).to_pylist() for rules in runner.rules)
    return sorted(rule for part in decoded for rule in rule_tuples(part)), runner


def without_top_k(rng, rows):
    drawn = random_options(rng, rows).items()
    after_the_search = ("top_k", "closed", "min_utility", "measures", "min_lift", "min_improvement")
    given = {name: value for name, value in drawn if not name.startswith(after_the_search)}
    return given | {"min_utility_ratio": rng.choice([0, 0.05, 0.1, 0.2])}


@pytest.mark.parametrize("first_seed", [0, 400])
def test_any_mix_of_counting_and_shipping_agrees_with_brute_force(monkeypatch, first_seed):
    shipped = 0
    for seed in range(first_seed, first_seed + 400):
        rng = random.Random(seed)
        rows = random_rows(rng)
        given = without_top_k(rng, rows)
        for module, name, values in (
            (shipping, "LEVEL_COST", [0, 20, 2**20]),
            (root, "SHORT_REACH", [0, 100]),
            (root, "MIN_EVENTS_TO_REFINE", [0, 64]),
            (shipping, "CHILD_COST", [0, 5]),
            (frontier, "VOTE_RESOLUTION", [1, 8, 10**6]),
            (partial_sums, "MEASURED_CELLS_PER_CHUNK", [3, 2**16]),
            (partial_sums, "VOTED_CELLS_PER_CHUNK", [5, 2**16]),
            (rounds, "MAX_NODES", [4, 2**15]),
            (rounds, "MAX_VOTE_CELLS", [20, 2**25]),
            (rounds, "MAX_WAITING", [10, 2**20]),
        ):
            monkeypatch.setattr(module, name, rng.choice(values))
        capacity, settings = rng.choice([1, 12, 25, 1000]), PlanSettings(rng.randint(1, 6), 0, rng.choice([20, 2**30]))
        variant = rng.choice(["tuned", "tuned", "rsc", "rscp"])
        found, runner = mine_in_blocks(rows, given | {"variant": variant}, rng.randint(1, 3), capacity, settings)
        assert found == sorted(brute_force.mine(rows, **given)), (seed, given)
        shipped += any(ult.events for ult in runner.shipped)
        # The estimate of a database's size does not see repeats of the items of a prefix or of a child's own basket.
        if len({(row[0], row[2]) for row in rows}) == len({row[:2] for row in rows}) == len(rows) and not given.get(
            "itemsets"
        ):
            assert max((ult.events for ult in runner.shipped if ult.sequences > 1), default=0) <= capacity, seed
    assert 100 < shipped < 400


@pytest.mark.parametrize("seed", range(6))
def test_rounded_and_saturated_votes_lose_no_rule(monkeypatch, seed):
    """Supports of several hundred are rounded, or with a fine resolution they pass what one byte can hold."""
    rng, originals = random.Random(seed), []
    while len(originals) < 40:
        originals = random_rows(rng)
    rows = [(100 * copy + sequence, *rest) for copy in range(300) for sequence, *rest in originals]
    monkeypatch.setattr(frontier, "VOTE_RESOLUTION", [8, 10**6][seed % 2])
    given = {"min_utility_ratio": 0.05, "min_confidence": 0.3}
    found, _ = mine_in_blocks(rows, given | {"min_support": 600}, 2, 1, PlanSettings(2, 0, 2**30))
    expected = brute_force.mine(originals, **given, min_support=2)
    assert expected
    assert found == sorted((x, y, pytest.approx(300 * u), 300 * s, 300 * sx) for x, y, u, s, sx in expected)
