"""The upper bounds that remove items before the search. Each is a sum over sequences."""
