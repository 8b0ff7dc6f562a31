"""Turns a table into a sequence database, by the same rules on both engines.

`readers` turns files into tables, and `guessing` suggests options for `inspect`. `pipeline/cleaning.py` then runs these
steps of `columns` and `encode`, which parse their values with `values`.

    step                                runs        result
    column_roles.resolve_columns        once        the columns to use, and the shape of the table
    event_rows.to_event_rows            each batch  flat columns with one row for each event
    parsing_rules.collect_evidence      each batch  evidence of how numbers and dates are written in text
    parsing_rules.decide_parsing_rules  once        the decimal marks, date orders and distances
    clean.parse_rows                    each batch  the valid events, and counts of the invalid rows
    clean.build_database                each block  a `SequenceDatabase`
    row_counts.check_row_counts         once        the utility scale and the dropped rows, or an error

Everything that depends on the entire input is decided in a step that runs once, so batching never changes a result.
"""
