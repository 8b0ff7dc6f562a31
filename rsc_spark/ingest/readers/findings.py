"""Tells the user what reading found out about the files, and what it assumed or skipped."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from rsc_spark.errors import InputError, warn
from rsc_spark.ingest.readers.column_names import quoted_list
from rsc_spark.ingest.readers.csv_layout import CsvLayout
from rsc_spark.ingest.readers.file_listing import File
from rsc_spark.ingest.readers.formats import JSON, JSON_LINES, LISTS, Format
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.text_lines import WINDOWS_1252


class Findings(NamedTuple):
    """What was found out about one file."""

    path: str
    format: Format
    encoding: str | None = None
    layout: CsvLayout | None = None
    sheet: str | None = None


def common_format(findings: Sequence[Findings], default: Format) -> Format:
    """Return the format in which the files were read. That of an archive is known only once it is open."""
    examples = {JSON_LINES if each.format == JSON else each.format: each.path for each in findings}
    if len(examples) > 1:
        raise InputError(
            f"The input mixes formats: {quoted_list(list(examples.values()))}. Choose one with format (--format)."
        )
    return findings[0].format if findings else default


def report(files: Sequence[File], format: Format, findings: Sequence[Findings], options: ReadOptions) -> dict[str, Any]:
    """Warn of every guess, and return what was detected. A property on which the files differ is given as a list."""
    options.warn_if_unused(format.options, f"{format.name} input")
    _warn_about_encodings(findings, options.encoding)
    layouts = {each.path: each.layout for each in findings if each.layout}
    titled = [path for path, layout in layouts.items() if layout.titles]
    titles = list(dict.fromkeys(title for layout in layouts.values() for title in layout.titles))
    if titles:
        warn(f"Skipped as a title above the table in {quoted_list(titled)}: {', '.join(map(repr, titles))}")
    headerless = [path for path, layout in layouts.items() if layout.header_line is None]
    if headerless and options.header is None and not options.is_lookup:
        warn(
            f"There is no header in {quoted_list(headerless)}, so the columns are named 1, 2 and so on. "
            "If the first row does name the columns, pass header=True (--header)."
        )
    if format.name == LISTS.name:
        _warn_about_lists(format, options)
    found: dict[str, list[Any]] = {
        "encoding": [each.encoding for each in findings if each.encoding],
        "sheet": [each.sheet for each in findings if each.sheet],
        "delimiter": [layout.delimiter for layout in layouts.values() if format.delimiters],
        "header_line": [layout.header_line + 1 for layout in layouts.values() if layout.header_line is not None],
        "header": ["none, so the columns are named by position"] if headerless else [],
    }
    distinct = {name: sorted(set(values)) for name, values in found.items() if values}
    return (
        {"format": format.name, "files": len(files), "bytes": sum(file.size for file in files)}
        | {name: values[0] if len(values) == 1 else values for name, values in distinct.items()}
        | ({"skipped_title_lines": titles} if titles else {})
    )


def _warn_about_lists(format: Format, options: ReadOptions) -> None:
    layout = format.list_layout
    guesses = {
        "Its first cell is taken for its id.": layout.has_ids,
        f"The line of {quoted_list(layout.header)} is skipped as a header.": layout.header and not options.header,
    }
    said = "".join(f" {guess}" for guess, is_made in guesses.items() if is_made)
    warn(
        f"Each line is read as one sequence, whose items happen in the order of the line.{said} "
        "If the lines are baskets, whose items have no order, the rules have no meaning."
    )


def _warn_about_encodings(findings: Sequence[Findings], given: str | None) -> None:
    if guessed := [each.path for each in findings if each.encoding == WINDOWS_1252]:
        warn(
            f"Read as Windows-1252, since it is not UTF-8: {quoted_list(guessed)}. "
            "If names look wrong, give the right encoding (--encoding)."
        )
    # Six characters tell utf-16 from utf-32, and leave out a byte order such as -le.
    if given and (marked := [each.path for each in findings if each.encoding and each.encoding[:6] != given[:6]]):
        warn(f"encoding (--encoding) is not used for {quoted_list(marked)}, whose first bytes show another encoding.")
