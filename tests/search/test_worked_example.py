"""The arrays that docs/search.md shows for the paper's Table 1 are those of the kernel."""

import re

import numpy as np

from rsc_spark.options.definitions import Options
from rsc_spark.search.bounds import seu
from rsc_spark.search.ordered.depth_first import DepthFirstSearch
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, events_table
from tests.support.prepared import prepare, root_of
from tests.support.spark_fixtures import ROOT

CHILD_FIELDS = ["support", "utility", "bound", "size"]


def documented_arrays():
    """Return {heading: {array's name: its values as text}} from the code block under each heading."""
    text = (ROOT / "docs/search.md").read_text().partition("## A worked example")[2]
    return {
        heading: {name: values for name, *values in map(str.split, block.splitlines())}
        for heading, block in re.findall(r"^### ([^\n]+)\n.*?```\n(.*?)```", text, re.MULTILINE | re.DOTALL)
    }


def fields(records, names):
    return {name: records[name] for name in names}


def kernel_arrays():
    options = Options(**PAPER_OPTIONS)
    database, _ = prepare(events_table(PAPER_ROWS), options)
    ult, letters = database.ult, np.array(database.vocabulary.to_pylist())
    root = root_of(events_table(PAPER_ROWS), **PAPER_OPTIONS)
    root_letters, root_events = letters[root.items], root.data.root.events[: root.events]
    a = root.children[0]
    occurrences = root.data.root.occurrences[a["first_occurrence"] : a["end_occurrence"]]

    search = DepthFirstSearch(root)
    children = search.children_of((int(root.items[a["item"]]),), (int(a["support"]),))
    owned = slice(search._srt[1]["start"], search._srt[1]["end"])
    projected = search._arena.events[owned]
    vote_bounds, vote_counts = np.divmod(search._scratch.column_votes[: root.columns], 2**root.data.count_bits)
    return {
        "The ULT": {
            "offsets": ult.offsets,
            "items": letters[ult.items],
            "steps": ult.steps,
            "utilities": ult.utilities,
        },
        "SEU pruning": {"item": letters, "seu": seu.totals_and_lists(ult, len(letters), True)[0].seu},
        "The root's events": {
            "index": range(root.events),
            "item": root_letters[root_events["item"]],
            **fields(root_events, ["seq", "step", "utility", "base"]),
        },
        "The root's children": {"item": root_letters[root.children["item"]], **fields(root.children, CHILD_FIELDS)},
        "The occurrences of `a`": {
            **fields(occurrences, ["event", "start", "end", "utility"]),
            "bound": occurrences["vote"] >> root.data.count_bits,
        },
        "The sieve": {
            "item": root_letters[root.data.root.table[: root.columns]],
            "bound": vote_bounds,
            "count": vote_counts,
        },
        "The projected database of `a`": {
            "item": root_letters[projected["item"]],
            **fields(projected, ["seq", "step", "utility", "base"]),
            "gain": search._scratch.gains[owned],
        },
        "The children of `a`": {"item": letters[children["item"]], **fields(children, CHILD_FIELDS)},
    }


def test_the_documented_arrays_are_the_kernels():
    assert documented_arrays() == {
        heading: {name: [str(value) for value in values] for name, values in arrays.items()}
        for heading, arrays in kernel_arrays().items()
    }
