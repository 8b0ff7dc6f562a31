"""Finds given rules in sequences, and in other rules, by walking a prefix tree of them.

- `prefix_tree` stores lists of items as a tree of flat arrays.
- `occurrences` finds which prefixes of such a tree occur in one sequence.
- `measuring` uses that for `evaluate` and `explain`, and `recommending` for `recommend`.
- `encoded_rules` converts between Arrow tables and the arrays of those two modules.
- `closed` implements the `closed` option, and `covering` has its compiled loops.
"""
