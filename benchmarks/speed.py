"""The paper's workloads on one thread, beside other programs; then threads, real baskets and the whole command.

    python -m benchmarks.speed [--peer NAME WORKLOADS COMMAND]... [--limit SECONDS] [--chart FILE.png]

WORKLOADS are names joined by commas. COMMAND may hold {input}, {output}, {min_utility}, {min_confidence} and {repeats}.
A peer's time is the one that it prints as "Total time : N s", or else that of its process.
"""

from __future__ import annotations

import argparse
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import rsc_spark as rsc
from benchmarks.measuring import (
    BASKET_WORKLOADS,
    RETAIL,
    WORKLOADS,
    best_seconds,
    data_path,
    heading,
    in_turns,
    mine_command,
    mined,
    quickest,
    row,
    run_measured,
    search_seconds,
)


class PeerRun(NamedTuple):
    seconds: float
    process_seconds: float
    finished: bool


def run_peer(command: str, workload: str, limit: float, folder: str) -> PeerRun:
    file, options = (WORKLOADS | BASKET_WORKLOADS)[workload]
    values = {
        "input": data_path(file),
        "output": f"{folder}/peer.txt",
        "min_confidence": 0.6,
        "repeats": "keep",
        **options,
    }
    words, start = [word.format(**values) for word in shlex.split(command)], time.perf_counter()
    try:
        said = subprocess.run(words, capture_output=True, text=True, timeout=limit, check=True, cwd=folder).stdout
    except subprocess.TimeoutExpired:
        return PeerRun(limit, limit, False)
    whole, own = time.perf_counter() - start, re.search(r"Total time\s*:\s*([\d.]+) s", said)
    return PeerRun(float(own[1]) if own else whole, whole, True)


def compare(peers: list[list[str]], limit: float, folder: str) -> dict[str, dict[str, tuple[float, bool]]]:
    """Each peer's time over ours, by workload, and whether it finished."""
    ratios: dict[str, dict[str, tuple[float, bool]]] = {name: {} for name, _, _ in peers}
    heading(
        "workload", "rules", "nodes", "prune + search, s", "whole command, s", "peak MB", "peers: s (process s), ratio"
    )
    for workload, (file, options) in (WORKLOADS | BASKET_WORKLOADS).items():
        table = rsc.read(data_path(file))
        before = quickest(table, 5, **options)
        runs = {
            name: run_peer(line, workload, limit, folder) for name, some, line in peers if workload in some.split(",")
        }
        ours = min(before, quickest(table, 5, **options), key=search_seconds)
        whole, peak = min(run_measured(mine_command(data_path(file), folder, options)) for _ in range(3))
        cells = []
        for name, run in runs.items():
            ratios[name][workload] = run.seconds / search_seconds(ours), run.finished
            over = "" if run.finished else "over "
            cells.append(
                f"{name}: {over}{run.seconds:.1f} ({run.process_seconds:.1f}), {over}{ratios[name][workload][0]:.0f}x"
            )
        row(workload, ours.rules, ours.nodes, search_seconds(ours), whole, peak, "; ".join(cells))
    for name, by_workload in ratios.items():
        if finished := [ratio for ratio, done in by_workload.values() if done]:
            print(f"\n{name}: geometric mean {statistics.geometric_mean(finished):.0f}x where it finished")
    return ratios


def other_figures() -> None:
    heading("run", "figure")
    sign = rsc.read(data_path("SIGN"))
    for least in (11000, 5000):
        one, two = in_turns(sign, *({"min_utility": least, "threads": count} for count in (1, 2)))
        row(f"SIGN {least}, 1 and 2 threads", f"{one:.3f} s, {two:.3f} s: {one / two:.2f}x")
    retail = quickest(rsc.read(data_path("online-retail")), 7, min_utility=10000, **RETAIL)
    row("Online Retail 10000, 1 thread", f"{search_seconds(retail):.3f} s, {retail.nodes:,} nodes")
    help_command = [sys.executable, "-m", "rsc_spark", "--help"]
    row("--help", f"{best_seconds(lambda: subprocess.run(help_command, capture_output=True, check=True)):.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        seconds, _ = run_measured(
            mine_command(data_path("kosarak10k"), cache, {"min_utility": 17500}), NUMBA_CACHE_DIR=cache
        )
        row("first command, with compiling", f"{seconds:.1f} s")


def bms_in_a_minute() -> None:
    heading("BMS, min_support 5, all threads: min_utility", "seconds", "rules")
    table = rsc.read(data_path("BMS"))
    for least in (48000, 47500, 47250, 47000, 8000):
        try:
            summary = mined(table, min_utility=least, min_support=5, timeout=60).summary
        except rsc.LimitError as error:
            row(least, "over max_rules" if "max_rules =" in str(error) else "over 60", "")
            continue
        row(least, search_seconds(summary), summary.rules)


def draw(name: str, ratios: dict[str, tuple[float, bool]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 2.6), dpi=110, layout="tight")
    axes = figure.subplots()
    bars = axes.barh(list(ratios), [ratio for ratio, _ in ratios.values()], color="#2563a8")
    axes.bar_label(
        bars, [f"{r:.0f}x" if done else f"over {r:.0f}x: it did not finish" for r, done in ratios.values()], padding=4
    )
    axes.set(
        xlabel=f"times as fast as {name}, on one thread", xlim=(0, 1.45 * max(ratio for ratio, _ in ratios.values()))
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--peer", nargs=3, action="append", default=[], metavar=("NAME", "WORKLOADS", "COMMAND"))
    parser.add_argument("--limit", type=float, default=150, help="seconds that a peer gets for a workload")
    parser.add_argument("--chart", type=Path, help="draw the first peer's ratios here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        ratios = compare(arguments.peer, arguments.limit, folder)
    if arguments.chart and ratios:
        draw(*next(iter(ratios.items())), arguments.chart)
    other_figures()
    bms_in_a_minute()


if __name__ == "__main__":
    main()
