"""`report`: rules, an evaluation or recommendations as one HTML page."""

from __future__ import annotations

import os
from typing import Any

from rsc_spark.api.listing import Listing, listing_of
from rsc_spark.api.lookup_files import read_names
from rsc_spark.engines.choice import engine_for_file
from rsc_spark.options import validators
from rsc_spark.options.typed_keywords import PathLike
from rsc_spark.output.file_systems import Location
from rsc_spark.output.report.html_page import write_report


def report(result: Any, path: PathLike, *, names: Any = None, top: int = 1000, sort: str | None = None) -> None:
    """Write one HTML file that works offline. It replaces an earlier report, and no other file.

    Args:
        result: A `Result`, or the table that `evaluate` or `recommend` returned.
        path: The file to write. It is on this machine, unless it is a URI.
        names: Names to show for the items: a mapping, a table of item and name, or the path of such a table.
        top: Maximum number of rows on the page. It shows the first ones.
        sort: The column that decides which rows are first, such as "lift". Without it, rules are best first and
            recommendations are in the order of their sequences.
    """
    listing, name = listing_of(result), os.fspath(path)
    engine = listing.rows.engine
    report_on(listing, engine_for_file(engine, name).file_location(name), read_names(engine, names), top, sort)


def report_on(listing: Listing, file: Location, names: dict[str, str], top: int, sort: str | None) -> None:
    rows = listing.first(sort, validators.integer(1)("top", top))
    write_report(listing.description, rows, sort, listing.description.item_names | names, file)
