"""Parses the values of one column: numbers, times, ids and lists."""
