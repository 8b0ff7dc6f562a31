"""The algorithms, on NumPy and Numba alone: they know nothing of tables, files or Spark."""
