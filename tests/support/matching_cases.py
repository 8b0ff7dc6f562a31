"""Results made by brute force, so that the tests of matching do not depend on the miner."""

import pyarrow as pa

from rsc_spark.options.definitions import Options
from tests.support import brute_force, cases, results


def result_of(rules, options):
    item_type = pa.string() if rules and isinstance(brute_force.items_of(rules[0][0])[0], str) else pa.int64()
    item_type = pa.list_(item_type) if options.get("itemsets") else item_type
    return results.result_of(rules, item_type, options=Options(**options).to_json())


def random_case(rng):
    """Return rows, options, and their rules both as a list and as a result. Half the cases add a gap limit."""
    rows = cases.random_rows(rng)
    options = cases.random_options(rng, rows) | {"closed": False}
    options |= rng.choice(
        [{}, {}, {"max_gap": rng.choice([1, 2, 4]), "min_gap": None}, {"max_step_gap": rng.randint(1, 3)}]
    )
    rules = [rule[:5] for rule in brute_force.mine(rows, **options)]
    return rows, options, rules, result_of(rules, options)


def tuples(table):
    return [tuple(map(cases.frozen, row.values())) for row in cases.records(table)]
