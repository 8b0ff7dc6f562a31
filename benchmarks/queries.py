"""What top_k, targets, limits and closed cost, and how fast mined rules are put to use. All on one thread.

python -m benchmarks.queries
"""

from __future__ import annotations

import tempfile
from collections import Counter

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import (
    RETAIL,
    WORKLOADS,
    best_seconds,
    data_path,
    heading,
    in_turns,
    mined,
    quickest,
    row,
)


def top_k() -> None:
    heading("data", "top_k", "final threshold", "seconds", "when told the threshold", "ratio")
    runs = [(name, k, {}) for name in ("SIGN", "Leviathan", "Syn10K") for k in (100, 5000)]
    for name, k, options in [*runs, ("online-retail", 100, RETAIL), ("BMS", 100, {}), ("kosarak10k", 100, {})]:
        table = rsc.read(data_path(name))
        best = quickest(table, 1, top_k=k, **options)
        seconds, told = in_turns(table, options | {"top_k": k}, options | {"min_utility": best.min_utility})
        row(name, k, best.min_utility, seconds, told, seconds / told)


def limits() -> None:
    table = rsc.read(data_path("SIGN"))
    supports = Counter(item for items in table["item"].to_pylist() for item in set(items)).most_common()
    commonest, median = supports[0][0], supports[len(supports) // 2][0]
    tried = {
        "targets": [[median], [commonest], [item for item, _ in supports[:50]], [item for item, _ in supports]],
        "starts": [[commonest]],
        "max_length": [4, 8, 20, 100],
        "max_antecedent": [2, 6, 100],
        "max_consequent": [1],
        "max_step_gap": [1, 5, 10, 20, 50, 100],
        "max_gap": [10],
    }
    heading("SIGN 11000 with", "rules", "seconds", "times as fast as with no limit")
    for name, values in tried.items():
        for value in values:
            options = {"min_utility": 11000, name: value}
            plain, limited = in_turns(table, {"min_utility": 11000}, options)
            shown = f"the {len(value)} commonest" if name == "targets" and len(value) > 1 else value
            row(f"{name} {shown}", mined(table, **options).summary.rules, limited, plain / limited)


def what_a_rule_can_say() -> None:
    shapes = [
        {"itemsets": True},
        {"distinct_items": False},
        {"max_span": "30d"},
        {"min_gap": "30d"},
        {"measures": True},
    ]
    for length, tried in ((4, shapes), (2, [{"min_improvement": 0.1}, {"min_lift": 2}])):
        questions = [purchases.QUESTION | {"max_length": length} | each for each in [{}, *tried]]
        times = in_turns(purchases.groceries(), *questions, turns=2)
        heading(f"groceries, max_length {length}, with", "seconds", "times the plain run")
        for options, seconds in zip([{}, *tried], times, strict=True):
            row(", ".join(f"{name} {value}" for name, value in options.items()), seconds, seconds / times[0])


def using(folder: str) -> None:
    file, options = WORKLOADS["Syn10K-1300-first"]
    table = rsc.read(data_path(file))
    mining = best_seconds(lambda: mined(table, threads=1, **options).write(folder, overwrite=True))
    result = rsc.load(folder)
    heading("Syn10K-1300-first", "seconds", "times mining and writing")
    row("mine and write", mining, 1)
    for name, run in {
        "mine with closed, and write": lambda: mined(table, threads=1, closed=True, **options).write(
            folder, overwrite=True
        ),
        "evaluate": lambda: rsc.evaluate(result, table, threads=1),
        "recommend": lambda: rsc.recommend(result, table, threads=1),
    }.items():
        seconds = best_seconds(run)
        row(name, seconds, seconds / mining)
    print(f"\nrecommend: {result.summary.sequences / seconds:,.0f} sequences a second")


if __name__ == "__main__":
    top_k()
    limits()
    what_a_rule_can_say()
    with tempfile.TemporaryDirectory() as temporary:
        using(f"{temporary}/rules")
