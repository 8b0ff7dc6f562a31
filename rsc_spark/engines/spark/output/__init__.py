"""Writes the Spark engine's answers to folders and catalog tables."""
