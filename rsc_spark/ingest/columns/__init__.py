"""Gives a table's columns their roles, flattens its rows into events, and decides how they are parsed."""
