"""The one set of rules that turns a table's values into sequences, on both engines.

    layout_of   the schema          which columns, and which shape
    rows_of     each batch          flat columns, one row an event
    survey      each batch          evidence of how its text is written
    settle      once                the recipe: decimal marks, date orders, the gap
    clean       each batch          a corpus, and a tally of what was wrong
    conclude    once                the scale and the dropped rows, or an error

Whatever depends on the whole input is decided in `settle` or `conclude`, so batching changes nothing.
"""
