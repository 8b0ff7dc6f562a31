"""Inputs that many tests share, and results in the form that `brute_force` gives."""

import gzip

import numpy as np
import pyarrow as pa

PAPER_SEQUENCES = ["a1 c2 c3", "b5 c2 e8 b6", "a2 c2 f10", "a2 a1 a2 b6 c3 a3", "d1 a1 b4"]
PAPER_ROWS = [
    (sequence, order, event[0], int(event[1:]))
    for sequence, text in enumerate(PAPER_SEQUENCES)
    for order, event in enumerate(text.split())
]
PAPER_OPTIONS = {"min_utility_ratio": 0.1, "min_confidence": 0.6}
PAPER_RULES = [
    (("c", "e"), ("b",), 16.0, 1, 1),
    (("b",), ("c",), 16.0, 2, 3),
    (("e",), ("b",), 14.0, 1, 1),
    (("a",), ("c",), 13.0, 3, 4),
]

RETAIL_COLUMNS = {
    "sequence_col": "CustomerID",
    "order_col": "InvoiceDate",
    "item_col": "StockCode",
    "utility_col": ["Quantity", "UnitPrice"],
    "on_invalid": "drop",
}
# name of the expected list -> (input under RSC_DATA_DIR, options)
PUBLIC_RUNS = {
    "kosarak10k-22000": ("spmf/kosarak10k.txt", {"min_utility": 22000}),
    "kosarak10k-17500": ("spmf/kosarak10k.txt", {"min_utility": 17500}),
    "kosarak10k-17000": ("spmf/kosarak10k.txt", {"min_utility": 17000}),
    "SIGN-11000": ("spmf/SIGN.txt", {"min_utility": 11000}),
    "Leviathan-1600": ("spmf/Leviathan.txt", {"min_utility": 1600}),
    "Leviathan-1600-first": ("spmf/Leviathan.txt", {"min_utility": 1600, "repeats": "first"}),
    "Syn10K-1645": ("spmf/Syn10K.txt", {"min_utility_ratio": 0.001}),
    "Syn10K-1300-first": ("spmf/Syn10K.txt", {"min_utility": 1300, "repeats": "first"}),
    "Syn10K-baskets-500": ("spmf/Syn10K-baskets.txt", {"min_utility": 500}),
    "Syn10K-baskets-1500-itemsets": (
        "spmf/Syn10K-baskets.txt",
        {"min_utility": 1500, "itemsets": True, "repeats": "first"},
    ),
    "BMS-3000": ("spmf/BMS.txt", {"min_utility": 3000, "min_support": 30, "max_length": 4}),
    "online-retail-10000": (
        "online-retail",
        {**RETAIL_COLUMNS, "min_utility": 10000, "min_confidence": 0.3, "min_support": 30},
    ),
}


def events_table(rows):
    if not rows:
        return events_table([(0, 0, 0, 0)]).slice(0, 0)
    return pa.table(list(map(list, zip(*rows, strict=True))), names=["sequence", "order", "item", "utility"])


def events_frame(spark, rows):
    item = "string" if rows and isinstance(rows[0][2], str) else "long"
    rows = [(*row[:3], float(row[3])) for row in rows]
    return spark.createDataFrame(rows, f"sequence long, order long, item {item}, utility double")


def records(table):
    """The rows of an Arrow, pandas or Spark table, as dicts."""
    if hasattr(table, "sparkSession"):
        return [row.asDict() for row in table.collect()]
    return table.to_pylist() if isinstance(table, pa.Table) else table.to_dict("records")


def frozen(value):
    """Turn lists and arrays, however nested, into tuples."""
    if not isinstance(value, (list, np.ndarray)):
        return value
    return tuple(map(frozen, value) if len(value) and isinstance(value[0], (list, np.ndarray)) else value)


def rule_list(result):
    return rule_tuples(records(result.rules))


def rule_tuples(rows):
    return [
        (
            *(frozen(r[name]) for name in ("antecedent", "consequent", "utility", "support", "antecedent_support")),
            *((r["consequent_support"], r["lift"], r["improvement"]) if "lift" in r else ()),
        )
        for r in rows
    ]


