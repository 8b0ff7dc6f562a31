"""Formats in and out, and the one set of rules for cleaning values."""
