"""Everything that rsc-spark writes: result folders, exports, the report and synthetic data.

- `rule_table` defines the columns of the rules table. Start there to add an output column.
- `column_sets` lists the columns of each kind of output, and the orders in which its rows can be listed.
- `description` has the sentences that are shown with the rows.
- `manifest` defines `Summary`, and the `_manifest.json` that stores it beside the rules.
- `result_folder` finds and reads the result in a folder, and decides whether a new one may replace it.
- `publishing` puts a new result in place, so that it appears complete or not at all. Runs take turns by `locking`.
- `file_systems` has the file operations that safe writing needs, and `single_file` replaces one file safely.
- `storage_errors` explains the errors of disks, S3 and HDFS. `default_file_system` finds the one that Spark uses.
- `export` writes rows as CSV, JSON Lines or SPMF text, and `earlier_exports` recognises the files that it may replace.
- `report` makes the HTML report and the table that a notebook shows.
- `synthetic` generates the data of `rsc-spark generate`.
"""