def _side_text(side):
    return "|".join(",".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in side)


def assert_matches_expected(result, data_dir, name):
    with gzip.open(data_dir.parent / "expected" / f"{name}.tsv.gz", "rt") as lines:
        rows = [line.rstrip("\n").split("\t") for line in lines][1:]
    expected = sorted((x, y, float(u), int(s), int(sx)) for x, y, u, s, sx in rows)
    found = sorted((_side_text(x), _side_text(y), round(u, 6), s, sx) for x, y, u, s, sx in rule_list(result))
    assert (len(found), sorted(set(found) ^ set(expected))[:5]) == (len(expected), [])


def random_rows(rng):
    """A small database that may have baskets, repeats, duplicate rows, zeros and one-event sequences."""
    items, basket_odds = rng.randint(2, 7), rng.choice([0, 0, 0.3, 0.6])
    utilities = rng.choice([[1], [0, 1], range(10), range(10), [0, 1, 2, 50], [0.1, 0.2, 0.25, 1.5]])
    distinct = rng.random() < 0.3
    rows = []
    for sequence in range(rng.choice([0, 1, 2, 3, 5, 5, 8, 8, 12, 12])):
        order, length = rng.randint(-5, 5), rng.randint(1, 9)
        chosen = rng.sample(range(items), min(items, length)) if distinct else rng.choices(range(items), k=length)
        for item in chosen:
            order += 0 if rng.random() < basket_odds else rng.choice([1, 1, 2, 5])
            rows.append((sequence, order, item, rng.choice(utilities)))
    rng.shuffle(rows)
    return rows


def random_options(rng, rows):
    """A random combination of every option that changes which rules are found."""
    total = sum(row[3] for row in rows)
    options = rng.choice(
        [
            {"min_utility": round(rng.random() ** 2 * total / 2)},
            {"min_utility_ratio": rng.choice([0, 0.05, 0.1, 0.25])},
            {"top_k": rng.choice([1, 3, 10, 50])},
            {"top_k": rng.choice([2, 20]), "min_utility": rng.randint(0, 12)},
        ]
    )
    options["min_confidence"] = rng.choice([0, 0.2, 0.25, 0.5, 0.6, 1])
    choices = {
        "min_support": rng.randint(1, 3),
        "max_length": rng.randint(2, 4),
        "max_antecedent": rng.randint(1, 3),
        "max_consequent": rng.randint(1, 2),
        "targets": rng.sample(range(6), rng.randint(1, 4)),
        "starts": rng.sample(range(6), rng.randint(1, 4)),
        "exclude": rng.sample(range(6), 1),
        "max_gap": rng.choice([1, 2, 4, 7]),
        "max_step_gap": rng.randint(1, 3),
        "closed": True,
        "repeats": rng.choice(["max", "first"]),
    }
    odds = rng.choice([0.05, 0.2, 0.4])
    options |= {name: value for name, value in choices.items() if rng.random() < odds}
    return options | _random_extensions(rng, options) if rng.random() < 0.6 else options


def _random_extensions(rng, options):
    span = rng.choice([0, 2, 3, 5, 8, 12])
    longest = min(options.get("max_length", 4), options.get("max_antecedent", 3) + options.get("max_consequent", 3))
    choices = {
        "itemsets": (True, 0.5),
        "distinct_items": (False, 0.5),
        "max_span": (span, 0.3),
        "min_gap": (min(rng.choice([0, 1.5, 2, 3]), span, options.get("max_gap", 3)), 0.25),
        "min_length": (rng.randint(2, longest), 0.2),
        "measures": (True, 0.1),
        "min_lift": (rng.choice([0, 1, 1.2, 1.5, 2]), 0.15),
        "min_improvement": (rng.choice([-0.2, 0, 0.1, 0.25]), 0.15),
    }
    return {name: value for name, (value, odds) in choices.items() if rng.random() < odds}
