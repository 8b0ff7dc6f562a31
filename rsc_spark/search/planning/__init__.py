"""Divides a search into tasks, and steers the threshold of top_k."""
