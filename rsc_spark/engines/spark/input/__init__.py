"""Reads files on the executors, by the same rules as `ingest/readers` applies in process.

read_frame       is the entry point, and chooses the reader for the format.
cluster_listing  lists the files through Spark.
parquet_files    reads Parquet.
arrow_scan       lets the workers decode those Parquet files with Arrow.
text_files       reads the formats made of lines, in two rounds.
whole_files      reads the formats that cannot be split, such as workbooks and archives.
file_splits      delivers the raw lines of each file split to both rounds.
split_scan       is the first round, which finds what the second needs to know about each split.
source           gives the pipeline a DataFrame's columns as Arrow tables, and `sampling` gives `inspect` its rows.
"""
