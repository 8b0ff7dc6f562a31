"""Finds input files and turns them into Arrow tables, for both engines.

To add an input format, start in `formats.py`. The modules are listed here in the order in which data meets them.

    read_table      is the entry point in process. Spark's is `engines/spark/input/read_frame.py`.
    read_options    holds the options header, encoding and sheet.
    file_listing    expands files, folders and globs into a list of files. `table_formats` refuses Delta and the like.
    formats         is the table of formats, with their file endings, recognition by content and parsers.
    file_reading    reads one entire file of any format. `archives` opens zip files and limits sizes.
    text_reader     reads one text file, or one split of it, by calling the modules below.
    text_lines      decompresses and decodes bytes into chunks of complete lines. `western_text` checks a guess.
    delimited       parses CSV and TSV. `csv_layout` finds their header, and `csv_quoting` where their rows end.
    json_lines      parses JSON Lines, and `json_array` a JSON array.
    spmf            parses SPMF sequence files.
    item_lists      recognizes and parses lines of unequal length, each of them a sequence.
    access_log      parses the access logs of web servers.
    excel           turns a sheet into CSV. `workbook_size` first limits the memory that this takes.
    xes             parses XES event logs.
    parquet         reads Parquet.
    schema_merging  gives the tables from all files one schema.
    findings        reports what was detected, assumed or skipped.

Two modules stand apart: `dataframes` converts the pandas and Polars tables that users pass instead of files, and
`column_names` matches column names.
"""
