"""All that touches Numba itself: its options, the cache of compiled code, and the vector types.

Under NUMBA_DISABLE_JIT=1 every kernel runs as plain Python, for a debugger or `make coverage`. A kernel gives the same
results there, and stays valid in the cache, if it follows these rules:

- Python calls only a `kernel`, with positional arguments: numbers, arrays, None and tuples of those.
- It reads and writes arrays one element at a time, and records by their attributes. `copy_record` copies a whole one.
- It puts `int(...)` around an element of a global array, which would otherwise keep NumPy's narrow type.
- It indexes only within bounds, even for a value that it discards. `prefetch` alone takes any index.
- It never relies on an overflow of 64 bits or a division by zero, and negates a truth value with `not`, never with `~`.
- A new `intrinsic` comes with a twin in plain Python.
- It lies outside the folders in `compiled_cache.FOLDERS_WITHOUT_KERNELS`, and so does every constant that it reads.
"""
