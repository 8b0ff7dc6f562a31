"""What the benchmarks share: the workloads, timing, and other programs' memory."""

from __future__ import annotations

import contextlib
import heapq
import itertools
import os
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import psutil

import rsc_spark as rsc

COMMAND = [sys.executable, "-m", "rsc_spark"]
RETAIL = {
    "sequence_col": "CustomerID",
    "order_col": "InvoiceDate",
    "item_col": "StockCode",
    "utility_col": ["Quantity", "UnitPrice"],
    "on_invalid": "drop",
    "min_confidence": 0.3,
    "min_support": 30,
}
# name -> file in the spmf folder, and options
WORKLOADS: dict[str, tuple[str, dict[str, Any]]] = {
    "SIGN-11000": ("SIGN", {"min_utility": 11000}),
    "Leviathan-1600-first": ("Leviathan", {"min_utility": 1600, "repeats": "first"}),
    "Syn10K-1300-first": ("Syn10K", {"min_utility": 1300, "repeats": "first"}),
    "kosarak10k-17500": ("kosarak10k", {"min_utility": 17500}),
    "Leviathan-1600": ("Leviathan", {"min_utility": 1600}),
}
BASKET_WORKLOADS: dict[str, tuple[str, dict[str, Any]]] = {
    f"Syn10K-baskets-{least}": ("Syn10K-baskets", {"min_utility": least, "repeats": "first", "itemsets": True})
    for least in (2000, 1500)
}


def data_path(name: str) -> Path:
    folder = os.environ.get("RSC_DATA_DIR") or sys.exit("Set RSC_DATA_DIR; see docs/contributing.md.")
    return Path(folder, name if name == "online-retail" else f"spmf/{name}.txt").resolve()


def mined(table: Any, **options: Any) -> rsc.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rsc.mine(table, **options)


def search_seconds(summary: rsc.Summary) -> float:
    return summary.seconds.prune + summary.seconds.search


def quickest(table: Any, repeat: int = 3, **options: Any) -> rsc.Summary:
    """The best of several runs, on one thread unless told otherwise. The first also warms the compiled code."""
    return min((mined(table, **{"threads": 1} | options).summary for _ in range(repeat)), key=search_seconds)


def in_turns(table: Any, *settings: dict[str, Any], turns: int = 5) -> list[float]:
    """Each one's best time to prune and search. They take turns, so that a slow spell falls on all alike."""
    times = [[search_seconds(quickest(table, 1, **options)) for options in settings] for _ in range(turns)]
    return list(map(min, zip(*times, strict=True)))


def best_seconds(run: Callable[[], object], repeat: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    return min(once() for _ in range(repeat))


def generated(folder: Path, sequences: int) -> Path:
    if not (path := folder / f"generated-{sequences}.parquet").exists():
        subprocess.run(
            [*COMMAND, "generate", "-o", path, "--sequences", str(sequences)], check=True, capture_output=True
        )
    return path


def mine_command(path: Path, folder: str, options: dict[str, Any]) -> list[str]:
    flags = (f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}") for name, value in options.items())
    return [*COMMAND, "mine", str(path), "-o", f"{folder}/rules", "--overwrite", "--threads=1", *flags]


def run_measured(command: list[str], **environment: str) -> tuple[float, float]:
    """A command's seconds and peak megabytes. A small process starts it, as a child inherits its parent's peak."""
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "code = subprocess.run(sys.argv[1:], capture_output=True).returncode;"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    said = subprocess.check_output([sys.executable, "-c", launcher, *command], env=os.environ | environment)
    seconds, peak = map(float, said.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def simulated_makespan(tasks: Iterable[Any], cores: int) -> int:
    """The work on the critical path when each task in turn goes to the first free core, and rounds do not overlap."""
    total = 0
    for _, together in itertools.groupby(tasks, key=lambda task: task.round):
        loads = [0] * cores
        for task in together:
            heapq.heapreplace(loads, loads[0] + task.work)
        total += max(loads)
    return total


@contextlib.contextmanager
def watching_memory(chosen: Callable[[psutil.Process], bool], every: float = 0.05) -> Iterator[Callable[[], float]]:
    """Gives a function for the most resident megabytes seen in any one chosen process below this one, or in this."""
    peak, over = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not over.wait(every):
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss * chosen(process))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield lambda: peak / 1e6
    finally:
        over.set()
        watcher.join()


def row(*cells: object) -> None:
    """A row of a Markdown table."""
    texts = (
        f"{c:,.3g}" if isinstance(c, float) and c < 100 else f"{c:,.0f}" if isinstance(c, int | float) else c
        for c in cells
    )
    print("|", " | ".join(map(str, texts)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))
