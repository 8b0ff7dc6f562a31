"""All that touches Numba itself: its options, the cache of compiled code, and the vector types."""
