"""Results made without mining, for the tests of output."""

import pyarrow as pa

from rsc_spark.api.result import Result
from rsc_spark.options.definitions import Options
from rsc_spark.output.manifest import Seconds, Summary, TaskSummary
from rsc_spark.output.rule_table import schema
from tests.support.cases import PAPER_OPTIONS, PAPER_RULES

# Three sequences begin with the set {mat, tent}, and two of them go on to a stove.
BASKET_ROWS = [(n, 0, item, 2) for n in range(3) for item in ("tent", "mat")]
BASKET_ROWS += [(0, 1, "stove", 5), (1, 1, "stove", 5), (3, 0, "tent", 2)]


def rules_table(rules=PAPER_RULES, item_type=None):
    columns = schema(item_type or pa.string())
    rows = [dict(zip(columns.names, (*rule, rule[3] / rule[4]), strict=True)) for rule in rules]
    return pa.Table.from_pylist(rows, columns)


def summary_of(rules, **changes):
    figures = {
        "engine": "local",
        "plan": "broadcast",
        "options": Options(**PAPER_OPTIONS).to_json(),
        "sequences": 5,
        "events": 19,
        "items": 6,
        "total_utility": 64.0,
        "min_utility": 6.4,
        "pruned_bytes": 304,
        "rules": len(rules),
        "nodes": 12,
        "dropped_rows": {},
        "seconds": Seconds(0.1, 0.2, 0.3),
        "tasks": [TaskSummary(0, 12, 40, 0.3)],
    }
    return Summary(**figures | changes)


def result_of(rules=PAPER_RULES, item_type=None, **changes):
    return Result(rules_table(rules, item_type), summary_of(rules, **changes))


def contents(folder):
    """Every file and folder below, with its bytes."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def discovery_of(count=4):
    """A made-up discovery. Rules 2n and 2n + 1 are the two cuts of one pattern, and later rules have more lift."""
    patterns = [(f"item {n // 2}", "mat", "stove") for n in range(count)]
    rules = [(items[: 1 + n % 2], items[1 + n % 2 :], 9000.0 - n, 40, 50 + n) for n, items in enumerate(patterns)]
    figures = {
        "expected_support": [10.0] * count,
        "adjusted_lift": [2.0 + n for n in range(count)],
        "p_value": [0.01 / 10 ** (3 * (n % 99)) for n in range(count)],
        "q_value": [0.04 / 10 ** (3 * (n % 99)) for n in range(count)],
        "median_delay": [90.0 * 20 ** (n % 4) for n in range(count)],
        "p90_delay": [180.0 * 20 ** (n % 4) for n in range(count)],
    }
    table = rules_table(rules)
    for name, values in figures.items():
        table = table.append_column(name, pa.array(values, pa.float64()))
    options = {"baseline": "peers", "fdr": 0.05, "min_adjusted_lift": 1.5}
    options |= {"min_support": 12, "min_confidence": 0.1, "max_length": 3}
    facts = {"tested_rules": 1234, "held_out_sequences": 3, "delay_unit": "seconds", "options": options}
    return Result(table, summary_of(rules, **facts))
