"""Turns the events of whole sequences into a sequence database."""
