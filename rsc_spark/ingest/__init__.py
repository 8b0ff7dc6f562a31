"""Turns a table into a sequence database, by the same rules on both engines.

`prepare.py` runs these steps on a table in memory. `engines/spark/ingest.py` runs them on the batches that
`chunking.py` makes.

    step                                runs        result
    column_roles.resolve_columns        once        the columns to use, and the shape of the table
    event_rows.to_event_rows            each batch  flat columns with one row for each event
    parsing_rules.collect_evidence      each batch  evidence of how numbers and dates are written in text
    parsing_rules.decide_parsing_rules  once        the decimal marks, date orders and distances
    clean.clean                         each batch  a `SequenceDatabase`, and counts of the invalid rows
    row_counts.check_row_counts         once        the utility scale and the dropped rows, or an error

Everything that depends on the entire input is decided in a step that runs once, so batching never changes a result.

The steps rely on these modules:

    encoded_columns            holds a column as distinct values and codes.
    format_evidence            weighs the evidence for a decimal mark or a date order.
    numbers, dates, times      parse values, with `time_dialects`, `time_patterns` and `numeric_times`.
    order_values, distances    turn the order into coordinates, and options such as `max_gap` into the same units.
    table_probe, list_cells    look at rows to decide the shape, and split text into lists.
    compounds, spellings       make one id or item of several columns, and one item of two spellings.
    sessions                   cuts sequences at `session_gap`.
    suspect_values             notices ids and items that are probably mistakes.
    unused_options             warns of options that the input gives nothing to do.
    lookups, external_utility  read the values or names that the user gives for items.
    utility_products           multiplies the factors of each utility exactly.
    ult_builder                sorts the valid events into the structure that the search reads.
    slicing                    divides long arrays into pieces, which bounds the memory that each step works in.
    sequence_database          defines the result.
    size_limits                refuses inputs that are too large.

Only `inspect` uses `data_profile`.
"""
