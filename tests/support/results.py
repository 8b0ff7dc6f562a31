"""Results made without mining, for the tests of output."""

import pyarrow as pa

from rsc_spark.api.result import Result
from rsc_spark.options.definitions import Options
from rsc_spark.output.manifest import Seconds, Summary, TaskSummary
from rsc_spark.output.rule_table import schema
from tests.support.cases import PAPER_OPTIONS, PAPER_RULES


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
