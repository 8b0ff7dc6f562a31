"""Guesses how a table should be read, from the names of its columns and a sample of its rows.

Only `inspect` guesses; `mine` never does. The entry point is `input_guess.guess_input`.

    sampling        says which rows are judged, on either engine.
    vocabulary      lists the words of column names, in several languages, by what they mean.
    name_meanings   splits a column's name into those words.
    column_facts    finds what kind of value a column holds, and how its values repeat.
    stray_rows      finds a row of units or of totals.
    wide_tables     finds steps or items that are spread over columns.
    key_columns     ranks the columns as sequence ids and as items.
    row_order       finds whether a column rises or falls along the rows of a sequence.
    order_columns   ranks the columns, or groups of them, as the order.
    order_checks    checks an order against the rows and the other columns of times.
    utility_columns ranks the columns, or products of them, as the utility.
    input_guess     combines the rankings with the options that were given.
    similar_items   finds items that differ only in case or punctuation.
"""
