"""The figures of docs/discover.md: false alarms, planted rules, and real data.

python -m benchmarks.discovery null planted order groceries online-retail BMS extremes
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import rsc_spark as rsc
from benchmarks import purchases
from benchmarks.measuring import data_path
from tests.support.shoppers import Shop, simulate

SHOPS = {
    "default": Shop(),
    "small, very uneven": Shop(shoppers=1000, products=300, unevenness=1.5, reach=0.08),
    "one item a visit": Shop(shoppers=6000, products=200, visits=8, basket=1, reach=0.03),
    "rare products": Shop(shoppers=6000, products=1500, visits=8, basket=1, reach=0.03),
    "large baskets, many launches": Shop(shoppers=2000, visits=8, basket=8, launched_share=0.4, reach=0.06),
}


def patterns_of(result: rsc.Result) -> set[tuple[Any, ...]]:
    return {(*row["antecedent"], *row["consequent"]) for row in result.to_arrow().to_pylist()}


def null(seeds: int) -> None:
    """Nothing is planted. The other shops and the gap limit get a tenth of the seeds."""
    settings = [(name, shop, {}) for name, shop in SHOPS.items()] + [("default", Shop(), {"max_gap": 30})]
    for nth, (name, shop, options) in enumerate(settings):
        runs = range(max(seeds // 10, 1) if nth else seeds)
        alarms = sum(rsc.discover(simulate(shop, 1000 + seed).table, **options).summary.rules > 0 for seed in runs)
        print(f"null, {name} {options or ''}: {alarms} of {len(runs)} seeds return anything", flush=True)


def planted(seeds: int) -> None:
    for name, shop in SHOPS.items():
        pairs = triples = returned = 0
        for seed in range(100, 100 + (runs := max(seeds // 20, 1))):
            simulation = simulate(shop._replace(pairs=8, triples=7), seed)
            found = patterns_of(rsc.discover(simulation.table))
            lengths = [len(rule) for rule in simulation.planted if rule in found]
            pairs, triples, returned = pairs + lengths.count(2), triples + lengths.count(3), returned + len(found)
        print(
            f"planted, {name}: {pairs}/{8 * runs} pairs, {triples}/{7 * runs} triples, {returned} returned", flush=True
        )


def order(seeds: int) -> None:
    """Launches are left out, since a launched product really does come later than the others."""
    simulations = [simulate(Shop(pairs=8, companions=8, launched_share=0), n) for n in range(max(seeds // 20, 1))]
    for baseline in ("peers", "order"):
        rules = companions = returned = 0
        for simulation in simulations:
            found = patterns_of(rsc.discover(simulation.table, baseline=baseline))
            rules, returned = rules + len(found.intersection(simulation.planted)), returned + len(found)
            companions += sum(pair in found or pair[::-1] in found for pair in simulation.companions)
        total = 8 * len(simulations)
        print(f"{baseline}: {rules}/{total} rules, {companions}/{total} companions, {returned} returned", flush=True)


def timed(name: str, table: pa.Table, **options: Any) -> rsc.Result:
    started, cpu = time.perf_counter(), time.process_time()
    result = rsc.discover(table, **options)
    seconds, cpu, summary = time.perf_counter() - started, time.process_time() - cpu, result.summary
    print(
        f"{name} {options or ''}: {summary.rules} of {summary.tested_rules} tested, {seconds:.1f} s, {cpu:.1f} s of CPU"
    )
    return result


def real(name: str) -> None:
    """Discover on all sequences. Then discover on those with odd ids, and evaluate on the others."""
    table = purchases.SOURCES[name]() if name in purchases.SOURCES else rsc.read(data_path(name))
    timed(name, table)
    is_odd = pc.equal(pc.bit_wise_and(table["sequence"], 1), 1)
    result = timed(f"{name}, half", table.filter(is_odd))
    rules = rsc.evaluate(result, table.filter(pc.invert(is_odd)), baseline="peers").to_pandas()
    print(
        f"  on the other half: median adjusted lift {rules.adjusted_lift.median():.2f}, "
        f"{(rules.q_value <= 0.05).sum()} with q <= 0.05, {rules.consequent.map(tuple).nunique()} distinct consequents",
        flush=True,
    )


def extremes() -> None:
    rng = np.random.default_rng(0)

    def table(sequences: int, length: int, items: Any) -> pa.Table:
        rows = np.arange(sequences * length)
        return pa.table(
            [rows // length, rows % length, items(rows), rows % 7], ["sequence", "order", "item", "utility"]
        )

    timed("2 identical sequences of 3,500 items", table(2, 3500, lambda rows: rows % 3500))
    timed("100 identical sequences of 3,500 items", table(100, 3500, lambda rows: rows % 3500))
    timed("a million items", table(100_000, 20, lambda rows: rng.integers(1_000_000, size=len(rows))))
    timed(
        "100 sequences of 20,000 events", table(100, 20_000, lambda rows: rng.integers(50, size=len(rows))), max_span=9
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", help="null, planted, order, extremes, or the name of a data set")
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rsc.RscWarning)
    rsc.discover(simulate(Shop(shoppers=300, pairs=1, reach=0.3), 0).table)  # This compiles the code.
    simulations = {"null": null, "planted": planted, "order": order}
    for part in arguments.parts:
        if part in simulations:
            simulations[part](arguments.seeds)
        elif part == "extremes":
            extremes()
        else:
            real(part)


if __name__ == "__main__":
    main()
