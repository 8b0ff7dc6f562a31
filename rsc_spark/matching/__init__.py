"""Finds given rules in sequences, and in other rules, by walking a prefix tree of them.

- `prefix_tree` stores lists of items as a tree of flat arrays.
- `matches` matches one pattern against one sequence, and `occurrences` does so for all prefixes of a tree.
- `measuring` uses that for `evaluate` and `explain`, `delays` for `timing`, and `recommending` for `recommend`.
- `interest` measures mined rules for `min_lift` and `min_improvement`.
- `requests` holds what those calls are asked for.
- `encoded_rules` converts between Arrow tables and the arrays of those two modules.
- `closed` implements the `closed` option, and `covering` has its compiled loops.
"""
