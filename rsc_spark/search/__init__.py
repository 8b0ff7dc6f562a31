"""The search for rules. It uses NumPy and Numba alone, and knows nothing of tables, files or Spark.

- `ult` holds the database as flat arrays, and `query` says which rules are wanted.
- `item_pruning` removes unpromising items before the search, by the bounds of `seu` and `pair_bounds`.
- `root` puts the database in the kernel's layout and lists the first items.
- `planner` divides the search into tasks, and `tasks` runs one task within a budget.
- `depth_first` owns one thread's `buffers` and calls the compiled search in `kernel`.
- `count_distribution` searches a database that is too large for one task.
- `top_k` keeps the k best rules, whose threshold `warm_start` and `falling_bounds` look for. `trial` does that within
  a fixed amount of work.
- `pattern_tree` turns found patterns into `rules`, and `ranking` puts those in best-first order.
- `jit` sets Numba's options and its cache.

docs/architecture.md follows a small example through these modules. Sections, algorithms and bounds cited here are those
of the RSC paper, which docs/meaning.md names.
"""
