"""Applies given rules to a table. `encoded_rules` converts between their table and the arrays of `matching/`."""
