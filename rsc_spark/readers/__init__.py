"""Finds input files and turns them into Arrow tables, for both engines.

To add an input format, start in `formats.py`. The modules are listed here in the order in which data meets them.

    read_table      is the entry point in process. Spark's is `engines/spark/input/read_frame.py`.
    file_listing    expands files, folders and globs into a list of files.
    formats         is the table of formats, with their file endings, recognition by content and parsers.
    text_reader     reads one text file, or one split of it, by calling the modules below.
    text_lines      decompresses and decodes bytes into chunks of complete lines.
    delimited       parses CSV and TSV. `csv_quoting` finds where their rows end.
    json_lines      parses JSON Lines.
    spmf            parses SPMF sequence files.
    parquet         reads Parquet.
    schema_merging  gives the tables from all files one schema.

Two modules stand apart: `dataframes` converts the pandas and Polars tables that users pass instead of files, and
`column_names` matches column names.
"""
