"""The search for rules. It uses NumPy and Numba alone, and knows nothing of tables, files or Spark.

- `query` says which rules are wanted, `branches` what a search offers, and `pattern_tree` holds what it has found.
- `bounds` removes unpromising items before the search.
- `ordered` is the depth-first search for rules in total order, with or without itemsets.
- `planning` divides a search into tasks, and steers the threshold of top_k.
- `counting` searches a database that is too large for one task.

Sections, algorithms and bounds cited here are those of the RSC paper, which docs/meaning.md names.
"""
