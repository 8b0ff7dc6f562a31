"""This checkout beside another, such as the last release, to see whether anything got slower. They take turns.

python -m benchmarks.against_release OTHER_CHECKOUT [--folder FOLDER]
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import purchases
from benchmarks.measuring import WORKLOADS, data_path, heading, row

# Each checkout runs this. For each line of a path and options, it answers with the seconds and a digest of the rules.
_SERVER = """
import functools, json, sys, warnings
import rsc_spark as rsc
warnings.simplefilter("ignore")
read = functools.lru_cache(1)(rsc.read)
for line in sys.stdin:
    path, options = json.loads(line)
    result = rsc.mine(read(path), threads=1, **options)
    seconds, rules = result.summary.seconds, result.rules
    digest = [len(rules), sum(rules["support"].to_pylist()), rules.slice(0, 100).to_pylist()]
    print(json.dumps([seconds.prune + seconds.search, digest]), flush=True)
"""
_TOP_K_DATA = ("SIGN", "Leviathan", "Syn10K", "kosarak10k")
_GROCERY_OPTIONS: list[dict[str, Any]] = [
    {"itemsets": True},
    {"distinct_items": False},
    {"max_span": "30d"},
    {"min_gap": "30d"},
    {"measures": True},
    {"min_improvement": 0.1, "max_length": 2},
    {"min_lift": 2, "max_length": 2},
]
_MAX_TURNS, _SECONDS_FOR_TURNS = 15, 4

Question = tuple[Path, dict[str, Any]]
Miner = Callable[[Question], tuple[float, Any]]


@contextlib.contextmanager
def _miner(checkout: Path) -> Iterator[Miner]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=checkout, env=environment, **pipes) as server:

        def mine(question: Question) -> tuple[float, Any]:
            print(json.dumps(question, default=str), file=server.stdin, flush=True)
            return json.loads(server.stdout.readline())

        for length in (3, None):  # This compiles all that the questions need.
            mine((data_path("SIGN"), {"top_k": 10, "max_length": length}))
        yield mine


def real_questions(folder: Path) -> dict[str, Question]:
    groceries, retail = (purchases.copies(folder, name, 1) for name in ("groceries", "online-retail"))
    best = {"top_k": 100, "min_support": 10}
    gap = {"max_length": None, "min_confidence": 0.1, "max_gap": "7d"}
    return {
        **{f"groceries, max_length {n}": (groceries, purchases.QUESTION | {"max_length": n}) for n in range(2, 7)},
        "groceries, min_confidence 0.1, max_gap 7d": (groceries, purchases.QUESTION | gap),
        **{f"Online Retail, max_length {n}": (retail, best | {"max_length": n}) for n in (3, 5)},
        "BMS, min_support 5": (data_path("BMS"), best | {"min_support": 5}),
        **{f"{name}, top_k 100": (data_path(name), {"top_k": 100}) for name in _TOP_K_DATA},
        **{f"groceries, {more}": (groceries, purchases.QUESTION | more) for more in _GROCERY_OPTIONS},
    }


def compare(miners: list[Miner], questions: dict[str, Question]) -> None:
    heading("question", "the other, s", "this, s", "ratio")
    ratios = []
    for name, question in questions.items():
        turns: list[list[tuple[float, Any]]] = []
        # The first turn may have to compile.
        while len(turns) < _MAX_TURNS and sum(other[0] for other, _ in turns[1:]) < _SECONDS_FOR_TURNS:
            turns.append([mine(question) for mine in miners])
        if any(other[1] != this[1] for other, this in turns):
            sys.exit(f"For {name}, the two checkouts find different rules.")
        other, this = (min(seconds for seconds, _ in runs) for runs in zip(*turns, strict=True))
        ratios.append(other / this)
        row(name, other, this, ratios[-1])
    row("geometric mean", "", "", statistics.geometric_mean(ratios))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--folder", type=Path, help="keep the inputs here for the next run")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        miners = [stack.enter_context(_miner(each.resolve())) for each in (arguments.other, Path(__file__).parents[1])]
        compare(miners, {name: (data_path(file), options) for name, (file, options) in WORKLOADS.items()})
        compare(miners, real_questions(folder.resolve()))


if __name__ == "__main__":
    main()
