"""Finds given rules in sequences, and in other rules.

- `matches` matches one pattern against one sequence. Every kind of matching is built from its steps.
- `prefix_tree` stores patterns as a tree of flat arrays, and `occurrences` matches a whole tree against one sequence.
- `measuring` uses that for `evaluate` and `explain`, `delays` for `timing`, and `recommending` for `recommend`.
- `requests` holds what those calls are asked for.
- `interest` measures mined rules for `measures`, `min_lift` and `min_improvement`.
- `item_index` matches one pattern against all sequences. With it, `followers` and `chance_counts` count for `discover`.
- `closed` implements the `closed` option, and `covering` has its compiled loops.
"""
