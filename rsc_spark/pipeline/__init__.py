"""Each procedure, written once for any engine. `mine` calls these modules, in the order of the data's way:

- `cleaning` makes blocks of whole sequences, which `grouping` brings together.
- `run` turns the options into a query, and at the end makes the summary.
- `numbering` numbers the items, which gives a `database`.
- `time_budget` repeats what follows for longer and longer rules, if there is a budget.
- `first_threshold`, `warm_start` and `top_k` choose the bound of each pass under top_k.
- `search_pass` runs one pass: `pruning`, and then `task_rounds` of `search_task`, or `counting` if the rest is large.
- `findings` holds the rules, and `finishing` and `closed` make the result of them.

A *block* is whole sequences of the database, and a *partition* is an engine's share of a dataset. A *pass* is one
search at one bound. A *round* is tasks or sums that run together, and a *wave* is the part of it that is saved at once.

`discover`, `data_profile` and `applying` are the other procedures.
"""
